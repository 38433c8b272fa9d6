"""One scoring of a batch, shared by all the decoders that search it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from asrkit.acoustic.density import Density
from asrkit.frontend.batch import Batch
from asrkit.kernels.remembered import Remembered
from asrkit.kernels.scorer import Scorer

# A density keeps this many scores of a batch, in 32 MB.
KEPT_SCORES = 1 << 23

Kind = TypeVar("Kind", bound=Density)


class _Scored(NamedTuple):
    scorer: Scorer


@dataclass(frozen=True)
class SharedBatch(Batch):
    """A batch that keeps the scorers of the `shared` densities which are bound to it."""

    scored: dict[int, _Scored] = field(default_factory=dict)

    @classmethod
    def over(cls, batch: Batch) -> Self:
        return cls(*(getattr(batch, part.name) for part in fields(Batch)))

    def runs(self, density: Density) -> Iterator[range]:
        """Runs of utterances whose scores can all be kept. Every decoder should search one before any goes on."""
        first, frames = 0, KEPT_SCORES // density.states
        while first < len(self.utterances):
            fitting = np.searchsorted(self.offsets, int(self.offsets[first]) + frames, "right") - 1
            last = max(int(fitting), first + 1)
            yield range(first, last)
            first = last


class _Shared(NamedTuple):
    density: Density

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.density, name)

    def bind(self, batch: SharedBatch) -> _Scored:
        if id(self) not in batch.scored:
            scorer = self.density.bind(batch).scorer
            # A score for each scene takes as long to fetch from memory as it does to compute.
            kept = scorer if self.density.scenes else Remembered(scorer, KEPT_SCORES // scorer.states)
            batch.scored[id(self)] = _Scored(kept)
        return batch.scored[id(self)]


def shared(density: Kind) -> Kind:
    """Stands in for the density, alone or as a factor, in models that only decode SharedBatches."""
    return cast(Kind, _Shared(density))
