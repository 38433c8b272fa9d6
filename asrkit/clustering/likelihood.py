"""The likelihood of pooled frames under their own Gaussian, by which trees split and classes merge.

Moments are rows of [sum of x, sum of x * x, count].
"""

import numpy as np


def gaussian_of(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance."""
    average = moments[..., :-1] / np.maximum(moments[..., -1:], 1e-9)
    mean, square = np.split(average, 2, axis=-1)
    return mean, np.maximum(square - mean**2, 0)


def log_likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Without the term in 2 pi, which is the same however the frames are shared out."""
    variance = gaussian_of(moments)[1]
    floored = np.maximum(variance, floor)
    return -0.5 * moments[..., -1] * (np.log(floored) + variance / floored).sum(axis=-1)
