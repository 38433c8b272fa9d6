"""The one exception that users are meant to see."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Place(NamedTuple):
    """A file, and a line in it."""

    path: Path
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.line}" if self.line else str(self.path)


class AsrkitError(Exception):
    """Bad input or settings: where, what is wrong, and what to do about it."""

    def __init__(self, cause: str, place: Place | Path | None = None, *, cure: str = "") -> None:
        super().__init__(cause)
        self.cause, self.place, self.cure = cause, place, cure

    def __str__(self) -> str:
        text = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{text}\n  {self.cure}" if self.cure else text


def suggest(word: str, known: Iterable[str]) -> str:
    """A cure for a name that is not among the known ones."""
    import difflib

    names = sorted(known)
    if close := difflib.get_close_matches(word, names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {listed(names, 30)}." if names else ""


def listed(names: Iterable[object], most: int = 10) -> str:
    """The first few names, and how many more there are."""
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def counted(number: int, noun: str) -> str:
    """'1 word', '2 words'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def missing_extra(extra: str, purpose: str) -> AsrkitError:
    """The error for an optional dependency that is not installed."""
    return AsrkitError(
        f"{purpose} needs asrkit's '{extra}' extra, which is not installed",
        cure=f"In asrkit's source folder, run: pip install '.[{extra}]'",
    )
