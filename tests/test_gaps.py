"""Asynchronous HMMs: search and forward-backward against the paper's block matrices."""

import math
from dataclasses import replace

import numpy as np
import pytest
from gaps_twin import dense, explicit, solve, spoken

from asrkit.acoustic.ensemble import Ensemble
from asrkit.acoustic.model import Search
from asrkit.frontend.known_gaps import written
from asrkit.graph.gaps import Gaps
from asrkit.graph.shapes import Layout
from asrkit.graph.topology import Silence
from asrkit.graph.words import word_loop
from asrkit.kernels.bridges import Bridges
from asrkit.kernels.delays import DelaySearch
from asrkit.search import gaps as gap_search
from asrkit.search.decoder import Decoder
from asrkit.search.nbest import best_paths
from asrkit.training.accumulate import accumulate

from helpers import batch_of, lexicon_of, random_mixtures, random_model, sample_frames

LEXICON = lexicon_of("ab a b", "ac a c", "d d", "eb e b c")
# Without silence there is one way through the null nodes between two states, so the best one is also their sum.
NO_SILENCE = Layout(silence=Silence(edge=None, between=()))
PRIOR = (0.6, 0.1, 0.05, 0.12, 0.03, 0.1)
FORMS = {
    "block": Gaps(form="block", prior=tuple(0.8**d for d in range(1, 16))),
    "general": Gaps(form="general", prior=PRIOR, max_delay=7),
    "skip": Gaps(form="skip", prior=PRIOR),
    "restricted": Gaps(form="restricted", prior=PRIOR),
    "timed": Gaps(form="timed"),
}
KNOWN = [[(4, 3)], [(0, 2), (7, 4), (8, 1)], [(3, 20), (14, 2)], []]
EXACT = Search(lm_weight=0.7, word_penalty=-0.5, beam=math.inf)
WEIGHTS = {"lm_weight": EXACT.lm_weight, "word_penalty": EXACT.word_penalty}


def lossy(features, known, sentences=None):
    batch = batch_of(features, sentences)
    tagged = [replace(u, tags={"gaps": written(gaps, 0.01)}) for u, gaps in zip(batch.utterances, known, strict=True)]
    return replace(batch, utterances=tagged)


def noise(random, frames=14):
    return [random.normal(scale=1.5, size=(frames, 2)).astype(np.float32) for _ in KNOWN]


def table(model, features):
    return model.density.bind(batch_of([features])).scorer.table()


def likelihood(model, sentence, features, known=(), viterbi=False):
    graph, batch = model.compile_transcripts([sentence]), lossy([features], [known], [sentence])
    return accumulate(model, graph, batch, np.array([math.inf]), viterbi).statistics["log_likelihood"]


@pytest.mark.parametrize("form", FORMS)
def test_likelihoods_equal_the_block_matrices(form):
    random, sentences = np.random.default_rng(1), [["ab", "d"], ["d", "eb", "d"], ["ac", "ac"], ["eb"]]
    model, features = replace(random_model(random, LEXICON), gaps=FORMS[form]), noise(random)
    wanted = [
        explicit(model, model.compile_transcripts([sentence]), table(model, frames), known)[0]
        for sentence, frames, known in zip(sentences, features, KNOWN, strict=True)
    ]
    batch = lossy(features, KNOWN, sentences)
    sums = accumulate(model, model.compile_transcripts(sentences), batch, np.array([math.inf])).statistics
    assert sums["log_likelihood"] == pytest.approx(sum(wanted), abs=1e-3)
    assert sums["occupancy"].sum() == pytest.approx(len(batch.frames), abs=1e-3)


@pytest.mark.parametrize("form", ["block", "general", "skip", "restricted"])
def test_best_paths_in_a_word_loop_equal_the_block_matrices(form, vector_path):
    random = np.random.default_rng(0)
    model = replace(random_model(random, LEXICON, NO_SILENCE, spread=1.5), gaps=FORMS[form])
    graph, features = model.compile(word_loop(list(LEXICON.entries))), noise(random)
    decoder, batch, crossed = Decoder(model, graph, EXACT), lossy(features, KNOWN), 0
    outcomes = zip(decoder.paths(batch, states=True), decoder.paths(batch), features, KNOWN, strict=True)
    for (path, _), (words, _), frames, known in outcomes:
        _, score, states = explicit(model, graph, table(model, frames), known, **WEIGHTS)
        delay, nodes = np.divmod(states, len(graph.state))
        assert path.scores[-1] == pytest.approx(score, abs=1e-3)
        assert graph.state[path.frame_nodes(graph)].tolist() == graph.state[nodes].tolist()
        assert words.nodes.tolist() == path.nodes[path.nodes >= len(graph.state)].tolist() and words.gaps == path.gaps
        jumps = [(t + 1, np.diff(delay)[t]) for t in np.flatnonzero(np.diff(delay))]
        if form == "general":
            assert list(path.gaps) == jumps
        elif form != "skip":
            assert [at for at, _ in path.gaps] == [at for at, _ in (jumps if form == "block" else known)]
        crossed += len(path.gaps)
    assert crossed


