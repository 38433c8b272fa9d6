"""Batches of frames, the unit of all heavy work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from asrkit.base.arrays import ints, starts_of, unfold
from asrkit.corpus.data import Utterance
from asrkit.frontend.settings import Frontend


@dataclass(frozen=True)
class Batch:
    """Utterance u owns frames[offsets[u]:offsets[u + 1]]. One that has no frames has its reason in `problems`."""

    utterances: Sequence[Utterance]
    frames: np.ndarray  # (frames, dimension) float32
    offsets: np.ndarray  # (utterances + 1) int32
    problems: Mapping[str, str] = field(default_factory=dict)
    speech: np.ndarray | None = None  # (frames) bool: the VAD's decisions, if the front end has one
    numbers: np.ndarray | None = None  # (frames) int32: each frame's place in its utterance, if frames were dropped
    undropped: "Batch | None" = None  # the batch that they were dropped from

    @staticmethod
    def of(
        utterances: Sequence[Utterance],
        features: Sequence[np.ndarray],
        problems: Mapping[str, str] | None = None,
        speech: Sequence[np.ndarray] | None = None,
    ) -> "Batch":
        offsets = ints(starts_of([len(frames) for frames in features]))
        flags = None if speech is None else np.concatenate(speech).astype(bool, copy=False)
        return Batch(utterances, np.concatenate(features, dtype=np.float32), offsets, problems or {}, flags)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def whole(self) -> "Batch":
        """The batch with every frame that the front end computed."""
        return self.undropped or self

    def rows(self, index: int) -> slice:
        """An utterance's part of `frames`, `speech` and `numbers`."""
        return slice(self.offsets[index], self.offsets[index + 1])

    def features(self, index: int) -> np.ndarray:
        return self.frames[self.rows(index)]

    def non_speech(self, index: int) -> np.ndarray:
        """The utterance's frames that the VAD called non-speech, dropped or not. Without a VAD there are none."""
        whole = self.whole
        if whole.speech is None:
            return self.frames[:0]
        return whole.features(index)[~whole.speech[whole.rows(index)]]

    def frame_numbers(self, index: int) -> np.ndarray:
        """The place that each of the utterance's frames had before any were dropped."""
        return np.arange(len(self.features(index))) if self.numbers is None else self.numbers[self.rows(index)]

    def dropping_non_speech(self) -> "Batch":
        """The speech frames. An utterance in which the VAD found none stays whole, for the search to judge."""
        if self.speech is None:
            return self
        heard = np.diff(starts_of(self.speech)[self.offsets]) > 0
        return self.keeping(self.speech | np.repeat(~heard, self.lengths))

    def keeping(self, kept: np.ndarray) -> "Batch":
        """The frames that `kept` (frames) marks, which remember where they were."""
        numbers = ints(unfold(self.lengths)[1]) if self.numbers is None else self.numbers
        offsets, speech = ints(starts_of(kept)[self.offsets]), None if self.speech is None else self.speech[kept]
        return Batch(self.utterances, self.frames[kept], offsets, self.problems, speech, numbers[kept], self.whole)


class FeatureSource(Protocol):
    """Utterances whose features can be had a batch at a time, from any thread."""

    frontend: Frontend
    dimension: int
    utterances: Sequence[Utterance]

    def chunks(self) -> list[list[Utterance]]:
        """The utterances, cut into batches in a way that depends on nothing but the data."""

    def load(self, chunk: Sequence[Utterance]) -> Batch: ...
