"""The ETSI front ends for distributed speech recognition: ES 201 108, and ES 202 050 at 8 kHz."""

import math

import numpy as np

from asrkit.frontend.settings import Frontend
from asrkit.kernels import etsi
from asrkit.kernels.filterbank import Filterbank

_BANDS, _CEPSTRA = 23, 12
_FRAME_LENGTHS = {8000: 200, 11_000: 256, 16_000: 400}
_LEAST_ENERGY = math.exp(-50)

# ES 202 050 takes blocks of 80 samples. Each Wiener stage looks two blocks ahead, and so does a frame.
_BLOCK, _FRAME, _LOOK_AHEAD = 80, 200, 6
FEWEST_SAMPLES = _BLOCK * (_LOOK_AHEAD + 1)
# Waveform processing copies each frame, so a long recording goes through it in pieces of this many.
_PIECE_FRAMES = 128
# The cepstrum of a flat spectrum, which blind equalisation aims at.
_FLAT_CEPSTRUM = np.array([
    -6.618909, 0.198269, -0.740308, 0.055132, -0.227086, 0.144280,
    -0.112451, -0.146940, -0.327466, 0.134571, 0.027884, -0.114905,
])  # fmt: skip
# Velocity and acceleration: the orthogonal polynomials of first and second order on nine frames.
_DERIVATIVES = np.array([np.arange(-4, 5) / 4, (3 * np.arange(-4, 5) ** 2 - 20) / 28], np.float32)


def _mel_bins(low_hz: float, rate: int, fft_size: int) -> np.ndarray:
    """The bins nearest to 25 frequencies that are evenly spaced in mel, up to half the rate."""
    hertz = np.geomspace(700 + low_hz, 700 + rate / 2, _BANDS + 2) - 700
    return np.floor(hertz * fft_size / rate + 0.5).astype(int)


def _cepstra(window: np.ndarray, shift: int, rate: int, *, preemphasis: float, power: bool, floor: float) -> Filterbank:
    """Gives c1 to c12, c0 and the log energy."""
    fft_size = 1 << (len(window) - 1).bit_length()
    points, bins = _mel_bins(64, rate, fft_size)[:, None], np.arange(fft_size // 2 + 1)
    below, centre, above = points[:-2], points[1:-1], points[2:]
    # The triangles reach zero one bin beyond their neighbours' centres.
    slopes = np.minimum((bins - below + 1) / (centre - below + 1), (above + 1 - bins) / (above + 1 - centre))
    order = np.array([*range(1, _CEPSTRA + 1), 0])[:, None]
    return Filterbank(
        window,
        shift,
        np.maximum(slopes, 0),
        np.cos(np.pi * order * (np.arange(_BANDS) + 0.5) / _BANDS),
        preemphasis=preemphasis,
        floor=floor,
        energy_floor=_LEAST_ENERGY,
        power=power,
        remove_dc=False,
        raw_energy=True,
        continuous=True,
    )


def _raised_cosine(length: int, mean: float) -> np.ndarray:
    """ES 202 050 samples its Hann (mean 0.5) and Hamming (0.54) windows at the middle of each step."""
    return mean - (1 - mean) * np.cos(2 * np.pi * (np.arange(length) + 0.5) / length)


def advanced_cepstra(shift: int = _BLOCK) -> Filterbank:
    """The cepstrum calculation of ES 202 050."""
    return _cepstra(_raised_cosine(_FRAME, 0.54), shift, 8000, preemphasis=0.9, power=True, floor=math.exp(-10))


def noise_reduction() -> etsi.NoiseReduction:
    """The Wiener filter with its mel warping, and the inverse cosine transform that turns bands into taps."""
    points, bins = _mel_bins(0, 8000, 128), np.arange(65)
    warping = np.array([np.interp(bins, points, peak) for peak in np.eye(len(points))])
    warping /= warping.sum(axis=1, keepdims=True)
    centres = np.concatenate([[0], warping[1:-1] @ bins / 128, [0.5]])  # in cycles per sample
    neighbours = np.pad(centres, 1, "edge")
    taps = (neighbours[2:] - neighbours[:-2]) * np.cos(2 * np.pi * np.arange(9)[:, None] * centres)
    return etsi.NoiseReduction(_raised_cosine(_FRAME, 0.5), warping, taps * _raised_cosine(17, 0.5)[8:, None])


class StandardAnalysis:
    """ES 201 108: samples to static features."""

    def __init__(self, frontend: Frontend) -> None:
        window, shift = np.hamming(_FRAME_LENGTHS[frontend.rate]), frontend.rate // 100
        self._cepstra = _cepstra(window, shift, frontend.rate, preemphasis=0.97, power=False, floor=_LEAST_ENERGY)
        self._columns = np.flatnonzero([*[True] * _CEPSTRA, frontend.c0, frontend.energy])

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(frames, statics)"""
        return self._cepstra(etsi.without_offset(samples, 0.999)).take(self._columns, axis=1)


class AdvancedAnalysis:
    """ES 202 050, or only its cepstra and its VAD: the basic front end of Zhu, Huo and Wu."""

    def __init__(self, frontend: Frontend) -> None:
        self._basic, self._noise_reduction = frontend.kind == "etsi_basic", noise_reduction()
        self._cepstra = advanced_cepstra(_BLOCK if self._basic else 1 + _FRAME)

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The statics (frames, 13), whose last combines c0 and the log energy, and the VAD's decisions (frames)."""
        frames, speech = self.terminal(samples)
        frames[:, _CEPSTRA] = 0.6 / _BANDS * frames[:, _CEPSTRA] + 0.4 * frames[:, -1]
        return np.ascontiguousarray(frames[:, :-1]), speech

    def terminal(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a terminal would quantise and send: c1 to c12, c0 and the log energy (frames, 14), and the decisions."""
        # Blocks of zeros at the start give frames of zeros, and the front end starts after them.
        silent = _silent_blocks(samples)
        samples = samples[silent * _BLOCK :]
        count = max(len(samples) // _BLOCK - _LOOK_AHEAD, 0)
        frames, speech = np.zeros((silent + count, _CEPSTRA + 2), np.float32), np.zeros(silent + count, bool)
        if count:
            denoised, flags = self._noise_reduction(samples, denoise=not self._basic)
            speech[silent:] = etsi.speech_decisions(flags[-count:])
            if self._basic:
                frames[silent:] = self._cepstra(np.concatenate([[0], samples], dtype=np.float32))[:count]
            else:
                self._enhanced_cepstra(denoised, frames[silent:])
        return frames, speech

    def _enhanced_cepstra(self, denoised: np.ndarray, out: np.ndarray) -> None:
        signal = etsi.without_offset(denoised, 1023 / 1024)
        for first in range(0, len(out), _PIECE_FRAMES):
            piece = signal[first * _BLOCK : (first + _PIECE_FRAMES - 1) * _BLOCK + 1 + _FRAME]
            out[first : first + _PIECE_FRAMES] = self._cepstra(etsi.weighted_frames(piece).ravel())
        etsi.equalize(out, _FLAT_CEPSTRUM)


def _silent_blocks(samples: np.ndarray) -> int:
    if samples[:_BLOCK].any():
        return 0
    sounding = samples != 0
    return int(sounding.argmax() if sounding.any() else len(samples)) // _BLOCK


def with_server_derivatives(statics: np.ndarray, orders: int) -> np.ndarray:
    """The statics, and then their velocity and acceleration as ES 202 050's server computes them."""
    return etsi.with_derivatives(statics, _DERIVATIVES[:orders])
