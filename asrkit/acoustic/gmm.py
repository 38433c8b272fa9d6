"""A mixture of diagonal Gaussians per tied state."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update
from asrkit.base.arrays import starts_of
from asrkit.formats.archive import Arrays, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.gaussians import Mixtures, MixtureScorer

WEIGHT_FLOOR = 1e-5
SPLIT_DEVIATIONS = 0.2
# One step of gradient ascent moves a mean by at most this many deviations, and a log deviation or weight by this much.
LONGEST_STEP = 0.5
# Deviations and weights take shorter steps than means: their gradients have heavier tails.
SLOWER = 0.25


def limited(step: np.ndarray) -> np.ndarray:
    """So that one outlying frame cannot wreck a Gaussian."""
    return np.clip(step, -LONGEST_STEP, LONGEST_STEP)


@dataclass(frozen=True)
class GaussianMixtures(Density):
    """State s owns the components first[s]:first[s + 1]."""

    kind = "gmm"

    first: np.ndarray  # (states + 1)
    weights: np.ndarray  # (components)
    means: np.ndarray  # (components, dimension)
    variances: np.ndarray  # (components, dimension)
    floor: np.ndarray  # (dimension): training keeps variances above it

    @classmethod
    def single(cls, means: np.ndarray, variances: np.ndarray, floor: np.ndarray) -> Self:
        """One Gaussian per state."""
        return cls(np.arange(len(means) + 1), np.ones(len(means)), means, np.maximum(variances, floor), floor)

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.first)

    @cached_property
    def packed(self) -> Mixtures:
        return Mixtures(self.first, self.weights, self.means, self.variances)

    def bind(self, batch: Batch) -> "_Emissions":
        return _Emissions(MixtureScorer(self.packed, batch.frames))

    def per_state(self, values: np.ndarray) -> np.ndarray:
        """For each component, the sum of the values over its state."""
        return np.repeat(np.add.reduceat(values, self.first[:-1]), self.sizes, axis=0)

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        moments, dimension = statistics["moments"], self.dimension
        count, least = moments[:, -1], max(settings.min_occupancy, 1e-6)
        fed = (count >= least)[:, None]
        average = moments / np.maximum(count, 1e-6)[:, None]
        first, second = average[:, :dimension], average[:, dimension:-1]

        means = np.where(fed, first, self.means) if "means" in settings.update else self.means
        variances, weights = self.variances, self.weights
        if "variances" in settings.update:
            spread = second - first**2 + (first - means) ** 2
            if settings.variance_prior and fed.any():
                trust = (count / (count + settings.variance_prior))[:, None]
                spread = trust * spread + (1 - trust) * np.average(spread, axis=0, weights=count)
            variances = np.where(fed, np.maximum(spread, self.floor), variances)
        if "weights" in settings.update:
            total = self.per_state(count)
            weights = np.where(total >= least, np.maximum(count / np.maximum(total, least), WEIGHT_FLOOR), weights)
            weights = weights / self.per_state(weights)
        return replace(self, weights=weights, means=means, variances=variances)

    def gradient(self, statistics: Statistics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the occupancy-weighted log density: by the means, the log deviations, and the logits of the weights."""
        moments, dimension = statistics["moments"], self.dimension
        first, second, count = moments[:, :dimension], moments[:, dimension:-1], moments[:, -1:]
        error = first - count * self.means
        spread = second - (first + error) * self.means
        logits = count[:, 0] - self.weights * self.per_state(count[:, 0])
        return error / self.variances, spread / self.variances - count, logits

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """Means move in units of their deviations, deviations in the log domain, and weights through a softmax."""
        by_mean, by_deviation, by_logit = self.gradient(statistics)
        deviations = np.sqrt(self.variances)
        means = self.means + deviations * limited(rate * deviations * by_mean)
        variances = np.maximum(self.variances * np.exp(2 * limited(SLOWER * rate * by_deviation)), self.floor)
        weights = np.maximum(self.weights * np.exp(limited(SLOWER * rate * by_logit)), WEIGHT_FLOOR)
        return replace(self, weights=weights / self.per_state(weights), means=means, variances=variances)

    def grown(self, sizes: np.ndarray) -> Self:
        """As HTK's MU: the heaviest component that was split least gives half its weight to a shifted copy.

        A state that grows first drops the components that training has starved.
        """
        rows: list[tuple[int, float, float]] = []  # the component it comes from, its weight, its shift in deviations
        new_sizes = []
        for start, end, size in zip(self.first, self.first[1:], sizes, strict=False):
            parts = [(0, g, float(self.weights[g]), 0.0) for g in range(start, end)]
            if size > len(parts):
                parts = [part for part in parts if part[2] > 2 * WEIGHT_FLOOR]
            while len(parts) < size:
                chosen = max(range(len(parts)), key=lambda index: parts[index][2] - parts[index][0])
                splits, origin, weight, shift = parts[chosen]
                # Each further split of one component moves half as far, so that no two copies land together.
                step = SPLIT_DEVIATIONS / 2**splits
                parts[chosen] = splits + 1, origin, weight / 2, shift + step
                parts.append((splits + 1, origin, weight / 2, shift - step))
            rows += [part[1:] for part in parts]
            new_sizes.append(len(parts))
        origins, weights, shifts = map(np.array, zip(*rows, strict=True))
        means = self.means[origins] + shifts[:, None] * np.sqrt(self.variances[origins])
        grown = replace(
            self, first=starts_of(new_sizes), weights=weights, means=means, variances=self.variances[origins]
        )
        return replace(grown, weights=weights / grown.per_state(weights))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        mixtures = cls(**arrays)
        first, size = mixtures.first, (len(mixtures.weights), len(mixtures.floor))
        require(first.dtype.kind == "i" and first[0] == 0 and first[-1] == size[0], "the mixture sizes do not fit")
        require(mixtures.sizes.min() > 0 and mixtures.means.shape == mixtures.variances.shape == size, "shapes differ")
        require(all(np.isfinite(array).all() for array in arrays.values()), "a parameter is not a number")
        require(
            min(mixtures.weights.min(), mixtures.variances.min(), mixtures.floor.min()) > 0,
            "a variance or weight is zero",
        )
        return mixtures


class _Emissions(Emissions):
    scorer: MixtureScorer

    def __init__(self, scorer: MixtureScorer) -> None:
        self.scorer = scorer

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        return {"moments": self.scorer.moments(*occupancy)[0]}

    def accumulate_scenes(self, occupancy: Occupancy, log_ratios: np.ndarray) -> tuple[Statistics, np.ndarray]:
        moments, counts = self.scorer.moments(*occupancy, log_ratios)
        return {"moments": moments}, counts
