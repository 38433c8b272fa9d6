"""Compiled graphs against a plain spelling-out of every word string, pronunciation, silence and context."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from asrkit.acoustic.model import Search
from asrkit.base.errors import AsrkitError
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.shapes import Layout, Shape
from asrkit.graph.topology import Silence
from asrkit.graph.words import WordGraph, word_loop
from asrkit.search.decoder import Decoder
from asrkit.search.nbest import best_paths
from asrkit.training.accumulate import accumulate

from helpers import batch_of, lexicon_of, random_mixtures, random_model

TEE = Shape(states=1, arcs=(("enter", "exit", 0.3),))
SILENCES = [
    Silence(),
    Silence(edge=None, between=()),
    Silence(required=True, between=("sp",)),
    Silence(between=("sp", "sil")),
]


def toy_model(random, context, silence):
    spoken = ["w a", "x a b", "x b", "y a b c", "z a b", "z c c"]
    lexicon = Lexicon.of((s[0], Pronunciation(tuple(s.split()[1:]), -random.random())) for s in spoken)
    shapes = {"b": Shape(states=2, skip=0.2), "sil": Shape(states=1), "sp": TEE}
    shapes = {unit: shape for unit, shape in shapes.items() if unit in ("b", *silence.units)}
    model = random_model(random, lexicon, Layout(states=1, shapes=shapes, silence=silence))
    if context == "none":
        return model
    # Each state of a, b and c asks of one neighbour and then, if the answer is yes, of the other.
    tying, units, trees = model.tying, len(model.topology.units), np.arange(4)
    children = np.stack([np.stack([~(10 + trees), 2 * trees + 1], 1), np.stack([~(14 + trees), ~(18 + trees)], 1)], 1)
    tying = replace(
        tying,
        context=context,
        roots=np.concatenate([2 * trees, tying.roots[4:]]),
        side=(np.repeat(random.integers(2, size=4), 2) + np.arange(8)) % 2,
        members=random.random((8, units + 1)) < 0.55,
        children=children.reshape(8, 2),
        transparent=np.array([unit == "sp" for unit in model.topology.units]),
    )
    return replace(model, tying=tying, density=random_mixtures(random, [1] * 22, 2))


def toy_words(random):
    arcs = [(*random.integers(3, size=2), random.choice(list("wxyz")), -random.random()) for _ in range(6)]
    arcs += [(0, 1, "x", -0.1), (1, 2, None, -0.7), (0, 2, "y", -0.2)]
    return WordGraph.of("grammar", arcs, 0, {2: -0.3, **({0: -1.0} if random.random() < 0.5 else {})})


def sentences(graph, state, room):
    """Each way through the word graph with at most `room` words, as (words, log probability)."""
    if graph.final[state] > -np.inf:
        yield (), graph.final[state]
    for arc in np.flatnonzero(graph.source == state):
        said = (graph.words[graph.word[arc]],) if graph.word[arc] >= 0 else ()
        if len(said) <= room:
            for words, weight in sentences(graph, graph.target[arc], room - len(said)):
                yield said + words, weight + graph.log_probability[arc]


def spellings(model, words):
    """Each way to say the words, as (groups of units, log probability)."""
    silence = model.topology.silence
    edge = [(silence.edge,)] * bool(silence.edge) + [()] * (not silence.required)
    pause = [(unit,) for unit in silence.between] + [()] * ("sp" not in silence.between)
    slots = [[Pronunciation(units) for units in edge]]
    for index, word in enumerate(words):
        slots += [model.lexicon.entries[word], [Pronunciation(u) for u in (edge if index == len(words) - 1 else pause)]]
    for choice in itertools.product(*slots):
        yield [part.units for part in choice], sum(part.log_probability for part in choice)


def hmm_score(model, groups, table, add):
    """The frames under the units in a row, by the textbook recursion."""
    tying, topology = model.tying, model.topology
    groups = groups if tying.context == "word" else [sum(groups, ())]
    arrived = np.append(0.0, np.full(len(table), -np.inf))
    for group in groups:
        for index, unit in enumerate(group):
            before, after = (
                [topology.number[u] for u in side if u != "sp"] for side in (group[:index], group[index + 1 :])
            )
            triphone = [tying.boundary, *before][-1], topology.number[unit], [*after, tying.boundary][0]
            with np.errstate(divide="ignore"):
                moves = np.log(topology.matrices[topology.matrix[triphone[1]]])
            states = [tying.states(*np.array([[*triphone, p]]).T)[0] for p in range(len(moves) - 2)]
            alpha, left = np.full(len(moves), -np.inf), []
            for frame in range(len(table) + 1):
                alpha[0] = arrived[frame]
                onward = add.reduce(alpha[:, None] + moves)
                left.append(onward[-1])
                alpha[1:-1] = onward[1:-1] + table[min(frame, len(table) - 1), states]
            arrived = left
    return arrived[-1]


def string_scores(model, graph, table, add, lm_weight=1.0, penalty=0.0):
    scores = defaultdict(lambda: -np.inf)
    for words, language in sentences(graph, 0, len(table)):
        for groups, weight in spellings(model, words):
            if sum(unit != "sp" for group in groups for unit in group) <= len(table):
                score = lm_weight * language + penalty * len(words) + weight + hmm_score(model, groups, table, add)
                scores[words] = add(scores[words], score)
    return scores


@pytest.mark.parametrize("silence", SILENCES)
@pytest.mark.parametrize("context", ["none", "word", "cross"])
def test_search_and_sum_equal_the_spelt_out_strings(context, silence):
    for seed in range(2):
        random = np.random.default_rng([seed, len(context), SILENCES.index(silence)])
        model, words = toy_model(random, context, silence), toy_words(random)
        batch = batch_of([random.normal(size=(5 if silence.required else 4, 2))])
        table, graph = model.density.bind(batch).scorer.table(), model.compile(words)

        total = logsumexp(list(string_scores(model, words, table, np.logaddexp).values()))
        found = accumulate(model, graph, batch, np.array([np.inf])).statistics["log_likelihood"]
        assert found == pytest.approx(total, abs=1e-4)

        best = sorted(string_scores(model, words, table, np.maximum, 2, -0.5).items(), key=lambda item: -item[1])
        decoder = Decoder(model, graph, Search(lm_weight=2, word_penalty=-0.5, beam=math.inf))
        ((first, _),) = decoder.transcribe(batch)
        assert first.score == pytest.approx(best[0][1], abs=1e-4)
        listed = [decoder.transcript(batch, 0, path) for path in best_paths(decoder, 5, batch)[0]]
        assert [entry.score for entry in listed] == pytest.approx([s for _, s in best[:5] if s > -np.inf], abs=1e-4)
        for entry in (first, *listed):
            assert entry.score == pytest.approx(dict(best)[entry.text], abs=1e-4)


@pytest.mark.parametrize("context", ["none", "word", "cross"])
def test_transcripts_compiled_together_score_as_they_do_alone(context):
    random = np.random.default_rng(1)
    model, said = toy_model(random, context, SILENCES[3]), [("x", "w"), (), ("z", "z", "y"), ("w",)]
    batch = batch_of([random.normal(size=(9, 2)) for _ in said], said)
    table = model.density.bind(batch).scorer.table().reshape(len(said), 9, -1)
    expected = sum(
        logsumexp(
            [weight + hmm_score(model, groups, frames, np.logaddexp) for groups, weight in spellings(model, words)]
        )
        for words, frames in zip(said, table, strict=True)
    )
    sums = accumulate(model, model.compile_transcripts(said), batch, np.array([np.inf]))
    assert sums.statistics["log_likelihood"] == pytest.approx(expected, abs=1e-3)
    assert sums.statistics["occupancy"].sum() == pytest.approx(36, abs=1e-3)


def test_words_share_their_first_units():
    lexicon = lexicon_of(*(f"w{n} a b c {unit}" for n, unit in enumerate("defgh")))
    model = random_model(np.random.default_rng(0), lexicon, Layout(states=1, silence=SILENCES[1]))
    assert len(model.compile(word_loop(list(lexicon.entries))).state) == 3 + 5


def test_fewest_frames_takes_the_skips():
    model = toy_model(np.random.default_rng(0), "none", SILENCES[2])
    graph = model.compile_transcripts([("y", "z"), ()])
    assert [graph.fewest_frames(0), graph.fewest_frames(1)] == [1 + 3 + 2 + 1, 1]


def test_silence_that_is_spelt_out_at_an_edge_is_not_added_again():
    layout = Layout(states=1, shapes={"sil": Shape(states=1)}, silence=Silence(required=True, between=()))
    model = random_model(np.random.default_rng(0), lexicon_of("hush sil", "w a"), layout)
    graph = model.compile_transcripts([said.split() for said in ("w", "hush w", "w hush", "hush w hush", "w hush w")])
    assert [graph.fewest_frames(part) for part in range(5)] == [3, 3, 3, 3, 5]


def test_a_loop_that_needs_no_frame_is_refused():
    model = random_model(np.random.default_rng(0), lexicon_of("pause sp"), Layout(shapes={"sp": TEE}))
    with pytest.raises(AsrkitError, match="without consuming a frame"):
        model.compile(word_loop(["pause"]))


def test_further_arcs_take_their_probability_from_the_rest_of_the_row():
    matrix = Shape(arcs=(("1", "3", 0.2), ("enter", "exit", 0.3), ("2", "2", 0))).matrix(3, "sil")
    np.testing.assert_allclose(matrix[:3], [[0, 0.7, 0, 0, 0.3], [0, 0.48, 0.32, 0.2, 0], [0, 0, 0, 1, 0]])


def test_ties_join_runs_of_states_and_chain():
    layout = Layout(states=4, ties=(("b.3-4", "d.3-4"), ("e.4", "d.4")), silence=SILENCES[1])
    tying = layout.build(dict.fromkeys("bde", 3))[1]
    assert (~tying.roots).reshape(3, 4).tolist() == [[0, 1, 2, 3], [4, 5, 2, 3], [6, 7, 8, 3]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ties": (("a.1", "q.1"),)}, "'q', which is not a unit"),
        ({"ties": (("a.1-2", "sil.1"),)}, "different lengths"),
        ({"ties": (("a.1", "a.9"),)}, "has states 1 to 3"),
        ({"shapes": {"sill": Shape()}}, "Did you mean 'sil'"),
        ({"arcs": (("1", "2", 0),)}, "way from the entry to the exit"),
        ({"arcs": (("1", "2", 0.7), ("1", "3", 0.7))}, "sum to 1"),
        ({"arcs": (("1", "7", 0.1),)}, "only states 1 to 3"),
        ({"stay": 0.7, "skip": 0.3}, "less than 1"),
    ],
)
def test_impossible_topologies_are_refused(settings, message):
    with pytest.raises(AsrkitError, match=message):
        Layout(**settings).build({"a": 3})
