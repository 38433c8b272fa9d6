"""Work as it travels to a worker and its results as they return. The data stay behind, on the shared disk."""

import copyreg
import io
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from asrkit.base.errors import AsrkitError
from asrkit.base.version import __version__

# What changes results, and so must be on a worker as it is here.
_VARIABLES = ("ASRKIT_SIMD", "ASRKIT_ENCODING")
_unpacking = threading.Lock()


@cache
def _cached_names(kind: type) -> frozenset[str]:
    return frozenset(
        name for base in kind.__mro__ for name, value in vars(base).items() if isinstance(value, cached_property)
    )


class _Pickler(cloudpickle.Pickler):
    """Paths become absolute. Cached properties, which is where kernels' objects live, are left to be made again."""

    def reducer_override(self, value: Any) -> Any:
        kind: Any = type(value)
        if isinstance(value, Path):
            return Path, (str(value.absolute()),)
        if (cached := _cached_names(kind)) and kind.__reduce__ is object.__reduce__:
            state = {name: item for name, item in vars(value).items() if name not in cached}
            return copyreg.__newobj__, (kind,), state  # type: ignore[attr-defined]
        return super().reducer_override(value)


def packed(value: Any) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()


class Parcel(NamedTuple):
    """A function, and what it must find on the worker."""

    work: bytes
    version: str
    variables: tuple[str | None, ...]

    @staticmethod
    def of(work: Callable[[Any], Any]) -> "Parcel":
        return Parcel(packed(work), __version__, tuple(map(os.environ.get, _VARIABLES)))


@lru_cache(maxsize=2)
def _opened(parcel: Parcel) -> Callable[[Any], Any]:
    """Once in each worker, whose threads then share it as they would here."""
    if parcel.version != __version__:
        raise AsrkitError(
            f"a worker has asrkit {__version__}, and this is {parcel.version}",
            cure="Start the workers from the same environment as this command.",
        )
    for name, value in zip(_VARIABLES, parcel.variables, strict=True):
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return pickle.loads(parcel.work)


class Receipt(NamedTuple):
    """`error` is what the user is to see; it stopped the work after these results."""

    results: list[Any]
    error: Exception | None
    messages: list[tuple[int, str]]
    cpu_seconds: float


class _Listener(logging.Handler):
    """Keeps what this thread logs."""

    def __init__(self) -> None:
        super().__init__()
        self.thread, self.messages = threading.get_ident(), list[tuple[int, str]]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append((record.levelno, record.getMessage()))


def work_on(parcel: Parcel, items: bytes) -> bytes:
    """A worker's task: the packed Receipt for these packed items."""
    started, listener, log = time.thread_time(), _Listener(), logging.getLogger("asrkit")
    results, error = [], None
    log.addHandler(listener)
    try:
        with _unpacking:
            work = _opened(parcel)
        chosen: Sequence[Any] = pickle.loads(items)
        for item in chosen:
            results.append(work(item))
    except (AsrkitError, OSError, MemoryError) as raised:
        error = raised
    finally:
        log.removeHandler(listener)
    return packed(Receipt(results, error, listener.messages, time.thread_time() - started))
