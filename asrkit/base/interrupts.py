"""Stopping within seconds on SIGTERM, SIGHUP or Ctrl-C, even in the middle of a long kernel.

The signal first raises an exception, and unfinished outputs go as the stack unwinds. Python can raise it only between
calls, though, and waits for its threads. So a watcher ends the process itself if that takes too long.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
_GRACE_SECONDS = 3.0
_undo: list[Callable[[], object]] = []


@contextmanager
def finally_even_if_stuck(undo: Callable[[], object]) -> Iterator[None]:
    """Call `undo` on leaving the block or, from another thread, if the process has to be ended inside it."""
    _undo.append(undo)
    try:
        yield
    finally:
        try:
            undo()
        finally:
            _undo.remove(undo)


def stop_promptly() -> None:
    """For the command alone: a library leaves signals to its caller."""
    for number in _SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as nohup leaves SIGHUP
            signal.signal(number, lambda number, frame: sys.exit(128 + number))
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()


def _watch(heard: int) -> None:
    while (number := os.read(heard, 1)[0]) not in _SIGNALS:
        pass
    time.sleep(_GRACE_SECONDS)
    for undo in _undo[::-1]:
        with suppress(Exception):
            undo()
    os._exit(128 + number)
