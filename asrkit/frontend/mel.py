"""Mel filterbank and cepstra as HTK defines them (Young et al., The HTK Book, chapter 5), or on Slaney's bands."""

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.frontend import slaney
from asrkit.frontend.settings import Frontend
from asrkit.kernels.filterbank import Filterbank


def _mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def mel_weights(frontend: Frontend, fft_size: int) -> np.ndarray:
    """(filters, bins): triangles that are evenly spaced, and straight, on the mel scale."""
    low, high = frontend.low_hz or 0.0, frontend.high_hz or frontend.rate / 2
    bins, hertz_per_bin = np.arange(fft_size // 2 + 1), frontend.rate / fft_size
    points, step = np.linspace(_mel(low), _mel(high), frontend.filters + 2, retstep=True)
    weights = np.maximum(0, 1 - np.abs(_mel(bins * hertz_per_bin) - points[1:-1, None]) / step)
    # HTK leaves out the bin nearest to each edge.
    weights[:, (bins <= int(low / hertz_per_bin + 0.5)) | (bins >= int(high / hertz_per_bin + 0.5))] = 0
    return weights


def cepstral_transform(frontend: Frontend) -> np.ndarray:
    """(statics, filters): the liftered cosine transform, with c0 last."""
    order = np.array([*range(1, frontend.cepstra + 1), *[0] * frontend.c0])[:, None]
    cosines = np.sqrt(2 / frontend.filters) * np.cos(
        np.pi * order * (np.arange(frontend.filters) + 0.5) / frontend.filters
    )
    if frontend.lifter:
        cosines *= 1 + frontend.lifter / 2 * np.sin(np.pi * order / frontend.lifter)
    return cosines


class MelAnalysis:
    """Samples to static features."""

    def __init__(self, frontend: Frontend) -> None:
        self.frontend = frontend
        length = frontend.samples(frontend.window_ms)
        bands, floor = (
            (mel_weights, 1.0) if frontend.kind in ("mfcc", "fbank") else (slaney.slaney_weights, slaney.FLOOR)
        )
        weights = bands(frontend, max(8, 1 << (length - 1).bit_length()))
        if not weights.any(axis=1).all():
            raise AsrkitError(
                f"{frontend.filters} filters are too many for {frontend.window_ms:g} ms frames at {frontend.rate} Hz: "
                "some would hold no frequency",
                cure="Use fewer filters, or a longer window.",
            )
        self._cosines = cepstral_transform(frontend)
        self._filterbank = Filterbank(
            np.hamming(length) if frontend.window == "hamming" else np.ones(length),
            frontend.samples(frontend.shift_ms),
            weights,
            np.eye(frontend.filters) if frontend.kind in ("fbank", "pcen") else self._cosines,
            preemphasis=frontend.preemphasis,
            floor=floor,
            power=frontend.power,
            remove_dc=frontend.remove_dc,
            raw_energy=frontend.raw_energy,
        )

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(frames, statics)"""
        frontend, statics = self.frontend, self._filterbank(samples)
        if frontend.kind == "pcen":
            cepstra = slaney.pcen(np.exp(statics[:, :-1], dtype=float), frontend) @ self._cosines.T
            statics = np.concatenate([cepstra, statics[:, -1:]], axis=1, dtype=np.float32)
        if not frontend.energy:
            return statics[:, :-1]
        if frontend.normalize_energy and len(statics):
            below_peak = np.minimum(statics[:, -1].max() - statics[:, -1], frontend.energy_floor_db * np.log(10) / 10)
            statics[:, -1] = 1 - frontend.energy_scale * below_peak
        return statics
