"""The switching density against SciPy, against the plain density, and on frames drawn with known biases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.labeller import Labeller
from asrkit.acoustic.model import Model
from asrkit.acoustic.switching import SwitchingMixtures
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import read_archive, write_archive

from helpers import batch_of, lexicon_of, random_mixtures, random_model

SIZES = [1, 2, 3, 4, 8, 20]


def random_switching(random, clean, widest=1.0):
    labeller = Labeller("speech", random_mixtures(random, [3, 5], clean.dimension, 0.3))
    shape = (labeller.classes, clean.dimension)
    return SwitchingMixtures(clean, labeller, random.normal(scale=0.3, size=shape), widest * random.random(shape))


def random_occupancy(random, frames, states):
    gamma = random.random((frames, states)) * (random.random((frames, states)) < 0.5)
    frame, state = np.nonzero(gamma)
    return gamma, Occupancy.of(frame, state, gamma[frame, state], states)


def component_scores(density, batch):
    """For each state, (frames, components)."""
    clean, k = density.clean, density.labeller.classes_of(batch)
    means, variances = clean.means + density.bias_means[k, None], clean.variances + density.bias_variances[k, None]
    scores = norm.logpdf(batch.frames[:, None].astype(float), means, np.sqrt(variances)).sum(axis=2)
    return np.split(scores + np.log(clean.weights), clean.first[1:-1], axis=1)


@pytest.mark.parametrize(("frames", "dimension", "widest"), [(1, 1, 1), (17, 13, 1e-3), (90, 39, 1), (40, 39, 1e9)])
def test_scores_equal_scipy(vector_path, frames, dimension, widest):
    random = np.random.default_rng(frames)
    density = random_switching(random, random_mixtures(random, SIZES, dimension), widest)
    batch = batch_of([random.normal(size=(frames, dimension)) for _ in range(3)])
    expected = np.stack([logsumexp(scores, axis=1) for scores in component_scores(density, batch)], axis=1)
    np.testing.assert_allclose(density.bind(batch).scorer.table(), expected, rtol=2e-6, atol=2e-5)


def test_zero_biases_equal_the_plain_density(vector_path):
    random = np.random.default_rng(0)
    clean, batch = random_mixtures(random, SIZES, 13, 0.3), batch_of([random.normal(size=(300, 13))])
    zero = SwitchingMixtures.unbiased(clean, random_switching(random, clean).labeller)
    np.testing.assert_allclose(zero.bind(batch).scorer.table(), clean.bind(batch).scorer.table(), rtol=1e-6)
    occupancy = random_occupancy(random, 300, len(SIZES))[1]
    plain, switching = (d.updated(d.bind(batch).accumulate(occupancy), Update()) for d in (clean, zero))
    for name in ("weights", "means", "variances"):
        np.testing.assert_allclose(getattr(switching.clean, name), getattr(plain, name), atol=1e-4)
    assert not switching.bias_means.any() and not switching.bias_variances.any()


@pytest.mark.parametrize("dimension", [2, 39])
def test_an_em_step_equals_its_definition(vector_path, dimension):
    random = np.random.default_rng(dimension)
    density = random_switching(random, random_mixtures(random, SIZES, dimension, 0.1))
    batch = batch_of([random.normal(size=(20, dimension)) for _ in range(10)])
    gamma, occupancy = random_occupancy(random, 200, len(SIZES))
    updated = density.updated(density.bind(batch).accumulate(occupancy), Update(min_occupancy=0.5))

    clean, k = density.clean, density.labeller.classes_of(batch)
    share = np.hstack([softmax(s, axis=1) * gamma[:, [n]] for n, s in enumerate(component_scores(density, batch))])
    bias_mean, bias_variance = density.bias_means[k, None], density.bias_variances[k, None]
    total = clean.variances + bias_variance
    x = clean.means + clean.variances / total * (batch.frames[:, None] - clean.means - bias_mean)
    bias, doubt = batch.frames[:, None] - x, clean.variances * bias_variance / total

    def check(found_mean, found_variance, values, doubts, weights):
        mean = np.average(values, axis=0, weights=weights)
        np.testing.assert_allclose(found_mean, mean, atol=1e-4)
        np.testing.assert_allclose(found_variance, np.average((values - mean) ** 2 + doubts, 0, weights), atol=1e-4)

    fed = np.flatnonzero(share.sum(axis=0) > 0.6)
    assert len(fed) > 20 and len(set(k)) > 2
    for g in fed:
        check(updated.clean.means[g], updated.clean.variances[g], x[:, g], doubt[:, g], share[:, g])
    for c in np.flatnonzero(np.bincount(k, gamma.sum(axis=1)) > 0.6):
        values, doubts = (array[k == c].reshape(-1, dimension) for array in (bias, doubt))
        check(updated.bias_means[c], updated.bias_variances[c], values, doubts, share[k == c].ravel())


def planted(random, bias_variances):
    """A true density whose three classes lie far apart in the last dimension, frames from it, and their states."""
    clean = replace(random_mixtures(random, [1, 2, 1, 2], 3), floor=np.full(3, 1e-3))
    means = np.array([[1.0, -2, -30], [-1.5, 0.5, 0], [0.5, 1.5, 30]])
    speech = GaussianMixtures(np.array([0, 3]), np.full(3, 1 / 3), means, np.full((3, 3), 9.0), clean.floor)
    true = SwitchingMixtures(clean, Labeller("speech", speech), means, np.array(bias_variances, float))
    component, k = random.choice(6, 30_000, p=clean.weights / 4), random.integers(3, size=30_000)
    frames = random.normal(clean.means[component], np.sqrt(clean.variances[component]))
    frames += random.normal(means[k], np.sqrt(true.bias_variances[k]))
    state = np.searchsorted(clean.first, component, "right") - 1
    return true, batch_of([frames]), Occupancy.of(np.arange(30_000), state, np.ones(30_000), 4), state


def test_vector_mapping_recovers_planted_bias_means():
    true, batch, occupancy, _ = planted(np.random.default_rng(0), np.zeros((3, 3)))
    density = SwitchingMixtures.unbiased(true.clean, true.labeller)
    for _ in range(8):
        density = density.mapped(density.bind(batch).accumulate(occupancy), 3)
    np.testing.assert_allclose(density.bias_means, true.bias_means, atol=0.05)


def test_joint_em_climbs_and_recovers_planted_bias_variances():
    random = np.random.default_rng(1)
    true, batch, occupancy, state = planted(random, [[0.2, 3, 1], [2, 0.5, 0.3], [1, 1, 2]])
    density = replace(true, bias_means=true.bias_means + random.normal(size=(3, 3)), bias_variances=np.ones((3, 3)))
    likelihoods = []
    for _ in range(40):
        emissions = density.bind(batch)
        likelihoods.append(emissions.scorer.table()[np.arange(len(state)), state].mean(dtype=float))
        density = density.updated(emissions.accumulate(occupancy), Update())
    assert np.diff(likelihoods).min() > -1e-6
    # What all classes share could as well belong to the mixtures, so only the differences between them are known.
    for found, wanted, tolerance in (
        (density.bias_means, true.bias_means, 0.08),
        (density.bias_variances, true.bias_variances, 0.2),
    ):
        np.testing.assert_allclose(found - found.mean(axis=0), wanted - wanted.mean(axis=0), atol=tolerance)


def test_biases_keep_what_is_not_to_be_updated():
    random = np.random.default_rng(2)
    density, batch = random_switching(random, random_mixtures(random, [2], 2)), batch_of([random.normal(size=(99, 2))])
    statistics = density.bind(batch).accumulate(random_occupancy(random, 99, 1)[1])
    for update, kept, moved in (("means", "variances", "means"), ("variances", "means", "variances")):
        updated = density.updated(statistics, Update(update=(update,)))
        assert np.array_equal(getattr(updated, f"bias_{kept}"), getattr(density, f"bias_{kept}"))
        assert not np.array_equal(getattr(updated, f"bias_{moved}"), getattr(density, f"bias_{moved}"))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("bias_means", lambda array: array[1:], "do not fit the classes"),
        ("bias_means", lambda array: array * np.nan, "not a number"),
        ("bias_variances", lambda array: -array, "out of range"),
        ("labeller.speech.first", lambda array: array + 1, "do not fit"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, name, change, message):
    random, path = np.random.default_rng(3), tmp_path / "model.npz"
    model = random_model(random, lexicon_of("a a"))
    model = replace(model, density=random_switching(random, model.density))
    model.save(path)
    batch = batch_of([random.normal(size=(9, 2))])
    assert np.array_equal(*(m.density.bind(batch).scorer.table() for m in (model, Model.load(path))))
    header, arrays = read_archive(path, "model", 1)
    write_archive(path, "model", 1, header, {**arrays, f"density.{name}": change(arrays[f"density.{name}"])})
    with pytest.raises(AsrkitError, match=message):
        Model.load(path)
