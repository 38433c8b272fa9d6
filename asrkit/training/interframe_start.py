"""A first inter-frame dependent density, from the alignments of any trained model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.interframe import InterframeMixtures
from asrkit.acoustic.model import Model
from asrkit.acoustic.product import Product
from asrkit.formats.archive import part
from asrkit.training.trainer import Trainer


def interframe_start(model: Model, trainer: Trainer, lags: Sequence[int], full: bool, variance_floor: float) -> Model:
    """The lags get equal weights, and each is fitted to all of a state's frames.

    The floor is that share of the variance of all frames, whose Gaussian a state keeps if it sees too few.
    """
    size = model.density.states, model.density.dimension
    blank = InterframeMixtures.independent(np.zeros(size), np.ones(size), np.ones(size[1]), lags, full)
    # With an exponent of zero, the new density collects statistics and leaves the alignments to the old one.
    statistics = trainer.expect(replace(model, density=Product.of([model.density, blank], [1, 0])))
    sums = part("density.1", statistics)

    mean, squares = sums["plain"].sum(axis=0) / sums["counts"][..., 0].sum()
    variance = np.where(squares - mean**2 > 1e-10 * np.maximum(1, mean**2), squares - mean**2, 1.0)
    means, variances = np.broadcast_to(mean, size), np.broadcast_to(variance, size)
    start = InterframeMixtures.independent(means, variances, variance_floor * variance, lags, full)
    # The blank components are equal, so each took an equal share of every frame. Each may have the whole of it.
    whole = {**sums, "pairs": sums["pairs"] * len(lags), "counts": sums["counts"] * (1, len(lags))}
    return replace(model, density=start.updated(whole, trainer.schedule), occupancy=statistics["occupancy"], tuned={})
