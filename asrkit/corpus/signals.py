"""The samples of utterances."""

from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.formats.audio import read_audio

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
