"""Kaldi's matrices, in archives and scripts.

Kaldi's library runs a file name that starts or ends with | as a command. It is therefore never given a name that
someone typed: files are opened here, and it gets their descriptors.
"""

import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, Place, missing_extra
from asrkit.formats.text import composed, read_keyed

ARCHIVE_START = re.compile(rb"\s*[^\s\0]+ (\0B|\s*\[[ \t]*\r?\n?\s*[-+.0-9]+\s)")
_RANGE = "([0-9]{1,18}:[0-9]{1,18}|:)"
_LOCATION = re.compile(rf"(.+?)(?::([0-9]{{1,18}}))?(?:\[{_RANGE}?(?:,{_RANGE})?\])?")
# Bytes for each value, and for each column.
_SIZES = {b"FM": (4, 0), b"DM": (8, 0), b"CM": (1, 8), b"CM2": (2, 0), b"CM3": (1, 0)}


class Location(NamedTuple):
    """Where a script says that a matrix is, and the part of it that is meant."""

    file: str
    offset: int
    rows: slice
    columns: slice
    place: Place


def _library() -> Any:
    try:
        import kaldi_native_io
    except ImportError:
        raise missing_extra("kaldi", "reading or writing Kaldi's features") from None
    return kaldi_native_io


def looks_like_script(line: str) -> bool:
    """Whether this is a line of Kaldi's scp files, not of HTK's."""
    return bool(re.fullmatch(r"\S+\s+(\|.*|.*(\||:[0-9]+|\.mat)(\[[0-9:,]*\])?)", line))


def read_script(path: Path) -> dict[str, Location]:
    locations = {}
    for key, (value, place) in read_keyed(path).items():
        if not (match := _LOCATION.fullmatch(value)):
            raise AsrkitError("expected an id and then FILE:OFFSET", place)
        if match[1].startswith("|") or match[1].endswith("|"):
            raise AsrkitError(
                "this is a command, and asrkit does not run commands from scp files",
                place,
                cure=f"Write the features out first: copy-feats scp:{path} ark:feats.ark",
            )
        locations[key] = Location(match[1], int(match[2] or 0), _span(match[3]), _span(match[4]), place)
    return locations


def _span(text: str | None) -> slice:
    first, _, last = (text or ":").partition(":")
    return slice(int(first), int(last) + 1) if first else slice(None)


def read_located(path: Path, location: Location) -> np.ndarray:
    """The matrix that a line of a script means, given the file that it names."""
    with path.open("rb") as file:
        file.seek(min(location.offset, path.stat().st_size))
        matrix = _matrix(file, f"byte {location.offset} of {path}", location.place)
    # Kaldi lets a range of rows overshoot a little, since it is usually computed from times.
    for span, size, slack in zip((location.rows, location.columns), matrix.shape, (3, 0), strict=True):
        if span.stop is not None and not (span.start < min(span.stop, size) and span.stop <= size + slack):
            raise AsrkitError(f"the range lies outside the matrix, which has the shape {matrix.shape}", location.place)
    return matrix[location.rows, location.columns]


def read_archive(path: Path) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each key, with the offset and the values of its matrix, which may be binary, compressed or text."""
    with path.open("rb") as file:
        while True:
            start = file.tell()
            if not (head := file.read(1024)).strip():
                return
            if not (match := re.match(rb"\s*([^\s\0]+) ", head)):
                raise AsrkitError(f"the archive is damaged or cut off: there is no key at byte {start}", path)
            key = composed(match[1].decode(errors="replace"))
            file.seek(start + match.end())
            yield key, file.tell(), _matrix(file, f"the entry '{key}'", Place(path))


def _matrix(file: BinaryIO, what: str, place: Place) -> np.ndarray:
    """Leaves the file just past the matrix. Its extent is checked first, as the library would abort on a bad one."""
    start, head = file.tell(), file.read(32)
    damaged = AsrkitError(f"{what} is not a matrix of features, or it is cut off", place)
    if not head.startswith(b"\0B"):
        file.seek(start)
        return _text_matrix(file, damaged)
    tag, _, sizes = head[2:].partition(b" ")
    compressed = tag.startswith(b"C")
    layout = "<8xii" if compressed else "<xixi"
    if tag not in _SIZES or len(sizes) < struct.calcsize(layout) or not (compressed or sizes[0] == sizes[5] == 4):
        raise damaged
    (rows, columns), (per_value, per_column) = struct.unpack_from(layout, sizes), _SIZES[tag]
    end = start + len(tag) + 3 + struct.calcsize(layout) + (rows * per_value + per_column) * columns
    if min(rows, columns) < 0 or end > file.seek(0, 2):
        raise damaged
    matrix = np.zeros((0, 0), np.float32)
    if rows and columns:
        matrix = _library().FloatMatrix.read(f"/dev/fd/{file.fileno()}:{start}").numpy().copy()
    file.seek(end)
    return matrix


def _text_matrix(file: BinaryIO, damaged: AsrkitError) -> np.ndarray:
    lines = [file.readline().lstrip()]
    if not lines[0].startswith(b"["):
        raise damaged
    while b"]" not in lines[-1]:
        lines.append(file.readline())
        if not lines[-1]:
            raise damaged
    rows = [fields for line in lines if (fields := line.strip().strip(b"[]").split())]
    try:
        with np.errstate(over="ignore"):
            return np.array(rows, float).astype(np.float32) if rows else np.zeros((0, 0), np.float32)
    except ValueError:
        raise damaged from None


def write_archive(path: Path, matrices: Iterable[tuple[str, np.ndarray]], compress: bool = False) -> dict[str, int]:
    """Write a binary archive, and return the offset of each matrix."""
    library = _library()
    with path.open("wb") as file:
        target = f"ark:/dev/fd/{file.fileno()}"
        with (library.CompressedMatrixWriter if compress else library.FloatMatrixWriter)(target) as writer:
            method = [library.CompressionMethod.kAutomaticMethod] if compress else []
            for key, matrix in matrices:
                writer.write(key, np.array(matrix, np.float32, order="C"), *method)
    return {key: offset for key, offset, _ in read_archive(path)}