@pytest.mark.parametrize("form", ["interpolated", "log_interpolated", "timed"])
def test_a_gap_of_known_length_is_filled_between_its_neighbours(form):
    random = np.random.default_rng(2)
    model = replace(random_model(random, LEXICON, NO_SILENCE), gaps=Gaps(form=form))
    graph, features = model.compile(word_loop(list(LEXICON.entries))), noise(random)
    entry, A, exit = dense(graph, model.topology, **WEIGHTS)
    outcomes = Decoder(model, graph, EXACT).paths(lossy(features, KNOWN), states=True)
    for (path, _), frames, known in zip(outcomes, features, KNOWN, strict=True):
        arrived = np.insert(np.ones(len(frames), bool), [at for at, length in known for _ in range(length)], False)
        scores, times = table(model, frames).astype(float), (np.arange(len(arrived)), np.flatnonzero(arrived))
        if form == "interpolated":
            filled = np.log([np.interp(*times, row) for row in np.exp(scores.T)])
        else:
            filled = np.array([np.interp(*times, row) for row in scores.T]) * (arrived | (form != "timed"))
        _, score, nodes = solve(entry, [A] * (len(arrived) - 1), exit, filled.T[:, graph.state])
        assert path.scores[-1] == pytest.approx(score, abs=1e-3) and list(path.gaps) == known
        assert graph.state[path.frame_nodes(graph)].tolist() == graph.state[nodes[arrived]].tolist()


@pytest.mark.parametrize("form", [*FORMS, "interpolated"])
@pytest.mark.parametrize("search", [EXACT, replace(EXACT, beam=200)])
def test_without_delay_it_is_the_standard_hmm(form, search):
    random = np.random.default_rng(3)
    plain, features = random_model(random, LEXICON), noise(random, 30)
    model = replace(plain, gaps=Gaps(form=form, prior=(1.0, 1e-60, 1e-60), max_delay=4, beam=10))
    graph, batch = plain.compile(word_loop(list(LEXICON.entries))), lossy(features, [[]] * len(features))
    for (ours, _), (theirs, _) in zip(
        *(Decoder(m, graph, search).paths(batch, True) for m in (model, plain)), strict=True
    ):
        assert (ours.nodes.tolist(), ours.frames.tolist(), ours.gaps) == (
            theirs.nodes.tolist(),
            theirs.frames.tolist(),
            (),
        )
        assert ours.scores[-1] == pytest.approx(theirs.scores[-1], abs=1e-4)
    assert likelihood(model, ["ab", "d"], features[0]) == pytest.approx(likelihood(plain, ["ab", "d"], features[0]))


def distinct(random, gaps):
    """A model whose states cannot be mistaken for each other."""
    return replace(random_model(random, LEXICON, dimension=8, spread=6.0), gaps=gaps)


@pytest.mark.parametrize("form", ["block", "general", "skip", "restricted", "timed"])
def test_a_word_inside_a_gap_is_output_and_the_gap_is_reported(form):
    random = np.random.default_rng(4)
    model = distinct(random, Gaps(form=form, prior=(0.98, *[0.001] * 20), max_delay=20))
    frames, states = sample_frames(random, model, ["a", "b", "d", "e", "b", "c"])
    said = np.flatnonzero(np.isin(states, model.tying.leaves(model.topology.number["d"])))
    first, last = said[0] - 1, said[-1] + 2
    batch = lossy([np.delete(frames, np.arange(first, last), axis=0)], [[(first, last - first)]])
    graph = model.compile_transcripts([["ab", "d", "eb"]])
    ((transcript, problem),) = Decoder(model, graph, Search()).transcribe(batch, states=True)
    assert problem is None and transcript.text == ("ab", "d", "eb")
    assert [phone.label for phone in transcript.phones] == list("abdebc")
    (gap,), word = transcript.gaps, transcript.words[1]
    assert gap.time == word.start == word.end == pytest.approx(first / 100)
    assert gap.frames >= 2 and gap.duration == pytest.approx(gap.frames / 100)


def test_the_reported_length_is_the_likeliest_one():
    random = np.random.default_rng(5)
    model = distinct(random, Gaps(form="restricted", prior=(0, *random.dirichlet(np.full(25, 20.0)))))
    frames, graph = sample_frames(random, model, list("ebcabac"))[0], model.compile_transcripts([["eb", "ab", "ac"]])
    A = dense(graph, model.topology).A
    for length in (4, 9, 16):
        batch = lossy([np.delete(frames, np.arange(6, 6 + length), axis=0)], [[(6, length)]])
        ((path, _),) = Decoder(model, graph, replace(EXACT, word_penalty=0)).paths(batch, states=True)
        i, j = path.frame_nodes(graph)[5:7]
        weights = [a * np.linalg.matrix_power(A, k + 1)[i, j] for k, a in enumerate(model.gaps.prior)]
        assert path.gaps == ((6, np.argmax(weights)),)


