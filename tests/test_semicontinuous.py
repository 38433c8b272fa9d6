"""Semi-continuous HMMs against SciPy's densities, plain sums, and data sampled from a known model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.model import Model
from asrkit.acoustic.semicontinuous import SemicontinuousMixtures
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import read_archive, write_archive

from helpers import asrkit, batch_of, json_lines, lexicon_of, random_model, refusal


def random_density(random, states=5, size=11, dimension=6, full=True, top=11, spread=1.0):
    roots = random.normal(size=(size, dimension, 2 * dimension))
    covariances = (
        roots @ roots.transpose(0, 2, 1) / (2 * dimension) if full else random.uniform(0.5, 2, (size, dimension))
    )
    weights = TiedWeights(random.dirichlet(np.ones(size), states), np.arange(states), 0.0)
    means = random.normal(scale=spread, size=(size, dimension))
    return SemicontinuousMixtures(weights, means, covariances, np.full(dimension, 1e-4), top, 0.0)


def joint(density, frames):
    """(frames, states, Gaussians): log c N, and -inf outside each frame's likeliest."""
    gaussians = zip(density.means, density.covariances, strict=True)
    logs = np.array([multivariate_normal(mean, covariance).logpdf(frames) for mean, covariance in gaussians]).T
    logs[logs < np.sort(logs)[:, -density.top, None]] = -np.inf
    return logs[:, None] + np.log(density.weights.values)


def statistics_of(density, frames, gamma):
    frame, state = np.nonzero(gamma)
    occupancy = Occupancy.of(frame, state, gamma[frame, state], density.states)
    return density.bind(batch_of([frames])).accumulate(occupancy)


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize(
    ("size", "dimension", "top", "frames"),
    [(11, 6, 11, 70), (37, 39, 4, 129), (1, 1, 1, 64), (128, 3, 128, 9), (250, 3, 250, 9), (257, 3, 257, 9)],
)
def test_scores_are_sums_over_the_likeliest_gaussians(vector_path, full, size, dimension, top, frames):
    random = np.random.default_rng(size)
    density = random_density(random, 5, size, dimension, full, top, spread=0.5)
    density = replace(density, means=density.means + 3000)
    x = (random.normal(size=(frames, dimension)) + 3000).astype(np.float32)
    table = density.bind(batch_of([x])).scorer.table()
    np.testing.assert_allclose(table, logsumexp(joint(density, x), axis=2), rtol=1e-5, atol=1e-4)


def test_outliers_and_empty_batches_give_numbers(vector_path):
    density = random_density(np.random.default_rng(0), top=3)
    assert np.isfinite(density.bind(batch_of([np.full((3, 6), 1e14)])).scorer.table()).all()
    assert not statistics_of(density, np.zeros((0, 6)), np.zeros((0, 5)))["moments"].any()


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("dimension", [3, 8, 13])
def test_an_update_is_the_weighted_mean_and_covariance(vector_path, full, dimension):
    random = np.random.default_rng(1)
    density = random_density(random, 4, 5, dimension, full, top=3, spread=0.4)
    x, gamma = random.normal(size=(900, dimension)).astype(np.float32), random.dirichlet(np.ones(4), 900)
    new = density.updated(statistics_of(density, x, gamma), Update())

    logs = joint(density, x)
    shares = gamma[..., None] * np.exp(logs - logsumexp(logs, axis=2, keepdims=True))
    np.testing.assert_allclose(new.weights.values, shares.sum(axis=0) / gamma.sum(axis=0)[:, None], atol=1e-3)
    for g, weight in enumerate(shares.sum(axis=1).T):
        covariance = np.cov(x.T, aweights=weight, bias=True)
        np.testing.assert_allclose(new.means[g], np.average(x, axis=0, weights=weight), atol=2e-3)
        np.testing.assert_allclose(new.covariances[g], covariance if full else np.diag(covariance), atol=3e-3)


def test_training_recovers_the_model_that_made_the_data():
    random = np.random.default_rng(2)
    truth = random_density(random, 3, 4, 3, top=4, spread=3)
    state = random.integers(3, size=12_000)
    chosen = (random.random(len(state))[:, None] > truth.weights.values.cumsum(axis=1)[state]).sum(axis=1)
    noise = np.linalg.cholesky(truth.covariances)[chosen] @ random.normal(size=(len(state), 3, 1))
    x = truth.means[chosen] + noise[..., 0]

    density = replace(
        truth,
        weights=replace(truth.weights, values=np.full((3, 4), 0.25)),
        means=truth.means + random.normal(scale=0.5, size=(4, 3)),
        covariances=np.tile(np.eye(3), (4, 1, 1)),
    )
    likelihoods = []
    for _ in range(15):
        likelihoods.append(density.bind(batch_of([x])).scorer.table()[np.arange(len(x)), state].mean(dtype=float))
        density = density.updated(statistics_of(density, x, np.eye(3)[state]), Update())
    assert (np.diff(likelihoods) > -1e-5).all()
    np.testing.assert_allclose(density.weights.values, truth.weights.values, atol=0.03)
    np.testing.assert_allclose(density.covariances, truth.covariances, atol=0.15)


