"""Slaney's mel bands, from librosa, and per-channel energy normalisation (PCEN).

PCEN is that of Wang et al., "Trainable frontend for robust and far-field keyword spotting".
"""

import math
import warnings

import numpy as np

from asrkit.base.errors import missing_extra
from asrkit.frontend.settings import Frontend

# Slaney's triangles have unit area in hertz, so a band is some hundred times less than one of HTK's.
FLOOR = 1e-3
_BIAS, _EPSILON = 2.0, 1e-6


def slaney_weights(frontend: Frontend, fft_size: int) -> np.ndarray:
    """(filters, bins): triangles of equal area, evenly spaced up to 1 kHz and logarithmically above."""
    try:
        from librosa.filters import mel  # unlike the rest of librosa, this makes numba compile nothing
    except ImportError:
        raise missing_extra("librosa", f"the front end '{frontend.kind}'") from None
    with warnings.catch_warnings(action="ignore"):  # of empty bands, which the caller refuses
        low, high = frontend.low_hz or 0.0, frontend.high_hz
        return mel(sr=frontend.rate, n_fft=fft_size, n_mels=frontend.filters, fmin=low, fmax=high)


def pcen(bands: np.ndarray, frontend: Frontend) -> np.ndarray:
    """(frames, filters): each band divided by its recent level, and then compressed by a square root.

    This is `librosa.pcen` with its smoother started at the first frame. Importing that would take many seconds.
    """
    from scipy.signal import lfilter

    if not len(bands):
        return bands
    frames = frontend.pcen_ms / 1000 / frontend.frame_seconds
    step = (math.sqrt(1 + 4 * frames**2) - 1) / (2 * frames**2)
    level, _ = lfilter([step], [1, step - 1], bands, axis=0, zi=(1 - step) * bands[:1])
    return np.sqrt(bands / (_EPSILON + level) ** frontend.pcen_gain + _BIAS) - math.sqrt(_BIAS)
