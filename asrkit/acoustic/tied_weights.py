"""Each state's weights for components that all states share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from asrkit.acoustic.density import Update
from asrkit.acoustic.gmm import SLOWER, limited
from asrkit.formats.archive import Arrays, indices, require
from asrkit.graph.tying import Tying

# Only a frame's likeliest components are scored, so every state needs some weight for each.
EVEN_SHARE = 1e-3


@dataclass(frozen=True)
class TiedWeights:
    """A triphone state sees too few frames for hundreds of weights. So they are smoothed towards those of its family,
    the states of one phonetic tree, as if by `prior` frames; and a family's are smoothed towards those of all frames.
    """

    values: np.ndarray  # (states, components)
    family: np.ndarray  # (states)
    prior: float

    @classmethod
    def even(cls, tying: Tying, states: int, components: int, prior: float) -> Self:
        family = np.zeros(states, np.int64)
        links, trees = tying.roots, np.arange(len(tying.roots))
        while len(links):
            family[~links[links < 0]] = trees[links < 0]
            links, trees = tying.children[links[links >= 0]].ravel(), np.repeat(trees[links >= 0], 2)
        return cls(np.full((states, components), 1 / components), np.unique(family, return_inverse=True)[1], prior)

    @cached_property
    def packed(self) -> np.ndarray:
        return np.ascontiguousarray(self.values, np.float32)

    def updated(self, counts: np.ndarray, settings: Update) -> Self:
        """From counts (states, components). A state keeps its weights if its whole family saw too few frames."""
        if "weights" not in settings.update or counts.sum() <= 0:
            return self
        pooled = np.zeros((self.family.max() + 1, counts.shape[1]))
        np.add.at(pooled, self.family, counts)
        parents = self._smoothed(pooled, counts.sum(axis=0) / counts.sum())
        values = (1 - EVEN_SHARE) * self._smoothed(counts, parents[self.family]) + EVEN_SHARE / counts.shape[1]
        fed = pooled.sum(axis=1, keepdims=True) >= max(settings.min_occupancy, 1e-6)
        return replace(self, values=np.where(fed[self.family], values, self.values))

    def ascended(self, counts: np.ndarray, rate: float) -> Self:
        """Through a softmax, as the weights of GaussianMixtures."""
        by_logit = counts - self.values * counts.sum(axis=1, keepdims=True)
        values = np.maximum(self.values * np.exp(limited(SLOWER * rate * by_logit)), EVEN_SHARE / counts.shape[1])
        return replace(self, values=values / values.sum(axis=1, keepdims=True))

    def _smoothed(self, counts: np.ndarray, towards: np.ndarray) -> np.ndarray:
        total = counts + max(self.prior, 1e-9) * towards
        return total / total.sum(axis=1, keepdims=True)

    def stored(self) -> Arrays:
        return {"values": self.values, "family": self.family, "prior": np.array(self.prior, float)}

    @classmethod
    def restore(cls, arrays: Arrays) -> Self:
        values, family, prior = arrays["values"], arrays["family"], float(arrays["prior"])
        require(values.ndim == 2 and values.size and family.shape == values.shape[:1], "the weights do not fit")
        require((values > 0).all() and np.allclose(values.sum(axis=1), 1), "a state's weights are no distribution")
        require(0 <= prior < np.inf, "the smoothing of the weights is out of range")
        return cls(values, indices(family, 0, len(family), "the families of states"), prior)
