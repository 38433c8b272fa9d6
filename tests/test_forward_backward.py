"""Forward-backward on graphs of many tiles, against the textbook's alpha and beta in the log domain."""

import numpy as np
import pytest

from asrkit.base.arrays import ints, starts_of
from asrkit.graph.gaps import Gaps
from asrkit.graph.unrolling import terms_of, unrolled
from asrkit.kernels.forward_backward import by_state, forward_backward
from asrkit.kernels.scorer import TableScorer

from helpers import lexicon_of, random_model

MODEL = random_model(np.random.default_rng(0), lexicon_of("x a b", "x c", "x d a c", "y b b d", "z c a"))
SENTENCES = ["xyzxy", "", "zxx"]  # a letter is a word


def textbook(graph, part, table, join):
    """The total, the posterior of each arc, and that of each emitting node at each frame."""
    source, target, weight = *graph.arcs[:2], graph.weights(MODEL.topology).astype(float)
    emitting, scores = len(graph.state), table[:, graph.state].astype(float)
    into = np.flatnonzero(target < emitting)
    nulls = np.flatnonzero(target >= emitting)
    nulls = nulls[np.argsort(target[nulls])]
    alpha, beta = np.full((2, len(table) + 1, len(graph.labels)), -np.inf)
    alpha[0, graph.starts[part]] = beta[-1, graph.finals[part]] = 0
    steps = weight[into] + scores[:, target[into]]
    for t, row in enumerate(alpha):
        if t:
            join.at(row, target[into], alpha[t - 1, source[into]] + steps[t - 1])
        for arc in nulls:
            row[target[arc]] = join(row[target[arc]], row[source[arc]] + weight[arc])
    for t, row in reversed(list(enumerate(beta))):
        if t < len(table):
            join.at(row, source[into], beta[t + 1, target[into]] + steps[t])
        for arc in nulls[::-1]:
            row[source[arc]] = join(row[source[arc]], row[target[arc]] + weight[arc])
    total, counts = alpha[-1, graph.finals[part]], np.zeros(len(weight))

    def posterior(score):
        return np.exp(score - total) if join is np.logaddexp else score > total - 1e-6

    counts[into] = posterior(alpha[:-1, source[into]] + steps + beta[1:, target[into]]).sum(axis=0)
    counts[nulls] = posterior(alpha[:, source[nulls]] + weight[nulls] + beta[:, target[nulls]]).sum(axis=0)
    return total, counts, posterior((alpha + beta)[1:, :emitting])


def kernel(graph, parts, tables, beam, viterbi=False):
    scorer, offsets = TableScorer(np.concatenate(tables)), ints(starts_of([len(table) for table in tables]))
    ends = graph.starts[parts], graph.finals[parts]
    found = forward_backward(graph.network(MODEL.topology), scorer, *ends, offsets, np.array([beam], float), viterbi)
    occupancy = np.zeros((offsets[-1], len(graph.state)))
    np.add.at(occupancy, found[3:5], found[5])
    return found[0], found[2], occupancy


def tables_of(lengths, scale):
    random = np.random.default_rng(1)
    return [random.normal(-70, scale, (length, MODEL.density.states)).astype(np.float32) for length in lengths]


@pytest.mark.parametrize(("scale", "beam", "gaps"), [(2, 250, False), (500, np.inf, False), (3, np.inf, True)])
def test_parts_in_any_order_equal_the_textbook(vector_path, scale, beam, gaps):
    graph, parts = MODEL.compile_transcripts(SENTENCES), [0, 0, 2, 1, 0]
    assert len(graph.state) > 100
    if gaps:
        graph = unrolled(graph, Gaps(form="block", prior=(0.7, 0.2, 0.1)), MODEL.density.states).graph
    tables = tables_of([50, 33, 21, 7, 26], scale)
    totals, counts, occupancies = zip(
        *(textbook(graph, part, table, np.logaddexp) for part, table in zip(parts, tables, strict=True)), strict=True
    )
    found = kernel(graph, parts, tables, beam)
    np.testing.assert_allclose(found[0], totals, atol=1e-4, rtol=0)
    np.testing.assert_allclose(found[1], sum(counts), atol=1e-4)
    np.testing.assert_allclose(found[2], np.concatenate(occupancies), atol=2e-5)


