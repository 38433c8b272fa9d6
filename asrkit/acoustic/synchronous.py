"""The synchronous HMM of Zhao and Juang, "Modeling heterogeneous data sources for speech recognition using synchronous
hidden Markov models".

Every state has a substate for each scene. A state's substates share its Gaussians and differ in their weights, and a
path keeps to one scene (equation 2).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update
from asrkit.acoustic.gmm import WEIGHT_FLOOR, GaussianMixtures
from asrkit.formats.archive import Arrays, indices, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.scenes import SceneMixtures, SceneMixtureScorer


@dataclass(frozen=True)
class SynchronousMixtures(Density):
    """`pool` has the Gaussians, with their weights over all scenes together.

    In state s, scene k is tied to the scene substates[k, s], the first of those with which it shares its weights.
    A substate's weights are smoothed towards the pool's, as if by `weight_prior` frames.
    """

    kind = "synchronous"

    pool: GaussianMixtures
    names: tuple[str, ...]
    weights: np.ndarray  # (scenes, components)
    substates: np.ndarray  # (scenes, states)
    weight_prior: float

    @classmethod
    def of(
        cls, pool: GaussianMixtures, names: Sequence[str], weight_prior: float, substates: np.ndarray | None = None
    ) -> Self:
        """Scenes that are all like the pool. By default none are tied."""
        if substates is None:
            substates = np.tile(np.arange(len(names))[:, None], pool.states)
        return cls(pool, tuple(names), np.tile(pool.weights, (len(names), 1)), substates, weight_prior)

    @property
    def dimension(self) -> int:
        return self.pool.dimension

    @property
    def sizes(self) -> np.ndarray:
        return self.pool.sizes

    @property
    def scenes(self) -> tuple[str, ...]:
        return self.names

    @property
    def substates_per_state(self) -> float:
        return float(np.sum(self.substates == np.arange(len(self.names))[:, None]) / self.states)

    @cached_property
    def packed(self) -> SceneMixtures:
        return SceneMixtures(self.pool.first, self.weights, self.substates, self.pool.means, self.pool.variances)

    @cached_property
    def _tied(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of (scenes, components), the place of the weight that it is tied to."""
        return np.repeat(self.substates, self.sizes, axis=1), np.arange(self.weights.shape[1])

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions(SceneMixtureScorer(self.packed, batch.frames))

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        density = replace(self, pool=self.pool.updated(statistics, settings))
        if "weights" not in settings.update:
            return density
        return density.reweighted(statistics["counts"], settings.min_occupancy)

    def reweighted(self, counts: np.ndarray, min_occupancy: float) -> Self:
        """With weights from counts (scenes, components). A substate with too few, prior included, stays as it is."""
        tied = np.zeros_like(counts)
        np.add.at(tied, self._tied, counts)
        tied = tied[self._tied] + self.weight_prior * self.pool.weights
        total, least = self.pool.per_state(tied.T).T, max(min_occupancy, 1e-6)
        weights = np.where(total >= least, np.maximum(tied / np.maximum(total, least), WEIGHT_FLOOR), self.weights)
        return replace(self, weights=weights / self.pool.per_state(weights.T).T)

    def grown(self, sizes: np.ndarray) -> Self:
        """Every scene shares a split Gaussian's weight among its copies as the pool does."""
        pool = self.pool.grown(sizes)
        # Splitting copies variances, so a pool with its components' numbers for variances tells each copy's origin.
        numbers = np.arange(len(self.pool.weights), dtype=float)[:, None]
        origin = replace(self.pool, means=numbers, variances=numbers).grown(sizes).variances[:, 0].astype(int)
        weights = self.weights[:, origin] * (pool.weights / self.pool.weights[origin])
        return replace(self, pool=pool, weights=weights / pool.per_state(weights.T).T)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {"weights": self.weights, "substates": self.substates, **nested("pool", self.pool.stored()[1])}
        return {"scenes": self.names, "weight_prior": self.weight_prior}, arrays

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        pool, names = GaussianMixtures.restore({}, part("pool", arrays)), tuple(map(str, header["scenes"]))
        weights, substates = arrays["weights"], indices(arrays["substates"], 0, len(names), "substates")
        shapes = (len(names), len(pool.weights)), (len(names), pool.states)
        require(names and (weights.shape, substates.shape) == shapes, "the weights do not fit the scenes")
        require(((weights > 1e-30) & (weights <= 1)).all(), "a scene's weight is out of range")
        density = cls(pool, names, weights, substates, float(header["weight_prior"]))
        require(0 <= density.weight_prior < np.inf, "the weight prior is out of range")
        require((np.take_along_axis(substates, substates, 0) == substates).all(), "the substates do not fit")
        require((weights[density._tied] == weights).all(), "tied substates have different weights")
        return density


class _Emissions(Emissions):
    scorer: SceneMixtureScorer

    def __init__(self, scorer: SceneMixtureScorer) -> None:
        self.scorer = scorer

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        occupancy.require_scenes(self.scorer)
        moments, counts = self.scorer.moments(*occupancy)
        return {"moments": moments, "counts": counts}
