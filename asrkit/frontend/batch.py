"""Batches of frames, the unit of all heavy work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from asrkit.base.arrays import ints, starts_of
from asrkit.corpus.data import Utterance
from asrkit.frontend.settings import Frontend


@dataclass(frozen=True)
class Batch:
    """Utterance u owns frames[offsets[u]:offsets[u + 1]]. One that has no frames has its reason in `problems`."""

    utterances: Sequence[Utterance]
    frames: np.ndarray  # (frames, dimension) float32
    offsets: np.ndarray  # (utterances + 1) int32
    problems: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def of(
        utterances: Sequence[Utterance], features: Sequence[np.ndarray], problems: Mapping[str, str] | None = None
    ) -> "Batch":
        offsets = ints(starts_of([len(frames) for frames in features]))
        return Batch(utterances, np.concatenate(features, dtype=np.float32), offsets, problems or {})

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def features(self, index: int) -> np.ndarray:
        return self.frames[self.offsets[index] : self.offsets[index + 1]]


class FeatureSource(Protocol):
    """Utterances whose features can be had a batch at a time, from any thread."""

    frontend: Frontend
    dimension: int
    utterances: Sequence[Utterance]

    def chunks(self) -> list[list[Utterance]]:
        """The utterances, cut into batches in a way that depends on nothing but the data."""

    def load(self, chunk: Sequence[Utterance]) -> Batch: ...