def test_covariances_are_drawn_to_their_diagonal_and_floored_in_every_direction():
    random = np.random.default_rng(3)
    density = replace(random_density(random, 1, 1, 2, top=1), floor=np.array([0.01, 0.04]))
    x = random.normal(size=(50, 1)) * [1, 2]
    statistics = statistics_of(density, x, np.ones((50, 1)))
    floored = density.updated(statistics, Update()).covariances[0]
    assert np.linalg.eigvalsh(floored / np.outer([0.1, 0.2], [0.1, 0.2]))[0] == pytest.approx(1)
    shrunk = replace(density, covariance_prior=50).updated(statistics, Update()).covariances[0]
    np.testing.assert_allclose(shrunk, np.cov(x.T, bias=True) * [[1, 0.5], [0.5, 1]], rtol=1e-5)
    kept = density.updated(statistics, Update(update=("weights",)))
    assert np.array_equal(kept.means, density.means) and np.array_equal(kept.covariances, density.covariances)


def test_a_rare_state_borrows_from_its_family():
    weights = TiedWeights(np.full((4, 2), 0.5), np.array([0, 0, 1, 2]), 10.0)
    values = weights.updated(np.array([[9e5, 1e5], [0, 10], [0, 1e6], [0, 0]]), Update()).values
    np.testing.assert_allclose(values[:, 0], [0.9, 0.45, 0, 0.5], atol=1e-3)
    assert values.min() > 0


def test_growing_splits_the_codebook_and_hardly_changes_the_scores():
    random = np.random.default_rng(4)
    density, batch = random_density(random, size=3, dimension=2, top=16), batch_of([random.normal(size=(50, 2))])
    grown = density.grown(np.array([3, 3, 7, 3, 3]))
    assert grown.sizes.tolist() == [7] * 5 and len(np.unique(grown.means, axis=0)) == 7
    assert np.median(abs(grown.bind(batch).scorer.table() - density.bind(batch).scorer.table())) < 0.1


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("covariances", np.negative),
        ("means", lambda means: means[1:]),
        ("weights.values", lambda values: values * 2),
        ("weights.family", lambda family: family - 1),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, name, change):
    random, path = np.random.default_rng(5), tmp_path / "model.npz"
    model = random_model(random, lexicon_of("a a"))
    replace(model, density=random_density(random, model.density.states)).save(path)
    Model.load(path)
    header, arrays = read_archive(path, "model", 1)
    write_archive(path, "model", 1, header, {**arrays, f"density.{name}": change(arrays[f"density.{name}"])})
    with pytest.raises(AsrkitError, match="damaged"):
        Model.load(path)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_semicontinuous_triphones_from_the_command_line(tones, tmp_path, covariance, monkeypatch):
    monkeypatch.setattr("asrkit.frontend.store.CHUNK_FRAMES", 1000)
    data = ["--data", tones / "feats/train"]
    asrkit("cluster", "phones", *data, "--model", tones / "model.npz", "--out", tmp_path / "tied.npz")
    start = ["init", "semicontinuous", *data, "--codebook", 24, "--top", 4, "--covariance", covariance]
    asrkit(*start, "--model", tmp_path / "tied.npz", "--out", tmp_path / "start.npz")
    for jobs in (1, 2):
        train = ["train", *data, "--model", tmp_path / "start.npz", "--passes", 2]
        asrkit(*train, "--jobs", jobs, "--out", tmp_path / f"{jobs}.npz")
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()

    model = Model.load(tmp_path / "1.npz")
    assert model.history[-1]["log_likelihood"] > model.history[-2]["log_likelihood"]
    families = [set(model.density.weights.family[model.tying.leaves(unit)]) for unit in range(model.tying.boundary)]
    assert [len(family) for family in families] == model.topology.sizes.tolist()
    asrkit("decode", "--model", tmp_path / "1.npz", "--data", tones / "feats/test", "--out", tmp_path / "hyp.txt")
    assert json_lines(asrkit("score", tones / "data/test", tmp_path / "hyp.txt", "--json"))[0]["wer"] < 5
    assert "Gaussian mixtures are needed" in refusal(
        *start, "--model", tmp_path / "1.npz", "--out", tmp_path / "again.npz"
    )
