"""The inter-frame dependent density: equations 8 and 9 of Ming, Hanna, Stewart, Owens and Smith, "Improving speech
recognition performance by using multi-model approaches".

A state has a component per lag, which predicts the frame x from the frame z that many frames earlier:

    b(x) = sum over n of weight[n] N(x; regression[n] z[n] + mean[n], variance[n])

Where a lag reaches outside the utterance, or across frames that were dropped, z counts as unknown, and that component
is the state's plain Gaussian instead. So the density is normalised at every frame, no frame predicts itself, and no
frame of another utterance has any effect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update
from asrkit.acoustic.gmm import SLOWER, WEIGHT_FLOOR, GaussianMixtures, limited
from asrkit.base.arrays import ints
from asrkit.formats.archive import Arrays, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.interframe import Conditionals, InterframeScorer

LONGEST_LAG = 1000
# This share of the variance floor is added to the variance of z, so that a value that never changes predicts nothing.
_RIDGE = 1e-3


def lag_problem(lags: Sequence[int]) -> str | None:
    """What keeps these from being a density's lags, if anything."""
    if not lags or len(set(lags)) < len(lags):
        return "must hold at least one lag, and none twice"
    if not all(0 < abs(lag) <= LONGEST_LAG for lag in lags):
        return f"must lie between -{LONGEST_LAG} and {LONGEST_LAG}, and cannot be 0: a frame would predict itself"
    return None


