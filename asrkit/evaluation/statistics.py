"""Intervals and significance. A speaker's errors go together, so whole speakers are resampled.

The interval is that of Bisani and Ney, "Bootstrap estimates for confidence intervals in ASR performance evaluation".
"""

from collections.abc import Iterator

import numpy as np

from asrkit.base.randomness import generator

DRAWS = 10_000
_EXACT_GROUPS = 16


def _blocks(groups: int) -> Iterator[tuple[int, int]]:
    """Shapes that add up to (DRAWS, groups), each of bounded size."""
    rows = max(1, min(DRAWS, 1_000_000 // groups))
    return ((min(rows, DRAWS - done), groups) for done in range(0, DRAWS, rows))


def interval(errors: np.ndarray, words: np.ndarray) -> tuple[float, float] | None:
    """The 95% bootstrap interval of 100 * sum(errors) / sum(words) over groups; None for fewer than two with words."""
    if np.count_nonzero(words) < 2:
        return None
    random, rates = generator("bootstrap"), []
    for shape in _blocks(len(words)):
        drawn = random.integers(len(words), size=shape)
        total = words[drawn].sum(axis=1)
        rates.append(100 * errors[drawn].sum(axis=1)[total > 0] / total[total > 0])
    low, high = np.quantile(np.concatenate(rates), [0.025, 0.975])
    return float(low), float(high)


def paired_p_value(differences: np.ndarray) -> float:
    """Two-sided: how often swapping the two systems within random groups gives at least this difference in errors.

    It is exact if at most 16 groups differ.
    """
    differences = differences[differences != 0]
    groups, observed = len(differences), abs(differences.sum())
    if groups <= _EXACT_GROUPS:
        signs = (np.arange(2**groups)[:, None] >> np.arange(groups) & 1) * 2 - 1
        return float(np.mean(np.abs(signs @ differences) >= observed))
    random = generator("permutation")
    as_large = sum(
        np.sum(np.abs((random.integers(2, size=shape) * 2 - 1) @ differences) >= observed) for shape in _blocks(groups)
    )
    return float((as_large + 1) / (DRAWS + 1))
