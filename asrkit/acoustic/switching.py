"""The segmental switching linear Gaussian density (SSLGHMM) of Zhu, Huo and Wu.

A frame is y = x + b. The clean frame x comes from a state's mixture, and the bias b from the Gaussian of the frame's
class k, which a labeller gives. So p(y | state, k) is the sum over g of weight[g] N(y; mean[g] + bias mean[k],
variance[g] + bias variance[k]).

With e = y less both means and v the sum of both variances, either part has the posterior mean m + s e / v and the
posterior variance s - s^2 / v, where m and s are its own mean and variance. The sums of e / v and of (e / v)^2 - 1 / v
therefore give both EM and the gradient.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update
from asrkit.acoustic.gmm import SLOWER, GaussianMixtures, limited
from asrkit.acoustic.labeller import Labeller
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.switching import BiasedMixtures, SwitchingScorer

# A bias variance is at most this many times a Gaussian's, which keeps the kernel within the range of a float.
WIDEST = 1e12


@dataclass(frozen=True)
class SwitchingMixtures(Density):
    """A bias variance of zero stays zero, and its mean then stays where it is under EM."""

    kind = "switching"

    clean: GaussianMixtures
    labeller: Labeller
    bias_means: np.ndarray  # (classes, dimension)
    bias_variances: np.ndarray

    @classmethod
    def unbiased(cls, clean: GaussianMixtures, labeller: Labeller) -> Self:
        """The same density as `clean`."""
        return cls(clean, labeller, *np.zeros((2, labeller.classes, clean.dimension)))

    @property
    def dimension(self) -> int:
        return self.clean.dimension

    @property
    def sizes(self) -> np.ndarray:
        return self.clean.sizes

    @cached_property
    def packed(self) -> BiasedMixtures:
        clean = self.clean
        return BiasedMixtures(
            clean.first, clean.weights, clean.means, clean.variances, self.bias_means, self.bias_variances
        )

    def bind(self, batch: Batch) -> "_Emissions":
        return _Emissions(self, batch)

    def _clean_statistics(self, statistics: Statistics) -> Statistics:
        """The expected moments of x, by which the mixtures train as if they had seen it."""
        slope, curve, count = np.split(statistics["components"], [self.dimension, 2 * self.dimension], axis=1)
        means, variances = self.clean.means, self.clean.variances
        error = variances * slope
        second = count * (means**2 + variances) + 2 * means * error + variances**2 * curve
        return {"moments": np.hstack([count * means + error, second, count])}

    def _class_sums(self, statistics: Statistics) -> list[np.ndarray]:
        """Of e / v, (e / v)^2 - 1 / v and 1 / v, each (classes, dimension); and the counts (classes, 1)."""
        return np.split(statistics["classes"], self.dimension * np.arange(1, 4), axis=1)

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        """Joint EM. `means` and `variances` name those of the biases too."""
        slope, curve, _, count = self._class_sums(statistics)
        variances = self.bias_variances
        share = (count >= max(settings.min_occupancy, 1e-6)) / np.maximum(count, 1e-6)
        step = share * variances * slope * ("means" in settings.update)
        if "variances" in settings.update:
            variances = np.maximum(variances + share * variances**2 * curve - step**2, 0)
        clean = self.clean.updated(self._clean_statistics(statistics), settings)
        return replace(self, clean=clean, bias_means=self.bias_means + step, bias_variances=variances)

    def mapped(self, statistics: Statistics, min_occupancy: float) -> Self:
        """One EM step of stochastic vector mapping: the likeliest bias means, if all else stays as it is."""
        slope, _, precision, count = self._class_sums(statistics)
        step = np.divide(slope, precision, out=np.zeros_like(slope), where=count >= max(min_occupancy, 1e-3))
        return replace(self, bias_means=self.bias_means + step)

    def gradient(self, statistics: Statistics) -> tuple[np.ndarray, ...]:
        """That of the mixtures, and then by the bias means and the log bias deviations."""
        slope, curve, _, _ = self._class_sums(statistics)
        return *self.clean.gradient(self._clean_statistics(statistics)), slope, self.bias_variances * curve

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """Bias means move in units of a typical Gaussian's deviation: their own may be far too small to move by."""
        slope, curve, _, _ = self._class_sums(statistics)
        typical = np.sqrt(1 / np.mean(1 / self.clean.variances, axis=0))
        return replace(
            self,
            clean=self.clean.ascended(self._clean_statistics(statistics), rate),
            bias_means=self.bias_means + typical * limited(rate * typical * slope),
            bias_variances=self.bias_variances * np.exp(2 * limited(SLOWER * rate * self.bias_variances * curve)),
        )

    def grown(self, sizes: np.ndarray) -> Self:
        return replace(self, clean=self.clean.grown(sizes))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, labeller = self.labeller.stored()
        arrays = {**nested("clean", self.clean.stored()[1]), **nested("labeller", labeller)}
        return {"labeller": header}, {**arrays, "bias_means": self.bias_means, "bias_variances": self.bias_variances}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        clean = GaussianMixtures.restore({}, part("clean", arrays))
        labeller = Labeller.restore(header["labeller"], part("labeller", arrays))
        means, variances = arrays["bias_means"], arrays["bias_variances"]
        require(labeller.speech.dimension == clean.dimension, "the labeller does not fit the mixtures")
        require(means.shape == variances.shape == labeller.speech.means.shape, "the biases do not fit the classes")
        require(np.isfinite(means).all(), "a bias is not a number")
        within = (variances >= 0) & (variances <= WIDEST * clean.variances.min(axis=0))
        require(within.all(), "a bias variance is out of range")
        return cls(clean, labeller, means, variances)


Mixtures = GaussianMixtures | SwitchingMixtures


def without_biases(mixtures: Mixtures) -> GaussianMixtures:
    return mixtures.clean if isinstance(mixtures, SwitchingMixtures) else mixtures


class _Emissions(Emissions):
    scorer: SwitchingScorer

    def __init__(self, density: SwitchingMixtures, batch: Batch) -> None:
        self.scorer = SwitchingScorer(density.packed, batch.frames, density.labeller.classes_of(batch))
        self.components = len(density.clean.weights)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        return self.accumulate_scenes(occupancy, np.zeros((1, self.components)))[0]

    def accumulate_scenes(self, occupancy: Occupancy, log_ratios: np.ndarray) -> tuple[Statistics, np.ndarray]:
        components, classes, counts = self.scorer.slopes(*occupancy, log_ratios)
        return {"components": components, "classes": classes}, counts
