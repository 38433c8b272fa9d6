"""What lies between a mouth and a recording: telephone filters, and the cabin of a car."""

from functools import cache
from typing import Literal

import numpy as np

Channel = Literal["none", "g712", "mirs", "distant"]
TELEPHONE_RATE = 8000

_G712_GAIN = 0.69529625
_G712_SECTIONS = ((1, 1.9714084, 1, 1, 1.5681495, 0.69044531), (1, -1.9930131, 1, 1, -1.7970440, 0.8301293))
_MIRS_DB = {
    0: -80.0, 100: -31.7, 150: -18.9, 200: -13.3, 250: -10.3, 300: -8.6, 400: -7.0, 500: -6.3, 600: -6.1, 800: -4.9,
    1000: -3.6, 1300: -1.9, 1600: -0.4, 2000: -0.2, 2500: 1.3, 3000: 2.1, 3200: 1.9, 3400: 0.5, 3500: -0.3,
    3600: -3.0, 3700: -11.6, 3800: -29.9, 3900: -64.3, 4000: -80.0,
}  # fmt: skip
_MIRS_TAPS = 513


def g712(samples: np.ndarray) -> np.ndarray:
    """The flat telephone band of ITU-T G.712, 300 to 3,400 Hz, for audio at 8 kHz."""
    from scipy.signal import sosfilt

    return _G712_GAIN * sosfilt(np.array(_G712_SECTIONS), samples.astype(np.float64))


def mirs(samples: np.ndarray) -> np.ndarray:
    """The rising response of a handset (the modified IRS), for audio at 8 kHz. It does not delay the signal."""
    return _convolved(samples, _mirs_taps())[_MIRS_TAPS // 2 :][: len(samples)]


@cache
def _mirs_taps() -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    decibels = PchipInterpolator(list(_MIRS_DB), list(_MIRS_DB.values()))(np.fft.rfftfreq(4096, 1 / TELEPHONE_RATE))
    return np.roll(np.fft.irfft(10 ** (decibels / 20)), _MIRS_TAPS // 2)[:_MIRS_TAPS]


def in_cabin(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """As a microphone across a car would hear it: the direct sound, then dull reflections of about as much energy."""
    from scipy.signal import lfilter

    reverberation = random.uniform(0.06, 0.12)  # seconds in which the reflections fall by 60 dB
    time = np.arange(round(reverberation * rate)) / rate
    pole = np.exp(-2 * np.pi * 1200 / rate)
    response = lfilter([1], [1, -pole], random.normal(size=len(time))) * 10 ** (-3 * time / reverberation)
    response[time < 0.002] = 0
    response *= 10 ** (random.uniform(-3, 3) / 20) / np.linalg.norm(response)
    response[0] = 1
    return _convolved(samples, response / np.linalg.norm(response))[: len(samples)]


def _convolved(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    from scipy.signal import oaconvolve

    return oaconvolve(samples.astype(np.float64), taps)
