"""Files that include others."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place

# Thirty files that each include the next one twice would otherwise be read a thousand million times.
MOST_INCLUDES = 100


class Includes:
    """The inclusions that reading one file leads to."""

    def __init__(self) -> None:
        self._open: list[Path] = []
        self._count = 0

    @contextmanager
    def reading(self, path: Path, place: Place) -> Iterator[None]:
        """`place` is where the file is included."""
        self._count += 1
        if path.resolve() in self._open:
            raise AsrkitError(f"'{path.name}' includes itself", place)
        if self._count > MOST_INCLUDES:
            raise AsrkitError(f"files are included more than {MOST_INCLUDES} times", place, cure="Include each once.")
        self._open.append(path.resolve())
        yield
        self._open.pop()
