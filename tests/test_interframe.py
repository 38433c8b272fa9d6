"""The inter-frame dependent density, against plain NumPy and on sampled autoregressive processes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.gmm import SLOWER
from asrkit.acoustic.interframe import InterframeMixtures
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.graph.shapes import Layout
from asrkit.graph.topology import Silence

from helpers import asrkit, batch_of, lexicon_of, random_mixtures, random_model, refusal, store

LAGS = (1, -2, 5, -20)
LENGTHS = (1, 0, 4, 70, 19, 0)


def random_interframe(random, states, dimension, lags=LAGS, full=False):
    size = states, len(lags), dimension
    span = dimension if full else 1
    return InterframeMixtures(
        np.array(lags),
        random.dirichlet(np.full(len(lags), 4.0), states),
        random.normal(scale=0.4 / np.sqrt(span), size=(*size, span)),
        random.normal(scale=0.3, size=size),
        random.uniform(0.8, 1.5, size),
        random.normal(size=(states, dimension)),
        random.uniform(0.5, 1.5, (states, dimension)),
        np.full(dimension, 1e-6),
    )


def random_batch(random, dimension, lengths=LENGTHS):
    return batch_of([random.normal(size=(length, dimension)) for length in lengths])


def matrix(density, state, n):
    rows = density.regression[state, n]
    return rows if rows.shape[1] > 1 else np.diag(rows[:, 0])


def components(density, batch):
    """(frames, states, lags): weighted log densities by the definition; and (frames, lags): whether z exists."""
    scores, present = [], []
    for index in range(len(batch.utterances)):
        frames = batch.features(index).astype(float)
        for t, x in enumerate(frames):
            present.append([0 <= t - lag < len(frames) for lag in density.lags])
            for state, n in np.ndindex(density.weights.shape):
                mean, variance = density.edge_means[state], density.edge_variances[state]
                if present[-1][n]:
                    mean = matrix(density, state, n) @ frames[t - density.lags[n]] + density.means[state, n]
                    variance = density.variances[state, n]
                scores.append(-0.5 * np.sum((x - mean) ** 2 / variance + np.log(2 * np.pi * variance)))
    return np.reshape(scores, (-1, *density.weights.shape)) + np.log(density.weights), np.array(present)


def dense(weights):
    frame, state = np.nonzero(weights)
    return Occupancy.of(frame, state, weights[frame, state], weights.shape[1])


def table(density, batch):
    return density.bind(batch).scorer.table()


@pytest.mark.parametrize(("dimension", "full"), [(1, False), (11, False), (11, True), (2, True), (20, True)])
def test_scores_follow_the_definition(vector_path, dimension, full):
    random = np.random.default_rng(0)
    density, batch = random_interframe(random, 3, dimension, full=full), random_batch(random, dimension)
    np.testing.assert_allclose(table(density, batch), logsumexp(components(density, batch)[0], axis=2), rtol=2e-5)


@pytest.mark.parametrize("full", [False, True])
def test_zero_regression_is_a_plain_gaussian(vector_path, full):
    random = np.random.default_rng(1)
    plain, batch = random_mixtures(random, [1] * 4, 5), random_batch(random, 5)
    density = InterframeMixtures.independent(plain.means, plain.variances, plain.floor, LAGS, full)
    expected = norm.logpdf(batch.frames[:, None], plain.means, np.sqrt(plain.variances)).sum(axis=2)
    np.testing.assert_allclose(table(density, batch), expected, rtol=1e-5)


def test_other_utterances_and_dropped_frames_have_no_effect():
    random = np.random.default_rng(2)
    density, frames = random_interframe(random, 2, 3), random.normal(size=(30, 3))
    loud = np.full((9, 3), 1e14)
    alone = table(density, batch_of([frames]))
    np.testing.assert_array_equal(table(density, batch_of([loud, frames, loud]))[9:-9], alone)
    with_gap = batch_of([frames]).keeping((np.arange(30) < 12) | (np.arange(30) >= 15))
    np.testing.assert_array_equal(table(density, with_gap), table(density, batch_of([frames[:12], frames[15:]])))


@pytest.mark.parametrize("full", [False, True])
def test_an_update_is_weighted_least_squares(vector_path, full):
    random = np.random.default_rng(3)
    density, batch = random_interframe(random, 2, 5, full=full), random_batch(random, 5, (3, 150, 0, 121))
    occupancy = random.uniform(size=(len(batch.frames), 2)) * (random.uniform(size=(len(batch.frames), 2)) > 0.2)
    found = density.updated(density.bind(batch).accumulate(dense(occupancy)), Update())

    scores, present = components(density, batch)
    shares, frames = occupancy[..., None] * softmax(scores, axis=2), batch.frames.astype(float)
    np.testing.assert_allclose(found.weights, shares.sum(axis=0) / occupancy.sum(axis=0)[:, None], rtol=1e-4)
    np.testing.assert_allclose(found.edge_means, occupancy.T @ frames / occupancy.sum(axis=0)[:, None], atol=1e-5)
    for state, n, d in np.ndindex(density.means.shape):
        t = np.flatnonzero(present[:, n])
        weight, z = shares[t, state, n], frames[t - LAGS[n]]
        design = np.column_stack([z if full else z[:, d], np.ones(len(t))]) * np.sqrt(weight)[:, None]
        solution, squares = np.linalg.lstsq(design, frames[t, d] * np.sqrt(weight), rcond=None)[:2]
        np.testing.assert_allclose([*found.regression[state, n, d], found.means[state, n, d]], solution, atol=1e-4)
        np.testing.assert_allclose(found.variances[state, n, d], squares[0] / weight.sum(), rtol=1e-3)


def test_a_heavy_prior_gives_every_state_the_pooled_regression():
    random = np.random.default_rng(4)
    density, batch = random_interframe(random, 2, 3, (1,), True), random_batch(random, 3, (200,))
    state = np.arange(200) % 2
    found = density.updated(density.bind(batch).accumulate(dense(np.eye(2)[state])), Update(variance_prior=1e9))
    shared = np.linalg.lstsq(np.hstack([batch.frames[:-1], np.eye(2)[state[1:]]]), batch.frames[1:], rcond=None)[0]
    np.testing.assert_allclose(found.regression[:, 0], [shared[:3].T] * 2, atol=1e-5)
    np.testing.assert_allclose(found.means[:, 0], shared[3:], atol=1e-5)


@pytest.mark.parametrize("full", [False, True])
def test_constant_values_and_starved_states_do_no_harm(full):
    random = np.random.default_rng(5)
    density, frames = random_interframe(random, 3, 3, (-1,), full), random.normal(size=(80, 3))
    frames[:, 1] = 7
    occupancy = np.zeros((80, 3))
    occupancy[:, 0], occupancy[40:42, 1] = 1, 1
    found = density.updated(density.bind(batch_of([frames])).accumulate(dense(occupancy)), Update(min_occupancy=0))
    np.testing.assert_allclose(found.regression[0, :, 1], 0, atol=1e-4)
    np.testing.assert_allclose(found.variances[0, :, 1], 1e-6)
    np.testing.assert_array_equal(found.regression[1:], density.regression[1:])
    np.testing.assert_array_equal(found.variances[1:], density.variances[1:])


@pytest.mark.parametrize("full", [False, True])
def test_ascent_follows_the_numerical_gradient(full):
    random = np.random.default_rng(6)
    density, batch = random_interframe(random, 2, 3, (1, -2), full), random_batch(random, 3, (9, 14))
    signed, rate, step = random.normal(size=(23, 2)), 1e-3, 1e-6
    moved = density.ascended(density.bind(batch).accumulate(dense(signed)), rate)

    def slope(**changed):
        values = [
            np.sum(signed * logsumexp(components(d, batch)[0], axis=2)) for d in (density, replace(density, **changed))
        ]
        return (values[1] - values[0]) / step

    one = np.zeros(density.means.shape)
    one[1, 1, 2] = step
    expected = rate * density.variances[1, 1, 2] * slope(means=density.means + one)
    assert (moved.means - density.means)[1, 1, 2] == pytest.approx(expected, rel=1e-3)
    expected = 2 * SLOWER * rate * slope(variances=density.variances * np.exp(2 * one))
    assert np.log(moved.variances / density.variances)[1, 1, 2] == pytest.approx(expected, rel=1e-3)
    expected = 2 * SLOWER * rate * slope(weights=softmax(np.log(density.weights) + one[..., 2], axis=1))
    assert np.diff(np.log(moved.weights / density.weights))[1, 0] == pytest.approx(expected, rel=1e-3)


def sampled_words(random, truth, count):
    """Utterances of a word with two states, whose frames follow the density."""
    for _ in range(count):
        frames = []
        for state in np.repeat([0, 1], random.integers(25, 50, 2)):
            n = np.searchsorted(np.cumsum(truth.weights[state]), random.random())
            mean, variance = truth.edge_means[state], truth.edge_variances[state]
            if len(frames) >= truth.lags[n]:
                mean = matrix(truth, state, n) @ frames[-truth.lags[n]] + truth.means[state, n]
                variance = truth.variances[state, n]
            frames.append(mean + np.sqrt(variance) * random.normal(size=truth.dimension))
        yield np.array(frames)


@pytest.mark.parametrize("regression", ["diagonal", "full"])
def test_em_recovers_an_autoregressive_process_and_its_lags(tmp_path, regression):
    random = np.random.default_rng(7)
    truth = random_interframe(random, 2, 4, (1, 3), regression == "full")
    own = np.eye(4) if regression == "full" else 1
    truth = replace(
        truth,
        weights=np.array([[0.7, 0.3], [0.35, 0.65]]),
        regression=0.3 * truth.regression + np.array([0.7, -0.7])[:, None, None] * own,
        means=truth.means + np.array([0, 2])[:, None, None],
        variances=0.3 * truth.variances,
    )
    data = ["--data", store(tmp_path / "data", list(sampled_words(random, truth, 150)), [["w"]] * 150), "--jobs", 1]
    random_model(random, lexicon_of("w w"), Layout(silence=Silence(edge=None, between=())), dimension=4).save(
        model := tmp_path / "model.npz"
    )
    asrkit("train", *data, "--model", model, "--out", model, "--gaussians", 1)
    asrkit("init", "interframe", *data, "--model", model, "--out", model, "--lags", "1,3,2", "--regression", regression)
    asrkit("train", *data, "--model", model, "--out", model, "--gaussians", 1, "--passes", 25)

    trained = Model.load(model)
    found = trained.density
    np.testing.assert_allclose(found.weights, np.pad(truth.weights, ((0, 0), (0, 1))), atol=0.03)
    np.testing.assert_allclose(found.regression[:, :2], truth.regression, atol=0.06)
    np.testing.assert_allclose(found.means[:, :2], truth.means, atol=0.15)
    np.testing.assert_allclose(found.variances[:, :2], truth.variances, rtol=0.12)
    assert np.diff([record["log_likelihood"] for record in trained.history[-25:]]).min() > -1e-4


@pytest.mark.parametrize(
    "damage",
    [
        {"lags": np.array([1, 0])},
        {"lags": np.array([1, 10**9])},
        {"lags": np.array([1.0, 2.0])},
        {"regression": np.zeros((2, 2, 3, 2))},
        {"edge_means": np.zeros((1, 3))},
        {"means": np.full((2, 2, 3), np.nan)},
        {"edge_variances": np.zeros((2, 3))},
    ],
)
def test_a_damaged_density_is_refused(tmp_path, damage):
    random = np.random.default_rng(8)
    model = random_model(random, lexicon_of("w w"), Layout(silence=Silence(edge=None, between=())), dimension=3)
    replace(model, density=replace(random_interframe(random, 2, 3, (1, 2)), **damage)).save(tmp_path / "model.npz")
    with pytest.raises(AsrkitError, match="damaged"):
        Model.load(tmp_path / "model.npz")


def test_the_command_spaces_lags_and_refuses_what_cannot_work(tones, tmp_path):
    command = ["init", "interframe", "--data", tones / "feats/train", "--out", tmp_path / "out.npz", "--model"]
    asrkit(*command, tones / "model.npz", "--lags", "1,-2", "--spacing", 3)
    assert Model.load(tmp_path / "out.npz").density.lags.tolist() == [3, -6]
    assert "would predict itself" in refusal(*command, tones / "model.npz", "--lags", "0,1")
    assert "none twice" in refusal(*command, tones / "model.npz", "--lags", "2,2")
    assert "not been trained" in refusal(*command, tones / "flat.npz", "--lags", 1)
