"""The synchronous HMM of Zhao and Juang, "Modeling heterogeneous data sources for speech recognition using synchronous
hidden Markov models".

Every state has a substate for each scene. A state's substates share its Gaussians and differ in their weights, and a
path keeps to one scene (equation 2).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update, restore_density, store_density
from asrkit.acoustic.gmm import SLOWER, WEIGHT_FLOOR, GaussianMixtures, limited
from asrkit.acoustic.switching import Mixtures, without_biases
from asrkit.formats.archive import Arrays, indices, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.scenes import ComponentScorer, SceneMixtureScorer, SceneWeights


class Branch(NamedTuple):
    """A node of the tree that gave the scenes. Parents come before their children, and the leaves are the scenes."""

    depth: int
    answer: str  # to its parent's question, such as `snr=5,10`
    frames: float
    split: int  # it was the nth node to be split; 0 for a leaf
    gain: float  # of that split, in log likelihood


@dataclass(frozen=True)
class SynchronousMixtures(Density):
    """`pool` has the Gaussians, with their weights over all scenes together, and any biases.

    In state s, scene k is tied to the scene substates[k, s], the first of those with which it shares its weights.
    A substate's weights are smoothed towards the pool's, as if by `weight_prior` frames.
    """

    kind = "synchronous"

    pool: Mixtures
    names: tuple[str, ...]
    weights: np.ndarray  # (scenes, components)
    substates: np.ndarray  # (scenes, states)
    weight_prior: float
    tree: tuple[Branch, ...] = ()

    @classmethod
    def of(cls, pool: Mixtures, names: Sequence[str], weight_prior: float, substates: np.ndarray | None = None) -> Self:
        """Scenes that are all like the pool. By default none are tied."""
        if substates is None:
            substates = np.tile(np.arange(len(names))[:, None], pool.states)
        return cls(pool, tuple(names), np.tile(without_biases(pool).weights, (len(names), 1)), substates, weight_prior)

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

    @property
    def mixtures(self) -> GaussianMixtures:
        return without_biases(self.pool)

    @property
    def parts(self) -> tuple[Density, ...]:
        return (self.pool,)

    def with_parts(self, parts: Sequence[Density]) -> Self:
        (pool,) = parts
        assert isinstance(pool, Mixtures)
        return replace(self, pool=pool)

    @cached_property
    def packed(self) -> SceneWeights:
        return SceneWeights(self.mixtures.first, self.weights / self.mixtures.weights, self.substates)

    @cached_property
    def log_ratios(self) -> np.ndarray:
        return np.log(self.weights / self.mixtures.weights, dtype=np.float32, order="C")

    @cached_property
    def _tied(self) -> np.ndarray:
        """For each of (scenes, components), the flat index of the weight that it is tied to."""
        components = self.weights.shape[1]
        return np.repeat(self.substates.astype(np.int64), self.sizes, axis=1) * components + np.arange(components)

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions(self, self.pool.bind(batch))

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        density = replace(self, pool=self.pool.updated(part("0", statistics), settings))
        if "weights" not in settings.update:
            return density
        return density.reweighted(statistics["counts"], settings.min_occupancy)

    def reweighted(self, counts: np.ndarray, min_occupancy: float) -> Self:
        """With weights from counts (scenes, components). A substate with too few, prior included, stays as it is."""
        tied = self._of_substates(counts) + self.weight_prior * self.mixtures.weights
        total, least = self._per_state(tied), max(min_occupancy, 1e-6)
        weights = np.where(total >= least, np.maximum(tied / np.maximum(total, least), WEIGHT_FLOOR), self.weights)
        return self._with_weights(weights)

    def _of_substates(self, counts: np.ndarray) -> np.ndarray:
        """Each scene's counts, with those of the scenes that it is tied to."""
        return np.bincount(self._tied.ravel(), counts.ravel(), counts.size)[self._tied]

    def _per_state(self, values: np.ndarray) -> np.ndarray:
        return self.mixtures.per_state(values.T).T

    def _with_weights(self, weights: np.ndarray) -> Self:
        return replace(self, weights=weights / self._per_state(weights))

    def gradient(self, statistics: Statistics) -> np.ndarray:
        """(scenes, components): by the logits of each scene's weights, which tied scenes share."""
        counts = self._of_substates(statistics["counts"])
        return counts - self.weights * self._per_state(counts)

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """The pool moves as it would alone, and each substate's weights as those of a plain state."""
        weights = np.maximum(self.weights * np.exp(limited(SLOWER * rate * self.gradient(statistics))), WEIGHT_FLOOR)
        return replace(self, pool=self.pool.ascended(part("0", statistics), rate))._with_weights(weights)

    def grown(self, sizes: np.ndarray) -> Self:
        """Every scene shares a split Gaussian's weight among its copies as the pool does."""
        before, grown = self.mixtures, replace(self, pool=self.pool.grown(sizes))
        # Splitting copies variances, so a pool with its components' numbers for variances tells each copy's origin.
        numbers = np.arange(len(before.weights), dtype=float)[:, None]
        origin = replace(before, means=numbers, variances=numbers).grown(sizes).variances[:, 0].astype(int)
        return grown._with_weights(self.weights[:, origin] * (grown.mixtures.weights / before.weights[origin]))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        (pool, arrays), tree = store_density(self.pool), [branch._asdict() for branch in self.tree]
        header = {"scenes": self.names, "weight_prior": self.weight_prior, "pool": pool, "tree": tree}
        return header, {"weights": self.weights, "substates": self.substates, **nested("pool", arrays)}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        pool = restore_density(header.get("pool", {"kind": "gmm"}), part("pool", arrays))
        if not isinstance(pool, Mixtures):
            raise ValueError(f"its scenes share a density of the kind '{pool.kind}', which may need a later asrkit")
        names = tuple(map(str, header["scenes"]))
        weights, substates = arrays["weights"], indices(arrays["substates"], 0, len(names), "substates")
        shapes = (len(names), pool.sizes.sum()), (len(names), pool.states)
        require(names and (weights.shape, substates.shape) == shapes, "the weights do not fit the scenes")
        highest = np.minimum(1e20 * without_biases(pool).weights, 1)
        require(((weights > 1e-30) & (weights <= highest)).all(), "a scene's weight is out of range")
        tree = tuple(
            Branch(int(b["depth"]), str(b["answer"]), float(b["frames"]), int(b["split"]), float(b["gain"]))
            for b in header.get("tree", ())
        )
        require(not tree or sum(not branch.split for branch in tree) == len(names), "the tree does not fit the scenes")
        require(all(0 <= branch.depth < len(names) for branch in tree), "the tree is deeper than its scenes allow")
        density = cls(pool, names, weights, substates, float(header["weight_prior"]), tree)
        require(0 <= density.weight_prior < np.inf, "the weight prior is out of range")
        require((np.take_along_axis(substates, substates, 0) == substates).all(), "the substates do not fit")
        require((weights.take(density._tied) == weights).all(), "tied substates have different weights")
        return density


class PoolEmissions(Protocol):
    """What scenes need of the mixtures whose components they weigh."""

    @property
    def scorer(self) -> ComponentScorer: ...

    def accumulate_scenes(self, occupancy: Occupancy, log_ratios: np.ndarray) -> tuple[Statistics, np.ndarray]:
        """The mixtures' statistics and counts (scenes, components), if scene k adds log_ratios[k] to log weights."""


class _Emissions(Emissions):
    def __init__(self, density: SynchronousMixtures, pool: PoolEmissions) -> None:
        self.density, self.pool, self.scorer = density, pool, SceneMixtureScorer(density.packed, pool.scorer)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        statistics, counts = self.pool.accumulate_scenes(occupancy, self.density.log_ratios)
        return {"counts": counts, **nested("0", statistics)}
