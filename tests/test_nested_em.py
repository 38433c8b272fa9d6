"""Nested EM, on speech drawn from a model with gaps drawn from a prior."""

from dataclasses import replace

import numpy as np
import pytest
from gaps_twin import explicit, spoken

from asrkit.acoustic.density import Update
from asrkit.frontend.known_gaps import written
from asrkit.frontend.loss import gaps_of
from asrkit.graph.gaps import Gaps
from asrkit.graph.shapes import Layout
from asrkit.graph.topology import Silence
from asrkit.training.accumulate import accumulate
from asrkit.training.progress import maximise

from helpers import batch_of, lexicon_of, random_model

LEXICON = lexicon_of("ab a b", "cd c d", "ef e f")
PLANTED = np.array([0.94, 0.036, 0.006, 0.012, 0.006])
NO_BEAM = np.array([np.inf])


def truth(random):
    """Its states seldom repeat, so that the states which a gap hides tell its length."""
    model = random_model(random, LEXICON, Layout(silence=Silence(edge=None, between=())), dimension=6, spread=3.0)
    matrix = np.array([[0, 1, 0, 0], [0, 0.05, 0.95, 0], [0, 0, 0.05, 0.95], [0, 0, 0, 0]])
    return replace(model, topology=replace(model.topology, matrices=(matrix,) * len(model.topology.matrices)))


def corpus(random, model, gaps, count):
    sentences, features, tags = [], [], []
    for _ in range(count):
        sentences.append(np.roll(list(LEXICON.entries) * 2, random.integers(3)).tolist())
        frames = spoken(random, model, sentences[-1], stay=0.05)
        lost, time, delay = np.ones(len(frames), bool), 0, 0
        while time < len(frames):
            lost[time] = False
            room = {"block": 0 if delay else 4, "general": gaps.max_delay - delay}.get(gaps.form, 4)
            prior = PLANTED[: room + 1]
            missed = random.choice(len(prior), p=prior / prior.sum())
            missed *= time + missed + 1 < len(frames)
            time, delay = time + missed + 1, delay + missed
        features.append(frames[~lost])
        tags.append({"gaps": written(gaps_of(lost), 0.01)})
    batch = batch_of(features, sentences)
    return replace(batch, utterances=[replace(u, tags=tag) for u, tag in zip(batch.utterances, tags, strict=True)])


def start(form):
    return Gaps(form=form, prior=() if form == "timed" else (0.8, 0.05, 0.05, 0.05, 0.05), max_delay=5)


@pytest.mark.parametrize("form", ["block", "general", "skip", "restricted", "timed"])
def test_it_never_lowers_the_likelihood_and_recovers_the_prior_and_the_model(form):
    random = np.random.default_rng(0)
    true = truth(random)
    batch = corpus(random, true, start(form), 200)
    matrix = np.array([[0, 1, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 0]])
    model = replace(
        true,
        density=replace(true.density, means=true.density.means + random.normal(size=true.density.means.shape)),
        topology=replace(true.topology, matrices=(matrix,) * len(true.topology.matrices)),
        gaps=start(form),
    )
    graph, likelihoods = model.compile_transcripts([u.words for u in batch.utterances]), []
    for _ in range(7):
        sums = accumulate(model, graph, batch, np.array([40.0, np.inf]))
        assert not sums.problems
        likelihoods.append(sums.statistics["log_likelihood"])
        model = maximise(model, sums.statistics, Update())
    assert np.diff(likelihoods).min() > -1e-2 and likelihoods[-1] > likelihoods[0] + 1000
    assert np.abs(model.density.means - true.density.means).max() < 0.3
    assert np.abs(model.topology.probabilities - true.topology.probabilities).max() < 0.05
    if form != "timed":
        assert model.gaps.lengths == pytest.approx(PLANTED[1:] / PLANTED[1:].sum(), abs=0.08)
    if form in ("block", "general", "skip"):
        assert 1 - model.gaps.prior[0] == pytest.approx(1 - PLANTED[0], rel=0.2)


@pytest.mark.parametrize("form", ["block", "skip"])
def test_counts_are_the_gradient_of_the_explicit_likelihood(form):
    """The count of a parameter p is d log L / d log p, so this checks the transitions inside gaps too."""
    random = np.random.default_rng(1)
    model = replace(random_model(random, LEXICON), gaps=start(form))
    batch = batch_of([random.normal(size=(9, 2)).astype(np.float32)], [["ab", "ef"]])
    graph, scores = model.compile_transcripts([["ab", "ef"]]), model.density.bind(batch).scorer.table()
    counts, step = accumulate(model, graph, batch, NO_BEAM).statistics, 0.02

    def slope(changed):
        return np.subtract(*(explicit(changed(np.exp(h)), graph, scores)[0] for h in (step, -step))) / (2 * step)

    def with_prior(k):
        prior = np.array(model.gaps.prior)
        return lambda f: replace(model, gaps=replace(model.gaps, prior=tuple(prior * f ** (np.arange(5) == k))))

    def with_transition(number):
        def changed(factor):
            values = model.topology.probabilities * factor ** (np.arange(len(counts["transitions"])) == number)
            old = model.topology.matrices
            parts = np.split(values, np.cumsum([matrix.size for matrix in old])[:-1])
            new = tuple(part.reshape(matrix.shape) for part, matrix in zip(parts, old, strict=True))
            return replace(model, topology=replace(model.topology, matrices=new))

        return changed

    assert counts["gaps"][0] == pytest.approx([slope(with_prior(k)) for k in range(5)], abs=2e-3)
    used = np.unique(graph.arcs.item[graph.arcs.item >= 0])
    assert counts["transitions"][used] == pytest.approx([slope(with_transition(number)) for number in used], abs=2e-3)


def test_the_bounded_prior_is_the_most_likely_one():
    gaps = start("general")
    counts = replace(gaps, prior=tuple(PLANTED)).moves * np.array([500, 20, 300, 400, 900, 100])[:, None]
    assert gaps.updated(counts, 3).prior == pytest.approx(PLANTED, rel=1e-6)
    assert gaps.updated(counts / 1000, 3) == gaps
