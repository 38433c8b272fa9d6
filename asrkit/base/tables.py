"""Plain-text tables."""

import unicodedata
from collections.abc import Iterator, Sequence


def width(text: str) -> int:
    """Columns on a terminal."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def table(rows: Sequence[Sequence[object]], left: int = 1) -> Iterator[str]:
    """Aligned lines: the first `left` columns to the left, the rest to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (room - width(cell)) for cell, room in zip(row, widths, strict=True)]
        yield "  ".join(cell + gaps[n] if n < left else gaps[n] + cell for n, cell in enumerate(row)).rstrip()
