"""CSV and TSV files as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.text import MOST_BYTES, read_text

Row = dict[str, str]
_LINES_ABOVE_HEADER = 20


def column_name(written: str) -> str:
    """A header cell in one spelling: `Speaker ID` is speaker_id."""
    return "_".join(written.strip().lower().replace("-", " ").split())


def read_table(path: Path, is_header: Callable[[list[str]], bool]) -> list[tuple[Place, Row]] | None:
    """The rows under the first line whose column names satisfy `is_header`, or None if no line does.

    That line also settles the separator. Lines above it are a title, and empty rows are passed over.
    """
    csv.field_size_limit(MOST_BYTES)  # a cell may hold a lecture
    lines = io.StringIO(read_text(path)).readlines()
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for separator in "\t,;|":
            names = [
                column_name(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            ]
            if is_header(names):
                return _rows(Place(path, number + 1), names, lines[number + 1 :], separator)
    return None


def _quoted(cell: str) -> str:
    """Many TSV files, such as Common Voice's, have no quoting: a quotation mark there is part of the sentence."""
    cell = cell.strip()
    return cell if re.fullmatch(r'"([^"]|"")*"', cell) else '"{}"'.format(cell.replace('"', '""'))


def _rows(header: Place, names: list[str], lines: list[str], separator: str) -> list[tuple[Place, Row]]:
    if doubled := [name for name in names if name and names.count(name) > 1]:
        raise AsrkitError(f"two columns are named '{doubled[0]}'", header)
    rows: list[tuple[Place, Row]] = []
    if separator == "\t" and all(line.count("\t") == len(names) - 1 for line in lines if line.strip()):
        lines = ["\t".join(map(_quoted, line.rstrip("\n").split("\t"))) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        place = Place(header.path, (header.line or 0) + reader.line_num + 1)
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return rows
        except csv.Error as error:
            raise AsrkitError(
                f"a quotation mark is out of place ({error})",
                place,
                cure='Put a cell that starts with " in quotes, and double the quotes inside it.',
            ) from None
        if not any(cells) or [column_name(cell) for cell in cells] == names:
            continue
        if any(cells[len(names) :]):
            raise AsrkitError(
                f"this row has {len(cells)} cells, the header {len(names)}",
                place,
                cure=f"Put a cell that holds {separator!r} in double quotes.",
            )
        cells += [""] * (len(names) - len(cells))
        rows.append((place, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
