"""Signal levels, in decibels relative to full scale."""

import numpy as np

from asrkit.formats.audio import FULL_SCALE

SILENT = -100.0
_TIME_CONSTANT = 0.03
_HANGOVER = 0.2
_MARGIN = 15.9
_THRESHOLDS = 2.0 ** np.arange(-15, 0)


def active_level(samples: np.ndarray, rate: int) -> float:
    """The level of speech while it is active, by method B of ITU-T P.56. It is meant for clean speech only."""
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import lfilter

    if not len(samples):
        return SILENT
    signal = samples.astype(np.float64) / FULL_SCALE
    pole = np.exp(-1 / (_TIME_CONSTANT * rate))
    envelope = lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], np.abs(signal))
    # A sample is active at a threshold if the envelope reached it within the hangover before.
    size = round(_HANGOVER * rate) + 1
    held = maximum_filter1d(envelope, size, mode="constant", origin=(size - 1) // 2)
    counts = np.array([np.count_nonzero(held >= threshold) for threshold in _THRESHOLDS])
    counts = counts[counts > 0]
    if not len(counts):
        return SILENT
    levels = 10 * np.log10(np.square(signal).sum() / counts)
    excess = levels - 20 * np.log10(_THRESHOLDS[: len(counts)]) - _MARGIN
    if excess[0] <= 0:
        return SILENT
    if excess.min() > 0:  # a click, which the envelope cannot follow
        return float(levels[-1])
    above = int(np.argmax(excess <= 0))
    return float(np.interp(0, excess[[above, above - 1]], levels[[above, above - 1]]))


def power_of(level: float) -> float:
    """The mean square, on the 16-bit scale, of a signal at this level."""
    return FULL_SCALE**2 * 10 ** (level / 10)


def loud_part(samples: np.ndarray, rate: int, depth: float, margin: float) -> np.ndarray:
    """From the first to the last 20 ms within `depth` dB of the loudest, and `margin` seconds more on each side."""
    size = round(0.02 * rate)
    if len(samples) < size:
        return samples
    powers = samples[: len(samples) // size * size].reshape(-1, size).var(axis=1)
    loud, extra = np.flatnonzero(powers >= powers.max() * 10 ** (-depth / 10)), round(margin * rate)
    return samples[max(0, loud[0] * size - extra) : (loud[-1] + 1) * size + extra]
