"""The samples of utterances."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, listed
from asrkit.corpus.data import Utterance
from asrkit.formats.audio import read_audio, sample_rate

log = logging.getLogger(__name__)

# Segment times are often rounded up past the end of their recording.
_OVERHANG_SECONDS = 0.5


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
        if utterance.audio != self._path:
            self._samples, self._path = read_audio(utterance.audio, self.rate)[0], utterance.audio
        if utterance.span is None:
            return self._samples
        (start, end), length = utterance.span, len(self._samples) / self.rate
        if start >= length or end > length + _OVERHANG_SECONDS:
            raise AsrkitError(f"the segment runs from {start:g} to {end:g} s, the audio lasts {length:g} s", self._path)
        return self._samples[round(start * self.rate) : round(end * self.rate) if end > 0 else None]


def lowest_rate(utterances: Sequence[Utterance]) -> int:
    """Upsampled audio has empty bands that would give its source away, so mixed rates meet at the lowest."""
    files = list(dict.fromkeys(utterance.audio for utterance in utterances if utterance.audio))
    if not files:
        raise AsrkitError("the data directory has no audio")
    rates: Counter[int] = Counter()
    for path in files:
        with suppress(AsrkitError):  # it is reported when its turn comes
            rates[sample_rate(path)] += 1
    if not rates:
        return sample_rate(files[0])
    if len(rates) > 1:
        found = listed(f"{count} at {rate} Hz" for rate, count in sorted(rates.items()))
        log.warning(
            "the audio files have several rates (%s): using %d Hz; --sample-rate sets another", found, min(rates)
        )
    return min(rates)
