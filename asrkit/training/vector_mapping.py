"""The start of a switching model: a plain one, with bias means from stochastic vector mapping."""

import logging
from dataclasses import replace

import numpy as np

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.acoustic.switching import WIDEST, SwitchingMixtures
from asrkit.clustering.conditions import Conditions
from asrkit.formats.archive import part
from asrkit.training.trainer import Trainer

log = logging.getLogger(__name__)


def with_biases(
    model: Model, clean: GaussianMixtures, conditions: Conditions, bias_variance: float, trainer: Trainer
) -> Model:
    """The bias means start at zero and take one EM step, with `clean`, the model's mixtures, held still."""
    density = SwitchingMixtures.unbiased(clean, conditions.sorter)
    statistics = trainer.expect(replace(model, density=density))
    density = density.mapped(part("density", statistics), trainer.schedule.min_occupancy)
    size = np.sqrt(np.mean(density.bias_means**2 / clean.variances.mean(axis=0)))
    log.info("the biases shift the means by %.2f deviations (root mean square)", size)
    # Training may take a Gaussian's variance down to the floor.
    widest = np.minimum(bias_variance, WIDEST * np.minimum(clean.floor, clean.variances.min(axis=0)))
    variances = np.tile(widest, (conditions.labeller.classes, 1))
    return replace(model, density=replace(density, labeller=conditions.labeller, bias_variances=variances))
