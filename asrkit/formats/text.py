"""The one reader of text files, for all the ways in which people save them."""

import codecs
import math
import os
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


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise AsrkitError(f"cannot be read: {(error.strerror or 'unknown error').lower()}", path) from None
    if data[:2] != b"\x1f\x8b":
        return data
    import gzip
    import zlib

    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise AsrkitError(f"the gzip file is damaged: {error}", path) from None


def read_text(path: Path) -> str:
    """A file's text, with composed accents and with \\n ending each line."""
    text = _decoded(read_bytes(path), path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        raise AsrkitError("this is not a text file", Place(path, text.count("\n", 0, text.index("\0")) + 1))
    # Files that were joined with `cat` have byte-order marks in the middle too.
    return text if text.isascii() else composed(text.replace("\ufeff", "").replace("\u200b", ""))


def composed(text: str) -> str:
    """One spelling for accented letters, whichever way they were typed."""
    return unicodedata.normalize("NFC", text)


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4096]:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    legacy = os.environ.get("ASRKIT_ENCODING")
    try:
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or not legacy:
                raise
            return data.decode(legacy)
    except UnicodeDecodeError as error:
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
    for place, line in read_lines(path):
        key, value = (*line.split(None, 1), "")[:2]
        earlier, where = entries.setdefault(key, (value, place))
        if where is not place and earlier.split() != value.split():
            cure = "Give each a different id, or remove one of the lines."
            report(AsrkitError(f"'{key}' already stands on line {where.line} with another value", place, cure=cure))
    return entries


def parse_number(text: str, what: str, place: Place) -> float:
    """A finite number. A decimal comma is accepted unless it could separate thousands, as in 1,500."""
    whole, comma, fraction = text.partition(",")
    if comma and len(fraction) == 3 and 1 <= len(whole.lstrip("-")) <= 3 and whole.lstrip("-") != "0":
        raise AsrkitError(f"{what} '{text}' could be read in two ways", place, cure="Write it with a decimal point.")
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise AsrkitError(f"{what} '{text}' is not a number", place)
    return value


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """UTF-8 with \\n, on every system."""
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