@pytest.mark.parametrize("form", ["block", "general", "skip", "restricted"])
@pytest.mark.parametrize(("longest", "penalty"), [(4, 0), (8, -750)])
def test_sums_of_powers_equal_the_gaps_spelt_out(vector_path, form, longest, penalty):
    """With the penalty, a gap into another word weighs less than a double can hold."""
    prior = np.random.default_rng(3).dirichlet(np.ones(longest + 1)) * (np.arange(longest + 1) != 2)
    gaps, states = Gaps(form=form, prior=tuple(prior), max_delay=longest + 1), MODEL.density.states
    graph, parts = MODEL.compile_transcripts(SENTENCES), [0, 0, 2, 1, 0, 2]
    offsets = ints(starts_of([40, 5, 21, 7, 0, 3]))
    scorer = TableScorer(np.random.default_rng(4).normal(-70, 3, (offsets[-1], states + 1)).astype(np.float32))

    def sums(graph, origin, moving, terms):
        spans = graph.starts[parts], graph.finals[parts], offsets
        totals, _, counts, frame, node, weight = forward_backward(
            graph.network(MODEL.topology, 1, penalty), scorer, *spans, np.array([np.inf]), False, terms=terms
        )
        transitions = np.bincount(graph.arcs.item + 1, counts[: len(graph.arcs.item)])[1:]
        occupancy = np.zeros((offsets[-1], origin.max() + 1))
        np.add.at(occupancy, (frame, origin[node]), weight)
        return totals, transitions, moving.move_counts(counts, gaps), occupancy

    spelt, terms = unrolled(graph, gaps, states), terms_of(graph, gaps)
    wanted = sums(spelt.graph, spelt.origin, spelt, None)
    assert wanted[2][:, 1:].sum() > 1
    for found, expected in zip(sums(graph, np.arange(len(graph.labels)), terms, terms), wanted, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=2e-4)


def test_viterbi_occupies_a_best_path(vector_path):
    graph, (table,) = MODEL.compile_transcripts(SENTENCES), tables_of([60], 4)
    total, arcs, nodes = textbook(graph, 0, table, np.maximum)
    totals, counts, occupancy = kernel(graph, [0], [table], 250, viterbi=True)
    assert totals[0] == pytest.approx(total, abs=1e-4)
    assert (counts <= arcs).all()
    assert np.array_equal((occupancy * nodes).sum(axis=1), np.ones(60))
    assert counts @ graph.weights(MODEL.topology) + (occupancy * table[:, graph.state]).sum() == pytest.approx(total)


@pytest.mark.parametrize("score", [-np.inf, np.nan, -1e30])
def test_a_frame_that_no_state_accepts_loses_its_own_utterance_alone(vector_path, score):
    graph, tables = MODEL.compile_transcripts(SENTENCES), tables_of([40, 40], 2)
    tables[0][17] = score
    totals, counts, occupancy = kernel(graph, [0, 0], tables, np.inf)
    total, expected, _ = textbook(graph, 0, tables[1], np.logaddexp)
    assert totals.tolist() == [-np.inf, pytest.approx(total, abs=1e-4)]
    assert not occupancy[:40].any()
    np.testing.assert_allclose(counts, expected, atol=1e-4)


@pytest.mark.parametrize("score", [-4e6, -1e8, -1e20])
def test_a_wild_frame_leaves_a_posterior(vector_path, score):
    graph, tables = MODEL.compile_transcripts(SENTENCES), tables_of([40], 2)
    tables[0][17] += score
    totals, _, occupancy = kernel(graph, [0], tables, np.inf)
    assert totals[0] == pytest.approx(textbook(graph, 0, tables[0], np.maximum)[0], rel=1e-4)
    np.testing.assert_allclose(occupancy.sum(axis=1), 1, atol=1e-5)


def test_visits_are_summed_by_state_and_frame():
    random = np.random.default_rng(2)
    frame, node = ints(np.repeat(np.arange(30)[::-1], 6)), ints(random.integers(12, size=180))
    weight, state, expected = random.random(180, np.float32), ints(random.integers(1, 5, size=12)), np.zeros((6, 30))
    np.add.at(expected, (state[node], frame), weight)
    starts, frames, weights, totals = by_state(frame, node, weight, state, 6)
    found = np.zeros_like(expected)
    found[np.repeat(np.arange(6), np.diff(starts)), frames] = weights
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(totals, expected.sum(axis=1))
    with pytest.raises(ValueError, match="no state"):
        by_state(frame, node, weight, state, 3)
