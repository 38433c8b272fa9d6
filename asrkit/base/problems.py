"""One reader serves those who stop at the first problem and those who want to hear of them all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from asrkit.base.errors import AsrkitError

# A reader tells this of each problem. If it returns, as `list.append` does, the reader goes on with what is sound.
Report = Callable[[AsrkitError], None]


def stop(error: AsrkitError) -> None:
    """The Report that raises."""
    raise error from None


@contextmanager
def reporting(report: Report) -> Iterator[None]:
    """An error ends the block and is reported."""
    try:
        yield
    except AsrkitError as error:
        report(error)
