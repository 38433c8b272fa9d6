"""A Dask cluster as a stage sees it: an ordered `map` that outlives its workers."""

import logging
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import distributed

from asrkit.base.errors import AsrkitError
from asrkit.pipeline.remote.parcels import Parcel, Receipt, packed, work_on

log = logging.getLogger(__name__)

# Items travel together, since a task costs the scheduler some milliseconds, but few enough to keep memory flat.
_MOST_ITEMS = 8
_TASKS_PER_THREAD = 3
_POLL_SECONDS = 1.0
_REMINDER_SECONDS = 300.0


class DaskCluster:
    """`connect` gives a client. It is called when there is first work to do, so a finished run queues no job."""

    def __init__(self, connect: Callable[[ExitStack], distributed.Client], resources: ExitStack) -> None:
        self._connect, self._resources = connect, resources
        self.cpu_seconds = 0.0

    def __reduce__(self) -> tuple[object, ...]:
        """Work often holds its `jobs`. On a worker, that is one thread."""
        return int, (1,)

    @cached_property
    def _client(self) -> distributed.Client:
        return self._connect(self._resources)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        waiting: deque[distributed.Future] = deque()
        try:
            # As the result of a task, unlike scattered data, it can be made again when the worker that held it dies.
            parcel = self._client.submit(Parcel._make, list(Parcel.of(work)), pure=False)
            threads, sent = self._threads(), 0
            while waiting or sent < len(items):
                while sent < len(items) and len(waiting) < _TASKS_PER_THREAD * threads:
                    size = min(max(len(items) // (2 * _TASKS_PER_THREAD * threads), 1), _MOST_ITEMS)
                    waiting.append(self._client.submit(work_on, parcel, packed(items[sent : sent + size]), pure=False))
                    sent += size
                if not waiting[0].done():
                    threads = self._threads()
                receipt = self._receipt(waiting.popleft())
                self.cpu_seconds += receipt.cpu_seconds
                for level, message in receipt.messages:
                    log.log(level, "%s", message)
                yield from receipt.results
                if receipt.error:
                    raise receipt.error
        except distributed.KilledWorker:
            raise AsrkitError(
                "one piece of work has lost worker after worker, so they are probably out of memory",
                cure="Give the workers more memory, and look at their logs. The same command resumes.",
            ) from None
        except (distributed.CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
            raise AsrkitError("the Dask scheduler has gone", cure="The same command resumes.") from None
        except ModuleNotFoundError as error:
            raise AsrkitError(
                f"a worker lacks the module {error.name}",
                cure="Start the workers from the same environment as this command.",
            ) from None

    def _threads(self) -> int:
        """How many the workers have. It waits until there is one."""
        reminded = -_REMINDER_SECONDS + 5 + time.monotonic()
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() - reminded > _REMINDER_SECONDS:
                log.info("waiting for workers to join %s", self._client.scheduler.address)
                reminded = time.monotonic()
            time.sleep(0.1)
        return threads

    def _receipt(self, future: distributed.Future) -> Receipt:
        # Dask's own time-outs can fail when they fall just as the result comes.
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not (future.done() or done.wait(_POLL_SECONDS)):
            self._threads()
        return pickle.loads(future.result())