@dataclass(frozen=True)
class InterframeMixtures(Density):
    """A positive lag looks back, and a negative one ahead."""

    kind = "interframe"

    lags: np.ndarray  # (lags)
    weights: np.ndarray  # (states, lags)
    regression: np.ndarray  # (states, lags, dimension, span): the diagonal if span is 1, or else the whole matrix
    means: np.ndarray  # (states, lags, dimension)
    variances: np.ndarray  # (states, lags, dimension): of the residuals
    edge_means: np.ndarray  # (states, dimension): the plain Gaussians
    edge_variances: np.ndarray  # (states, dimension)
    floor: np.ndarray  # (dimension): training keeps variances above it

    @classmethod
    def independent(
        cls, means: np.ndarray, variances: np.ndarray, floor: np.ndarray, lags: Sequence[int], full: bool = False
    ) -> Self:
        """With zero regression, and so equal to these Gaussians (states, dimension)."""
        (states, dimension), variances = means.shape, np.maximum(variances, floor)
        weights = np.full((states, len(lags)), 1 / len(lags))
        regression = np.zeros((states, len(lags), dimension, dimension if full else 1))
        centres, spreads = (np.repeat(values[:, None], len(lags), axis=1) for values in (means, variances))
        return cls(np.array(lags, np.int64), weights, regression, centres, spreads, means, variances, floor)

    @property
    def dimension(self) -> int:
        return self.means.shape[2]

    @property
    def sizes(self) -> np.ndarray:
        return np.full(len(self.weights), len(self.lags))

    @cached_property
    def packed(self) -> Conditionals:
        conditional = self.lags, self.weights, self.regression, self.means, self.variances
        return Conditionals(*conditional, self.edge_means, self.edge_variances)

    def bind(self, batch: Batch) -> Emissions:
        runs = batch.offsets
        if batch.numbers is not None:
            runs = ints(np.union1d(runs, np.flatnonzero(np.diff(batch.numbers) != 1) + 1))
        return _Emissions(InterframeScorer(self.packed, batch.frames, runs))

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        """Each component is a weighted least-squares fit to the frames that have a frame at its lag.

        The plain Gaussians are fitted to all of a state's frames, because those at the edges alone are too few.
        """
        shares, least = statistics["counts"][..., 0], max(settings.min_occupancy, 1e-6)
        total, weights = shares.sum(axis=1, keepdims=True), self.weights
        if "weights" in settings.update:
            weights = np.where(total >= least, np.maximum(shares / np.maximum(total, least), WEIGHT_FLOOR), weights)
            weights = weights / weights.sum(axis=1, keepdims=True)
        moments = np.hstack([statistics["plain"].reshape(self.states, -1), total])
        plain = GaussianMixtures.single(self.edge_means, self.edge_variances, self.floor)
        plain = plain.updated({"moments": moments}, settings)
        fitted = self._fitted(statistics["counts"][..., 1], statistics["pairs"], settings)
        return replace(fitted, weights=weights, edge_means=plain.means, edge_variances=plain.variances)

    def _fitted(self, count: np.ndarray, pairs: np.ndarray, settings: Update) -> Self:
        span = self.regression.shape[3]
        x, z, squares, xz, zz = self._blocks(pairs / np.maximum(count, 1e-6)[..., None, None])
        covariances = [squares - x * x, xz - x * z.swapaxes(3, 4), zz - z * z.swapaxes(3, 4)]
        xx, xz, zz = (_smoothed(values, count, settings.variance_prior) for values in covariances)
        # Each coefficient of a row uses up a frame: with fewer, the fit is exact and the variance collapses.
        fed = ((count >= max(settings.min_occupancy, 1e-6)) & (count + settings.variance_prior > span + 1))[..., None]

        regression, means, variances = self.regression, self.means, self.variances
        if "means" in settings.update:
            ridge = (_RIDGE * self.floor.reshape(-1, span, 1) + 1e-12 * z * z) * np.eye(span)
            slopes = np.linalg.solve(zz + ridge, xz.swapaxes(3, 4)).swapaxes(3, 4)
            regression = np.where(fed[..., None], slopes.reshape(regression.shape), regression)
            means = np.where(fed, (x - slopes @ z).reshape(means.shape), means)
        if "variances" in settings.update:
            slopes = regression.reshape(xz.shape)
            spread = xx + np.sum((slopes @ zz - 2 * xz) * slopes, axis=4, keepdims=True)
            spread = spread.reshape(means.shape) + ((x - slopes @ z).reshape(means.shape) - means) ** 2
            variances = np.where(fed, np.maximum(spread, self.floor), variances)
        return replace(self, regression=regression, means=means, variances=variances)

    def _blocks(self, pairs: np.ndarray) -> list[np.ndarray]:
        """The moments x, z and x * x as (states, lags, blocks, span, 1), and x z' and z z' as (..., span, span).

        A diagonal matrix is `dimension` regressions of one value on one, so both forms are a stack of square blocks.
        """
        span = self.regression.shape[3]
        moments = pairs.swapaxes(2, 3).reshape(*self.weights.shape, self.dimension // span, span, -1)
        return [moments[..., :1], moments[..., 1:2], moments[..., 2:3], moments[..., 3::2], moments[..., 4::2]]

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """The means, variances and weights move as those of GaussianMixtures. The regression and edges stay."""
        x, z, squares, xz, zz = self._blocks(statistics["pairs"])
        slopes, shares, count = self.regression.reshape(xz.shape), *np.split(statistics["counts"], 2, axis=2)
        first = (x - slopes @ z).reshape(self.means.shape)
        second = (squares + np.sum((slopes @ zz - 2 * xz) * slopes, axis=4, keepdims=True)).reshape(self.means.shape)
        error, deviations = first - count * self.means, np.sqrt(self.variances)
        by_deviation = (second - (first + error) * self.means) / self.variances - count
        by_logit = shares[..., 0] - self.weights * shares.sum(axis=1)

        means = self.means + deviations * limited(rate * error / deviations)
        variances = np.maximum(self.variances * np.exp(2 * limited(SLOWER * rate * by_deviation)), self.floor)
        weights = np.maximum(self.weights * np.exp(limited(SLOWER * rate * by_logit)), WEIGHT_FLOOR)
        return replace(self, weights=weights / weights.sum(axis=1, keepdims=True), means=means, variances=variances)

    def grown(self, sizes: np.ndarray) -> Self:
        """There is one component per lag, and none can be split."""
        return self

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        found = cls(**arrays)
        require(found.lags.dtype.kind == "i" and found.lags.ndim == 1, "the lags are not whole numbers")
        require(not lag_problem(found.lags.tolist()), f"the lags {lag_problem(found.lags.tolist())}")
        size = states, _, dimension = len(found.weights), len(found.lags), len(found.floor)
        require(
            (found.weights.shape, found.floor.shape) == (size[:2], size[2:])
            and found.means.shape == found.variances.shape == size
            and found.regression.shape in ((*size, 1), (*size, dimension))
            and found.edge_means.shape == found.edge_variances.shape == (states, dimension),
            "shapes differ",
        )
        require(all(np.isfinite(array).all() for array in arrays.values()), "a parameter is not a number")
        positive = found.weights, found.variances, found.edge_variances, found.floor
        require(min(array.min() for array in positive) > 0, "a variance or weight is zero")
        return found


def _smoothed(covariances: np.ndarray, count: np.ndarray, prior: float) -> np.ndarray:
    """Moved towards their lag's average over the states, as if by `prior` frames. The regression follows them."""
    if not prior:
        return covariances
    count = count[..., None, None, None]
    pooled = (count * covariances).sum(axis=0) / np.maximum(count.sum(axis=0), 1e-6)
    return (count * covariances + prior * pooled) / (count + prior)


class _Emissions(Emissions):
    scorer: InterframeScorer

    def __init__(self, scorer: InterframeScorer) -> None:
        self.scorer = scorer

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        return dict(zip(("counts", "pairs", "plain"), self.scorer.moments(*occupancy), strict=True))
