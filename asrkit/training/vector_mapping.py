"""The start of a switching model: any that has Gaussian mixtures, with bias means from stochastic vector mapping."""

import logging
from dataclasses import replace

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.acoustic.parts import Located
from asrkit.acoustic.switching import WIDEST, Mixtures, SwitchingMixtures, without_biases
from asrkit.clustering.conditions import Conditions
from asrkit.training.trainer import Trainer

log = logging.getLogger(__name__)


def with_biases(
    model: Model, place: Located[Mixtures], conditions: Conditions, bias_variance: float, trainer: Trainer
) -> Model:
    """The mixtures in that place get biases, whose means start at zero and take one EM step with all else held still.

    Any biases that they had are replaced.
    """
    clean = without_biases(place.density)
    density = SwitchingMixtures.unbiased(clean, conditions.sorter)
    statistics = trainer.expect(replace(model, density=place.replaced(density)))
    density = density.mapped(place.statistics(statistics), trainer.schedule.min_occupancy)
    size = np.sqrt(np.mean(density.bias_means**2 / clean.variances.mean(axis=0)))
    log.info("the biases shift the means by %.2f deviations (root mean square)", size)
    # Training may take a Gaussian's variance down to the floor.
    widest = np.minimum(bias_variance, WIDEST * np.minimum(clean.floor, clean.variances.min(axis=0)))
    variances = np.tile(widest, (conditions.labeller.classes, 1))
    density = replace(density, labeller=conditions.labeller, bias_variances=variances)
    return replace(model, density=place.replaced(density))
