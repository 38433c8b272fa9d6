"""The one exception that users are meant to see."""

import sys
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

    def __reduce__(self) -> tuple[object, ...]:
        """For the way back from a cluster's worker, whatever arguments a subclass takes."""
        return _restored, (type(self), self.args), vars(self)

    def __str__(self) -> str:
        text = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{text}\n  {self.cure}" if self.cure else text


def _restored(kind: type[AsrkitError], arguments: tuple[object, ...]) -> AsrkitError:
    return kind.__new__(kind, *arguments)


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
    """The error for an optional dependency that is not installed.

    The cure names the extra's own packages and this Python, so it holds however asrkit was installed.
    """
    import importlib.metadata
    import importlib.util
    import shlex

    cause = f"{purpose} needs asrkit's '{extra}' extra, which is not installed"
    try:
        declared = [line.partition(";") for line in importlib.metadata.requires("asrkit") or ()]
    except importlib.metadata.PackageNotFoundError:
        declared = []
    packages = [package.strip() for package, _, marker in declared if f'extra == "{extra}"' in marker]
    if not packages:
        return AsrkitError(cause, cure=f"In asrkit's source folder, run: pip install '.[{extra}]'")
    # The environments that uv makes have no pip.
    with_pip, with_uv = [sys.executable, "-m", "pip", "install"], ["uv", "pip", "install", "--python", sys.executable]
    installer = with_pip if importlib.util.find_spec("pip") else with_uv
    return AsrkitError(cause, cure=f"Run: {shlex.join([*installer, *packages])}")
