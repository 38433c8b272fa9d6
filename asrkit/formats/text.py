"""The one reader of text files, for all the ways in which people save them."""

import codecs
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place
from asrkit.base.problems import Report, stop

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MOST_BYTES = 1 << 30
_LINES_JUDGED = 100
# Files that were joined with `cat` have byte-order marks in the middle. Web pages, word processors and editors of
# right-to-left scripts leave the others. Joiners stay, since Persian and the Indic scripts spell with them.
_INVISIBLE = re.compile("[\ufeff\u200b\u00ad\u2060\u200e\u200f\u061c\u202a-\u202e\u2066-\u2069]")
_DOCUMENTS = {
    b"PK\x03\x04": "a zip file, such as a spreadsheet, a Word document or a model",
    b"\xd0\xcf\x11\xe0": "a document of Excel or Word",
    b"{\\rtf": "a document in Rich Text Format",
    b"%PDF-": "a PDF document",
}
APOSTROPHES = str.maketrans("\u2019\u2018\u02bc", "'''")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] == b"\x1f\x8b":
                return _unpacked(file, path)
            _require_size(os.fstat(file.fileno()).st_size, path)
            return _to_end(file, path)
    except OSError as error:
        raise AsrkitError(f"cannot be read: {(error.strerror or 'unknown error').lower()}", path) from None


def _unpacked(file: io.BufferedIOBase, path: Path) -> bytes:
    import gzip
    import zlib

    try:
        return _to_end(gzip.GzipFile(fileobj=file), path)
    except (OSError, EOFError, zlib.error) as error:
        raise AsrkitError(f"the gzip file is damaged: {error}", path) from None


def _to_end(file: io.BufferedIOBase, path: Path) -> bytes:
    data = io.BytesIO()
    while data.write(file.read(1 << 16)):
        _require_size(data.tell(), path)
    return data.getvalue()


def _require_size(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        cure = "It is read into memory whole. Prune a language model, and use a part of a text."
        raise AsrkitError(f"the file holds more than {MOST_BYTES:,} bytes, which is the limit", path, cure=cure)


def read_text(path: Path) -> str:
    """A file's text, with composed accents and with \\n ending each line."""
    text = _decoded(read_bytes(path), path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        place = Place(path, text.count("\n", 0, text.index("\0")) + 1)
        raise AsrkitError("this is not a text file: it holds a zero byte", place)
    return composed(text)


def composed(text: str) -> str:
    """One spelling for what looks the same: accents however they were typed, and no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def folded(word: str) -> str:
    """The same for words that differ only in letter case, or in the shape of an apostrophe."""
    return word.lower() if word.isascii() else word.casefold().translate(APOSTROPHES)


def _unmarked_utf16(head: bytes) -> str | None:
    """Its spaces, digits and Latin letters put a zero in every other byte. A stray zero is no sign of it."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    return None if max(even, odd) < max(2, len(head) / 25) else "utf-16-le" if odd > even else "utf-16-be"


def _decoded(data: bytes, path: Path) -> str:
    for mark, document in _DOCUMENTS.items():
        if data.startswith(mark):
            cure = "Save a table as CSV UTF-8, and anything else as plain text."
            raise AsrkitError(f"this is not a text file, but {document}", path, cure=cure)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data[:4096])
    legacy = os.environ.get("ASRKIT_ENCODING")
    try:
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or not legacy:
                raise
            return data.decode(legacy)
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise AsrkitError("this is not a text file, or it is damaged or cut off", path) from None
        raise AsrkitError(
            f"byte 0x{data[error.start]:02x} is not valid {error.encoding.upper()}, and a code page cannot be guessed",
            Place(path, data.count(b"\n", 0, error.start) + 1),
            cure="Save the file as UTF-8, or name its encoding, for example: export ASRKIT_ENCODING=cp1252",
        ) from None
    except LookupError:
        raise AsrkitError(f"ASRKIT_ENCODING names the unknown encoding '{legacy}'") from None


def read_lines(path: Path) -> Iterator[tuple[Place, str]]:
    """Each line that is not blank, trimmed."""
    return numbered_lines(read_text(path), path)


def numbered_lines(text: str, path: Path) -> Iterator[tuple[Place, str]]:
    """As `read_lines`, for a file that has been read."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield Place(path, number), line


def read_keyed(path: Path, report: Report = stop) -> dict[str, tuple[str, Place]]:
    """Lines of `id value`, where the value may be empty or hold spaces. A line may be repeated but not contradicted."""
    entries: dict[str, tuple[str, Place]] = {}
    text = read_text(path)
    # An id may come from a file's name, and hold a comma.
    require_spaced(
        text.split("\n", _LINES_JUDGED)[:_LINES_JUDGED], ";," if path.suffix.lower() == ".csv" else ";", path
    )
    for place, line in numbered_lines(text, path):
        key, value = (*line.split(None, 1), "")[:2]
        earlier, where = entries.setdefault(key, (value, place))
        if where is not place and earlier.split() != value.split():
            cure = "Give each a different id, or remove one of the lines."
            report(AsrkitError(f"'{key}' already stands on line {where.line} with another value", place, cure=cure))
    return entries


def require_spaced(lines: Iterable[str], separators: str, path: Path) -> None:
    """Spreadsheets save lists that would otherwise be read, with the wrong fields."""
    firsts = [fields[0] for line in lines if (fields := line.split(None, 1))]
    for mark in separators:
        if len(firsts) > 1 and all(mark in first for first in firsts):
            raise AsrkitError(f"its columns are separated by '{mark}'", path, cure="Use tabs or spaces.")


def parse_number(text: str, what: str, place: Place) -> float:
    """A finite number. A decimal comma is accepted unless it could separate thousands, as in 1,500."""
    whole, comma, fraction = text.partition(",")
    if comma and len(fraction) == 3 and 1 <= len(whole.lstrip("-")) <= 3 and whole.lstrip("-") != "0":
        raise AsrkitError(f"{what} '{text}' could be read in two ways", place, cure="Write it with a decimal point.")
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise AsrkitError(f"{what} '{text}' is not a number", place)
    return value


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """UTF-8 with \\n, on every system."""
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
