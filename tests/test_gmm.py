"""The mixture kernels against SciPy, and the updates against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.base.arrays import ints
from asrkit.base.errors import AsrkitError
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import OneScene, StackedScorers
from asrkit.kernels.viterbi import Viterbi

from helpers import batch_of, random_mixtures

SIZES = [1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 16, 20, 21, 37]


def component_scores(mixtures, frames):
    scores = norm.logpdf(frames[:, None].astype(float), mixtures.means, np.sqrt(mixtures.variances)).sum(axis=2)
    return np.split(scores + np.log(mixtures.weights), mixtures.first[1:-1], axis=1)


@pytest.mark.parametrize(("frames", "dimension"), [(1, 1), (17, 13), (300, 39)])
def test_scores_equal_scipy(vector_path, frames, dimension):
    random = np.random.default_rng(frames)
    mixtures, batch = random_mixtures(random, SIZES, dimension), batch_of([random.normal(size=(frames, dimension))])
    expected = np.stack([logsumexp(scores, axis=1) for scores in component_scores(mixtures, batch.frames)], axis=1)
    scorer = mixtures.bind(batch).scorer
    np.testing.assert_allclose(scorer.table(), expected, rtol=1e-6, atol=1e-5)
    # A stack asks for one block at a time, as a search under a beam does.
    np.testing.assert_array_equal(OneScene(StackedScorers([scorer]), 0).table(), scorer.table())


def test_windows_may_start_anywhere_and_in_any_order(vector_path):
    random = np.random.default_rng(0)
    mixtures, batch = random_mixtures(random, [3], 5), batch_of([random.normal(size=(700, 5))])
    expected, scorer = logsumexp(component_scores(mixtures, batch.frames)[0], axis=1), mixtures.bind(batch).scorer
    # One state that loops at no cost, so a path's score is the sum over its frames.
    arcs = ints([1, 0, 0]), ints([0, 0, 2]), np.zeros(3, np.float32)
    search = Viterbi(Network(ints([0]), np.zeros(2, np.uint8), *arcs)).search
    for first, last in (250, 330), (3, 70), (505, 700), (255, 257), (0, 700):
        for beam in 10, np.inf:
            score = search(scorer, 1, 2, first, last, beam, 0, False)[3][-1]
            assert score == pytest.approx(expected[first:last].sum(), abs=1e-3)


def test_features_far_from_zero_do_not_cancel(vector_path):
    random = np.random.default_rng(0)
    mixtures, batch = random_mixtures(random, [4], 39), batch_of([random.normal(2000, size=(20, 39))])
    mixtures = replace(mixtures, means=mixtures.means + 2000)
    expected = logsumexp(component_scores(mixtures, batch.frames)[0], axis=1)
    np.testing.assert_allclose(mixtures.bind(batch).scorer.table()[:, 0], expected, atol=0.01)


@pytest.mark.parametrize("dimension", [2, 5, 20, 39, 45])
def test_moments_equal_numpy(vector_path, dimension):
    random = np.random.default_rng(dimension)
    mixtures, batch = random_mixtures(random, SIZES, dimension, 0.3), batch_of([random.normal(size=(70, dimension))])
    gamma = random.random((70, len(SIZES))) * (random.random((70, len(SIZES))) < 0.5)
    gamma[:, 2] = 0
    frame, state = np.nonzero(gamma)
    found = mixtures.bind(batch).accumulate(Occupancy.of(frame, state, gamma[frame, state], len(SIZES)))["moments"]
    shares = [
        softmax(scores, axis=1) * gamma[:, [s]] for s, scores in enumerate(component_scores(mixtures, batch.frames))
    ]
    x = batch.frames.astype(float)
    np.testing.assert_allclose(
        found, np.hstack(shares).T @ np.hstack([x, x * x, np.ones((70, 1))]), rtol=1e-4, atol=1e-4
    )


def one_dimensional(weights, means):
    column = np.array(means, float)[:, None]
    return GaussianMixtures(
        np.array([0, len(weights)]), np.array(weights), column, np.full_like(column, 4), np.array([0.5])
    )


def test_update_floors_variances_and_leaves_starved_components_alone():
    moments = np.array([[30.0, 130, 10], [20, 40, 10], [9, 81, 1], [0, 0, 0]])
    updated = one_dimensional([0.25] * 4, [7] * 4).updated({"moments": moments}, Update())
    assert updated.means[:, 0].tolist() == [3, 2, 7, 7]
    assert updated.variances[:, 0].tolist() == [4, 0.5, 4, 4]
    assert updated.weights == pytest.approx([10 / 21, 10 / 21, 1 / 21, 1e-5], rel=1e-4)


def test_variances_about_fixed_means():
    updated = one_dimensional([1.0], [1]).updated(
        {"moments": np.array([[30.0, 130, 10]])}, Update(update=("variances",))
    )
    assert (updated.means.item(), updated.variances.item()) == (1, 4 + (3 - 1) ** 2)


def test_the_variance_prior_pulls_small_components_to_the_average():
    moments = np.array([[0.0, 90, 90], [0, 110, 10]])
    updated = one_dimensional([0.5, 0.5], [0, 0]).updated({"moments": moments}, Update(variance_prior=10))
    assert updated.variances[:, 0] == pytest.approx([0.9 * 1 + 0.1 * 2, 0.5 * 11 + 0.5 * 2])


def test_splitting_takes_the_heaviest_and_drops_the_starved():
    grown = one_dimensional([0.3, 0.69999, 1e-5], [0, 10, 20]).grown(np.array([4]))
    assert sorted(grown.means[:, 0]) == pytest.approx([-0.4, 0.4, 9.6, 10.4])
    assert sorted(grown.weights) == pytest.approx([0.15, 0.15, 0.35, 0.35], abs=1e-4)


def test_repeated_splitting_gives_distinct_components():
    assert len(np.unique(one_dimensional([1.0], [0]).grown(np.array([8])).means.round(9))) == 8


def test_an_unknown_vector_path_is_refused(monkeypatch):
    monkeypatch.setenv("ASRKIT_SIMD", "neon9")
    with pytest.raises(AsrkitError, match="portable"):
        one_dimensional([1.0], [0]).bind(batch_of([np.zeros((1, 1))]))
