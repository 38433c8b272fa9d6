"""Small NumPy idioms for ragged data."""

import numpy as np


def starts_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    """(n + 1): where each of n consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def unfold(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each item of consecutive runs: its run, and its place in that run."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - starts_of(sizes)[run]


def number(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of parallel integer arrays, in sorted order.

    Returns each row's number, and for each number the first row that has it.
    """
    order = np.lexsort(keys[::-1])
    fresh = np.zeros(len(order), bool)
    fresh[:1] = True
    for key in keys:
        ordered = key[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(fresh) - 1
    return numbers, order[fresh]


def greatest(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """The largest value in each group; -inf for an empty one."""
    result = np.full(groups, -np.inf)
    np.maximum.at(result, group, values)
    return result


def ints(values: object) -> np.ndarray:
    """A contiguous int32 array, as the kernels take."""
    return np.ascontiguousarray(values, np.int32)