def long_speech(random, model, words, gaps):
    frames = spoken(random, model, random.choice(list(LEXICON.entries), words))
    return np.delete(frames, random.integers(1, len(frames) - 6, gaps)[:, None] + np.arange(4), axis=0)


@pytest.mark.parametrize("form", ["block", "general", "skip"])
def test_beams_forgotten_bridges_and_collected_history_change_nothing(form, monkeypatch):
    random = np.random.default_rng(6)
    model = distinct(random, Gaps(form=form, prior=(0.995, *[0.001] * 5), max_delay=12))
    batch = batch_of([long_speech(random, model, 300, 1 if form == "block" else 2)])
    graph = model.compile(word_loop(list(LEXICON.entries)))
    ((exact, _),) = Decoder(model, graph, EXACT).paths(batch, states=True)
    monkeypatch.setattr(gap_search, "_KEPT_BRIDGES", 0)
    decoder = Decoder(model, graph, replace(EXACT, beam=1000))
    for _ in range(2):
        ((pruned, _),) = decoder.paths(batch, states=True)
        assert pruned.nodes.tolist() == exact.nodes.tolist() and pruned.gaps == exact.gaps
    # The path's own emissions account for all of its score but the transitions, which cannot add to it.
    emitted = table(model, batch.frames)[np.arange(len(batch.frames)), graph.state[exact.frame_nodes(graph)]].sum()
    assert emitted - 2 * len(batch.frames) < exact.scores[-1] < emitted


def test_a_retry_looks_deeper_into_a_gap():
    random = np.random.default_rng(9)
    model = distinct(random, Gaps(form="restricted", prior=(0, *[0.025] * 40), beam=30))
    graph, frames = model.compile_transcripts([["ab", "d", "ac", "d"]]), spoken(random, model, ["ab"])
    batch = lossy([frames], [[(len(frames), 20)]])
    # The three words that the last gap must hide cost more than its beam.
    ((exact, _),) = Decoder(model, graph, Search(word_penalty=-15, beam=math.inf)).paths(batch)
    ((path, problem),) = Decoder(model, graph, Search(word_penalty=-15, beam=100)).paths(batch)
    assert problem is None and path.nodes.tolist() == exact.nodes.tolist()
    assert path.scores[-1] == pytest.approx(exact.scores[-1], abs=0.01)


def test_only_what_the_beam_holds_is_expanded():
    random = np.random.default_rng(7)
    model = distinct(random, None)
    graph, layers = model.compile_transcripts([["ab", "eb"] * 200]), 41
    frames = spoken(random, model, ["ab", "eb"] * 200)
    bridges = Bridges(graph.network(model.topology), np.append(0, np.full(10, 0.1)), True, 40)
    weights = np.zeros(layers, np.float32), np.full(layers, -20, np.float32)
    kernel = DelaySearch(bridges, model.density.bind(batch_of([frames])).scorer, *weights)
    assert kernel.search(graph.starts[0], graph.finals[0], 0, len(frames), 100, 0, False, 40, 40)[0]
    assert kernel.pooled < layers * len(graph.state) / 16 / 50


@pytest.mark.parametrize("form", FORMS)
def test_scenes_and_lists_take_the_best_way_through_a_gap(form, vector_path):
    random = np.random.default_rng(8)
    plain = replace(random_model(random, LEXICON), gaps=FORMS[form])
    members = [plain.density, random_mixtures(random, plain.density.sizes, 2)]
    model, sentence = replace(plain, density=Ensemble(tuple(members), ("one", "two"))), ["ab", "d"]
    graph, features = plain.compile_transcripts([sentence]), noise(random)
    batch, search = lossy(features, KNOWN), Search(word_penalty=0, beam=math.inf, scene_beam=math.inf)
    exact = Decoder(model, graph, replace(search, scene_search="exact"))
    found = zip(
        exact.paths(batch), best_paths(exact, 2, batch), Decoder(model, graph, search).paths(batch), strict=True
    )
    for ((path, _), (listed,), (multiplex, _)), frames, known in zip(found, features, KNOWN, strict=True):
        alone = [replace(plain, density=density) for density in members]
        best = [likelihood(one, sentence, frames, known, viterbi=True) for one in alone]
        assert path.scores[-1] == pytest.approx(max(best), abs=1e-3) == listed.scores[-1]
        assert path.scenes[-1] == np.argmax(best) and path.gaps == listed.gaps
        assert len(listed.frame_nodes(graph)) == len(frames) == multiplex.frames[-1]
        assert min(best) - 10 < multiplex.scores[-1] < max(best) + 1e-3
        sums = [explicit(one, graph, table(one, frames), known)[0] for one in alone]
        assert likelihood(model, sentence, frames, known) == pytest.approx(np.logaddexp(*sums) - math.log(2), abs=1e-3)
