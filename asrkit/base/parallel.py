"""Threads or a cluster, with results in a fixed order so that the number of workers never changes an answer."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Cluster(Protocol):
    """Other processes that see the same files. Work reaches them pickled, so whatever it changes in memory is lost."""

    cpu_seconds: float  # what its workers have spent so far

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]: ...


# Who does the work: this many threads, or a cluster.
Jobs = int | Cluster


def cpu_seconds(jobs: Jobs) -> float:
    """A clock that counts this process and its workers."""
    return time.process_time() + (0 if isinstance(jobs, int) else jobs.cpu_seconds)


def usable_cores() -> int:
    """The cores that this process may use: under a batch scheduler, those of its job."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(work: Callable[[Item], Result], items: Sequence[Item], jobs: Jobs, title: str = "") -> Iterator[Result]:
    """Like `map`, in parallel. With a title, a terminal shows a progress bar."""
    if not isinstance(jobs, int):
        results = jobs.map(work, items)
    else:
        results = map(work, items) if jobs == 1 or len(items) == 1 else _threaded(work, items, jobs)
    if title and len(items) > 1 and sys.stderr.isatty():
        from tqdm import tqdm

        return iter(tqdm(results, title, len(items), leave=False, delay=0.5, unit="batch"))
    return results


def _threaded(work: Callable[[Item], Result], items: Iterable[Item], jobs: int) -> Iterator[Result]:
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(jobs)
    waiting: deque[Future[Result]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            # Running only a little ahead keeps memory flat.
            if len(waiting) > 3 * jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
