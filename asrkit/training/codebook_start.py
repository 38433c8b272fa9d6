"""A first semi-continuous model, from a trained model of Gaussian mixtures."""

from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from asrkit.acoustic.density import Density, Update
from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.acoustic.parts import mixtures_in
from asrkit.acoustic.product import Product
from asrkit.acoustic.semicontinuous import SemicontinuousMixtures
from asrkit.acoustic.switching import without_biases
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.base.randomness import generator
from asrkit.base.settings import Settings, setting
from asrkit.clustering.likelihood import gaussian_of
from asrkit.formats.archive import part
from asrkit.training.trainer import Trainer

Kind = TypeVar("Kind", bound=Density)
_ROUNDS = 10


class CodebookSettings(Settings):
    codebook: int = setting(256, "The number of Gaussians.", ge=1, le=4096)
    covariance: Literal["full", "diagonal"] = setting("full", "The form of their covariances.")
    top: int = setting(16, "Score a frame with this many of them: the likeliest.", ge=1, le=4096)
    covariance_prior: float = setting(
        100.0, "Training draws a full covariance towards its diagonal, as if by this many frames.", ge=0, le=1e9
    )
    weight_prior: float = setting(
        20.0, "Training draws a state's weights towards its phone's, as if by this many frames.", ge=0, le=1e9
    )


def codebook_start(model: Model, trainer: Trainer, settings: CodebookSettings) -> Model:
    """The model's Gaussians are merged into a codebook, which is then estimated once from the model's alignments."""
    mixtures = without_biases(mixtures_in(model.density, "a codebook").density)
    seen = np.ones(mixtures.states) if model.occupancy is None else model.occupancy + 1
    while len(mixtures.weights) < settings.codebook:
        mixtures = mixtures.grown(2 * mixtures.sizes)
    state = np.repeat(np.arange(mixtures.states), mixtures.sizes)
    means, variances, cluster = _merged(mixtures, seen[state] * mixtures.weights, settings.codebook)

    weights = TiedWeights.even(model.tying, mixtures.states, settings.codebook, settings.weight_prior)
    own = np.zeros_like(weights.values)
    np.add.at(own, (state, cluster), mixtures.weights)
    weights = replace(weights, values=(weights.values + own / own.sum(axis=1, keepdims=True)) / 2)
    covariances = variances[:, :, None] * np.eye(mixtures.dimension) if settings.covariance == "full" else variances
    start = SemicontinuousMixtures(weights, means, covariances, mixtures.floor, settings.top, settings.covariance_prior)
    return replace(model, density=fitted(start, model, trainer), tuned={})


def fitted(density: Kind, guide: Model, trainer: Trainer) -> Kind:
    """A density for the guide's states, re-estimated once from the guide's occupancies."""
    guide.lexicon.require_words(trainer.source.utterances)
    statistics = trainer.expect(replace(guide, density=Product.of([guide.density, density], [1, 0])))
    return density.updated(part("density.1", statistics), Update())


def _merged(mixtures: GaussianMixtures, counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """k-means over Gaussians, where each joins the cluster under which its frames are likeliest.

    Returns the clusters' means and variances, and each Gaussian's cluster.
    """
    moments = np.hstack([mixtures.means, mixtures.means**2 + mixtures.variances, np.ones((len(counts), 1))])
    seeds = generator("codebook").choice(len(counts), size, replace=False, p=counts / counts.sum())
    means, variances = mixtures.means[seeds], mixtures.variances[seeds]
    for _ in range(_ROUNDS):
        constant = (means**2 / variances + np.log(variances)).sum(axis=1, keepdims=True)
        cluster = (moments @ np.hstack([-2 * means / variances, 1 / variances, constant]).T).argmin(axis=1)
        pooled = np.zeros((size, moments.shape[1]))
        np.add.at(pooled, cluster, moments * counts[:, None])
        used = pooled[:, -1] > 0
        means[used], variances[used] = gaussian_of(pooled[used])
        variances = np.maximum(variances, mixtures.floor)
    return means, variances, cluster
