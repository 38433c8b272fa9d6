"""The samples of utterances."""

import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.corpus.recordings import count_rates, several_rates
from asrkit.formats.audio import duration, read_audio, resampled, sample_rate

log = logging.getLogger(__name__)

# Segment times are often rounded up past the end of their recording.
_OVERHANG_SECONDS = 0.5
# Of a longer recording, each segment is read alone.
_HELD_SECONDS = 3600


class SignalReader:
    """Reads utterances at one sample rate. Consecutive segments of a recording decode it only once."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._path: Path | None = None
        self._samples = np.empty(0, np.float32)

    def read(self, utterance: Utterance) -> np.ndarray:
        """Mono float32 samples on the 16-bit scale. The caller must not change them."""
        if utterance.audio is None:
            raise AsrkitError("it has features but no audio")
        samples = self._segment(utterance.audio, *utterance.span) if utterance.span else self._whole(utterance.audio)
        # Its frames would all be the same, and would draw the states of its words to themselves.
        if utterance.words and len(samples) and not (samples[len(samples) // 2] or samples.any()):
            raise AsrkitError("it has words, but its audio is digital silence: every sample is zero", utterance.audio)
        return samples

    def _whole(self, path: Path) -> np.ndarray:
        if path != self._path:
            self._samples, self._path = self._read(path), path
        return self._samples

    def _segment(self, path: Path, start: float, end: float) -> np.ndarray:
        if path != self._path and (length := duration(path)) > _HELD_SECONDS:
            _require_inside(start, end, length, path)
            return self._read(path, (start, end))
        samples = self._whole(path)
        _require_inside(start, end, len(samples) / self.rate, path)
        return samples[round(start * self.rate) : round(end * self.rate) if end > 0 else None]

    def _read(self, path: Path, span: tuple[float, float] | None = None) -> np.ndarray:
        samples, stored = read_audio(path, span=span)
        if stored < self.rate and len(samples):
            _warn_once_of_upsampling(stored, self.rate)
        return resampled(samples, stored, self.rate)


def _require_inside(start: float, end: float, length: float, path: Path) -> None:
    if start >= length or end > length + _OVERHANG_SECONDS:
        raise AsrkitError(f"the segment runs from {start:g} to {end:g} s, the audio lasts {length:g} s", path)


@cache
def _warn_once_of_upsampling(stored: int, wanted: int) -> None:
    log.warning("audio at %d Hz is resampled to %d Hz, and has nothing above %d Hz", stored, wanted, stored // 2)


def lowest_rate(utterances: Sequence[Utterance]) -> int:
    """Upsampled audio has empty bands that would give its source away, so mixed rates meet at the lowest."""
    first = next((utterance.audio for utterance in utterances if utterance.audio), None)
    if first is None:
        raise AsrkitError("the data directory has no audio")
    if not (rates := count_rates(utterances)):
        return sample_rate(first)
    if len(rates) > 1:
        log.warning("%s. Using %d Hz; --sample-rate sets another", several_rates(rates), min(rates))
    return min(rates)
