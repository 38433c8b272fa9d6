"""Semi-continuous HMMs: every state is a mixture of the same codebook of Gaussians.

    b(x | state) = sum over m of c[state, m] N(x; mean[m], covariance[m])

This is equation 1 of Stemmer, Zeissler, Hacker, Nöth and Niemann, "Context-dependent output densities for hidden
Markov models in speech recognition". The sum runs over the `top` Gaussians that are likeliest at the frame.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update
from asrkit.acoustic.gmm import SLOWER, SPLIT_DEVIATIONS, GaussianMixtures, limited
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.codebook import PackedCodebook, outer_products
from asrkit.kernels.gaussians import Mixtures, MixtureScorer
from asrkit.kernels.tied import TiedScorer

# A Gaussian whose share of a frame is less than this does not count that frame.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class SemicontinuousMixtures(Density):
    kind = "semicontinuous"

    weights: TiedWeights
    means: np.ndarray  # (Gaussians, dimension)
    covariances: np.ndarray  # (Gaussians, dimension, dimension) or, if they are diagonal, (Gaussians, dimension)
    floor: np.ndarray  # (dimension): training keeps the variance in every direction above this Gaussian's
    top: int
    covariance_prior: float  # full covariances are drawn towards their diagonals, as if by this many frames

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def sizes(self) -> np.ndarray:
        return np.full(len(self.weights.values), len(self.means))

    @property
    def full(self) -> bool:
        return self.covariances.ndim == 3

    @cached_property
    def packed(self) -> PackedCodebook:
        return PackedCodebook(self.means, self.covariances)

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions(self, batch.frames)

    def _moments(self, statistics: Statistics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each Gaussian's count, and its sums of x and of its squares, which have the shape of the covariances."""
        moments = statistics["moments"]
        if not self.full:
            return moments[:, -1], moments[:, : self.dimension], moments[:, self.dimension : -1]
        moments = np.tril(moments) + np.tril(moments, -1).transpose(0, 2, 1)
        return moments[:, -1, -1], moments[:, -1, :-1], moments[:, :-1, :-1]

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        count, first, second = self._moments(statistics)
        fed = count >= max(settings.min_occupancy, 1e-6)
        means, covariances = self.means.copy(), self.covariances.copy()
        if fed.any():
            count, average = count[fed], first[fed] / count[fed, None]
            if "means" in settings.update:
                means[fed] = average
            if "variances" in settings.update:
                spread = (second[fed].T / count).T - self._squares(average) + self._squares(average - means[fed])
                covariances[fed] = self._regularised(spread, count, settings.variance_prior)
        weights = self.weights.updated(statistics["counts"], settings)
        return replace(self, weights=weights, means=means, covariances=covariances)

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """The steps of GaussianMixtures. With full covariances, each is taken where its Gaussian is a unit sphere."""
        weights = self.weights.ascended(statistics["counts"], rate)
        if not self.full:
            singles = GaussianMixtures.single(self.means, self.covariances, self.floor).ascended(statistics, rate)
            return replace(self, weights=weights, means=singles.means, covariances=singles.variances)
        count, first, second = self._moments(statistics)
        error = first - count[:, None] * self.means
        spread = second - first[:, :, None] * self.means[:, None] - self.means[:, :, None] * error[:, None]
        root = np.linalg.cholesky(self.covariances)
        inverse = np.linalg.inv(root)
        means = self.means + (root @ limited(rate * inverse @ error[:, :, None]))[..., 0]
        spreads, axes = np.linalg.eigh(inverse @ spread @ inverse.transpose(0, 2, 1))
        root = root @ axes * np.exp(limited(SLOWER * rate * (spreads - count[:, None])))[:, None]
        return replace(self, weights=weights, means=means, covariances=self._floored(root @ root.transpose(0, 2, 1)))

    def _squares(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[:, :, None] * vectors[:, None, :] if self.full else vectors**2

    def _regularised(self, spread: np.ndarray, count: np.ndarray, variance_prior: float) -> np.ndarray:
        count = count.reshape(-1, *[1] * (spread.ndim - 1))
        average = (count * spread).sum(axis=0) / count.sum()
        spread = (count * spread + variance_prior * average) / (count + variance_prior)
        if not self.full:
            return np.maximum(spread, self.floor)
        return self._floored(spread * np.where(np.eye(self.dimension), 1, count / (count + self.covariance_prior)))

    def _floored(self, spread: np.ndarray) -> np.ndarray:
        unit = np.sqrt(np.outer(self.floor, self.floor))
        variances, axes = np.linalg.eigh(spread / unit)
        spread = (axes * np.maximum(variances, 1)[:, None, :]) @ axes.transpose(0, 2, 1) * unit
        return (spread + spread.transpose(0, 2, 1)) / 2

    def grown(self, sizes: np.ndarray) -> Self:
        """The codebook grows to the largest of the sizes. Its most used Gaussians split, for every state alike."""
        values, means, covariances = self.weights.values, self.means, self.covariances
        while (missing := sizes.max() - len(means)) > 0:
            chosen = np.argsort(-values.sum(axis=0), kind="stable")[:missing]
            variances = np.einsum("gdd->gd", covariances) if self.full else covariances
            shift = SPLIT_DEVIATIONS * np.sqrt(variances[chosen])
            values, means = np.hstack([values, values[:, chosen] / 2]), np.vstack([means, means[chosen] - shift])
            values[:, chosen] /= 2
            means[chosen] += shift
            covariances = np.concatenate([covariances, covariances[chosen]])
        return replace(self, weights=replace(self.weights, values=values), means=means, covariances=covariances)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {"means": self.means, "covariances": self.covariances, "floor": self.floor}
        header = {"top": self.top, "covariance_prior": self.covariance_prior}
        return header, {**arrays, **nested("weights", self.weights.stored())}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        weights = TiedWeights.restore(part("weights", arrays))
        means, covariances, floor = arrays["means"], arrays["covariances"], arrays["floor"]
        size = weights.values.shape[1], len(floor)
        require(floor.ndim == 1 and means.shape == size, "the codebook does not fit the weights")
        require(covariances.shape in (size, (*size, len(floor))), "the covariances do not fit the codebook")
        require(all(np.isfinite(array).all() for array in (means, covariances, floor)), "a parameter is not a number")
        variances = np.linalg.eigvalsh(covariances) if covariances.ndim == 3 else covariances
        require(min(variances.min(), floor.min()) > 0, "a variance is zero")
        top, prior = int(header["top"]), float(header["covariance_prior"])
        require(top >= 1 and 0 <= prior < np.inf, "a setting of the codebook is out of range")
        return cls(weights, means, covariances, floor, top, prior)


class _Emissions(Emissions):
    scorer: TiedScorer

    def __init__(self, density: SemicontinuousMixtures, frames: np.ndarray) -> None:
        self.density, self.frames = density, frames
        self.index, share, level = density.packed.likeliest(frames, min(density.top, len(density.means)))
        self.scorer = TiedScorer(density.weights.packed, self.index, share, level)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        counts, shares = self.scorer.counts(*occupancy)
        frame, rank = np.nonzero(np.abs(shares) > NEGLIGIBLE)
        means, variances = self.density.means, self.density.covariances
        used = Occupancy.of(frame, self.index[rank, frame], shares[frame, rank], len(means))
        if self.density.full:
            return {"counts": counts, "moments": outer_products(self.frames, *used)}
        singles = Mixtures(np.arange(len(means) + 1), np.ones(len(means)), means, variances)
        return {"counts": counts, "moments": MixtureScorer(singles, self.frames).moments(*used)[0]}
