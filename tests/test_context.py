"""Context-dependent densities: the phone recogniser's label scores, the clusters, the product and its weights."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from scipy.special import logsumexp, rel_entr

from asrkit.acoustic.context import ContextLabels, ContextProduct, PhoneRecogniser
from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.clustering.state_clusters import furthest_neighbours, state_labels, symmetric_divergences
from asrkit.corpus.data import read_corpus
from asrkit.formats.archive import read_archive, write_archive
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.tying import LEFT, RIGHT, Tying
from asrkit.graph.words import phrase_list, word_loop
from asrkit.search.alignment import align
from asrkit.search.decoder import Decoder
from asrkit.training.phone_recogniser import phone_recogniser
from asrkit.training.schedule import Schedule
from asrkit.training.state_weights import Biphones, Gradient, ascend_weights, weight_gradient
from asrkit.training.trainer import Trainer

from helpers import (
    TONE_WORDS,
    asrkit,
    batch_of,
    json_lines,
    lexicon_of,
    random_model,
    refusal,
    sample_frames,
    store,
    write,
)


def small_system(seed=0, beam=np.inf, sharpness=1.0):
    """A random word recogniser, and labels for it from another random model."""
    random = np.random.default_rng(seed)
    phones = random_model(random, lexicon_of("a a", "b b", "c c"))
    words = random_model(random, lexicon_of("ab a b", "ca c a"), spread=2)
    label, search = np.arange(phones.density.states) % 4, Search(lm_weight=2, word_penalty=-1, beam=beam)
    recogniser = PhoneRecogniser.of(phones, word_loop(["a", "b", "c"]), search, label, sharpness)
    states = words.density.states
    return (
        random,
        words,
        ContextLabels(recogniser, TiedWeights(random.dirichlet(np.ones(4), states), np.arange(states), 0)),
    )


def label_scores_by_matrices(recogniser, frames):
    """(frames, labels): equations 10 and 11, with a dense matrix of the best ways from one node to the next."""
    emitting, size = len(recogniser.state), recogniser.nodes
    arcs = np.full((size, size), -np.inf)
    np.maximum.at(arcs, (recogniser.source, recogniser.target), recogniser.weight)
    for null in range(emitting, size):
        arcs = np.maximum(arcs, arcs[:, null, None] + arcs[null])
    rows, earlier, arriving = [], 0.0, arcs[recogniser.start, :emitting]
    for densities in recogniser.density.bind(batch_of([frames])).scorer.table():
        scores = arriving + densities[recogniser.state]
        scores[scores < scores.max() - recogniser.beam] = -np.inf
        flattened = scores.max() + recogniser.sharpness * (scores - scores.max())
        by_state = np.bincount(recogniser.state, np.exp(flattened - earlier), len(recogniser.label))
        rows.append([by_state[recogniser.label == label].mean() for label in range(recogniser.labels)])
        earlier, arriving = logsumexp(flattened), (scores[:, None] + arcs[:emitting, :emitting]).max(axis=0)
    return np.array(rows)


@pytest.mark.parametrize(("beam", "sharpness"), [(np.inf, 1), (4, 1), (10, 0.3)])
def test_the_factor_is_that_of_the_equations(vector_path, beam, sharpness):
    random, _, labels = small_system(1, beam, sharpness)
    utterances = [random.normal(size=(length, 2)) for length in (90, 0, 1, 40)]
    expected = np.vstack([label_scores_by_matrices(labels.recogniser, x) for x in utterances if len(x)])
    share, level = labels.recogniser.scores(batch_of(utterances))
    np.testing.assert_allclose((share * np.exp(level)).T, expected, rtol=1e-3, atol=1e-12)
    table = replace(labels, offset=2.0).bind(batch_of(utterances)).scorer.table()
    np.testing.assert_allclose(table, np.log(expected @ labels.weights.values.T) + 2, atol=1e-3)


def test_later_frames_leave_earlier_label_scores_unchanged():
    random, _, labels = small_system(beam=20)
    frames = random.normal(size=(100, 2))
    changed = np.vstack([frames[:37], random.normal(size=(20, 2))])
    first, second, alone = (labels.bind(batch_of([x])).scorer.table() for x in (frames, changed, frames[1:]))
    assert np.array_equal(first[:37], second[:37]) and not np.allclose(first[37], second[37])
    assert not np.allclose(first[2], alone[1]), "the past does count"


def test_the_search_starts_again_after_a_dead_end():
    random, _, labels = small_system()
    once = [np.array(values) for values in ([0], [1], [0], [0.0])]
    recogniser = PhoneRecogniser(labels.recogniser.density, labels.recogniser.label, *once, 1, 10.0, 1.0)
    batch = batch_of([random.normal(size=(5, 2))])
    np.testing.assert_allclose(recogniser.scores(batch)[1], recogniser.density.bind(batch).scorer.table()[:, 0])


def test_label_probabilities_are_re_estimated_by_their_posteriors():
    random, _, labels = small_system()
    frames, gamma = random.normal(size=(200, 2)), random.dirichlet(np.ones(labels.states), 200)
    frame, state = np.nonzero(gamma)
    statistics = labels.bind(batch_of([frames])).accumulate(Occupancy.of(frame, state, gamma.ravel(), labels.states))
    terms = label_scores_by_matrices(labels.recogniser, frames)[:, None] * labels.weights.values
    counts = np.einsum("ts,tsl->sl", gamma, terms / terms.sum(axis=2, keepdims=True))
    new = labels.updated(statistics, Update()).weights.values
    np.testing.assert_allclose(new, counts / counts.sum(axis=1, keepdims=True), atol=1e-3)


def test_labels_supply_what_the_word_recogniser_does_not_know(tmp_path):
    """Speech is sampled from the phone recogniser. The word recogniser starts with all its phones alike."""
    random, lexicon = np.random.default_rng(0), lexicon_of("ab a b", "ac a c", "cb c b")
    truth = random_model(random, lexicon, dimension=4, spread=2)
    sentences = [[word] for word in random.choice(list(lexicon.entries), 200).tolist()]
    spoken = [sample_frames(random, truth, ["sil", *word, "sil"])[0] for (word,) in sentences]
    source = StoredFeatures(store(tmp_path / "train", spoken[:140], sentences[:140]))
    phones = phone_recogniser(truth, source.utterances)
    label = np.arange(truth.density.states)
    recogniser = PhoneRecogniser.of(phones, phones.language, Search(lm_weight=1, word_penalty=0), label, 1.0)
    labels = ContextLabels(recogniser, TiedWeights.even(truth.tying, len(label), len(label), 1.0))
    blurred = replace(truth.density, means=truth.density.means * truth.silent_states()[:, None])
    product = ContextProduct(blurred, labels, 0.5)
    schedule = Schedule(passes=8, gaussians=1, update=("weights",))
    model = Trainer(source, schedule, 1, Failures()).train(product.in_model(truth))

    def errors(weight):
        weighted = replace(ContextProduct.within(model), weight=weight).in_model(model)
        decoder = Decoder(weighted, weighted.compile(phrase_list([word] for word in lexicon.entries)), Search())
        found = decoder.transcribe(batch_of(spoken[140:]))
        return sum(list(heard.text) != said for (heard, _), said in zip(found, sentences[140:], strict=True))

    assert errors(1.0) > 25 and errors(0.5) < 5


@pytest.mark.parametrize("clusters", [1, 7, 40])
def test_clusters_are_those_of_complete_linkage(clusters):
    weights = np.random.default_rng(clusters).dirichlet(np.ones(9), 40)
    one_way = rel_entr(weights[:, None], weights).sum(axis=2)
    distances = (one_way + one_way.T) / 2
    np.testing.assert_allclose(symmetric_divergences(weights), distances, atol=1e-12)
    ours = furthest_neighbours(distances, clusters)
    theirs = fcluster(linkage(squareform(distances), "complete"), clusters, "maxclust")
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs) and ours.max() == clusters - 1


def test_pauses_and_nonverbal_sounds_get_a_cluster_each():
    random = np.random.default_rng(0)
    model = random_model(random, lexicon_of("ab a b", "[laugh] [laugh]", "um UM"))
    label = state_labels(model, random.dirichlet(np.ones(5), model.density.states), 2, ["UM"])
    of = {name: set(label[model.tying.leaves(unit)].tolist()) for name, unit in model.topology.number.items()}
    assert of["a"] | of["b"] == {0, 1} and of["sil"] == {2} and of["[laugh]"] == of["UM"] == {3}


@pytest.fixture
def held_out(tmp_path):
    random, words, labels = small_system()
    spoken = [sample_frames(random, words, ["sil", *"abcaab", "sil"])[0] for _ in range(6)]
    source = StoredFeatures(store(tmp_path / "dev", spoken, [["ab", "ca", "ab"]] * 6))
    return words, ContextProduct(words.density, labels, 0.7), source


def test_the_gradient_matches_finite_differences_of_the_viterbi_score(held_out):
    words, product, source = held_out

    def viterbi_score(weight):
        outcomes = align(replace(product, weight=weight).in_model(words), source.load(source.utterances))[1]
        return sum(float(path.scores[-1]) for path, _ in outcomes)

    gradient = weight_gradient(product.in_model(words), source, 1, Failures()).total
    steps = 1e-3 * np.eye(len(gradient))
    differences = [(viterbi_score(0.7 + step) - viterbi_score(0.7 - step)) / 2e-3 for step in steps]
    assert abs(gradient).max() > 20
    np.testing.assert_allclose(gradient, differences, rtol=1e-2, atol=0.2)


def test_the_ascent_does_not_depend_on_the_scale_of_the_labels(held_out):
    words, product, source = held_out
    found = []
    for offset in (0.0, -30.0):
        model = replace(product, labels=replace(product.labels, offset=offset)).in_model(words)
        found.append(ContextProduct.within(ascend_weights(model, source, 0.05, 2, 1, Failures())).weight)
    np.testing.assert_allclose(*found, atol=1e-4)
    assert 0 < found[0].min() < 0.69 and 0.71 < found[0].max() < 1


def test_states_that_differ_only_in_their_left_context_move_together():
    # One unit of one state. The first question is about the right; then both answers ask about the left.
    members, children = np.array([[True, False]] * 3), np.array([[1, 2], [~0, ~1], [~2, ~3]])
    sides = np.array([RIGHT, LEFT, LEFT])
    tying = Tying("cross", np.array([0, 1]), np.array([0]), sides, members, children, np.array([False]))
    step = Biphones.of(tying).step(Gradient(np.array([300.0, 0, -100, -500]), np.array([150.0, 50, 100, 100])))
    np.testing.assert_allclose(step, [1, 1, -2, -2])


@pytest.fixture(scope="module")
def system(tones, tmp_path_factory):
    """A semi-continuous word recogniser, its phone recogniser, and the two as one."""
    home, data = tmp_path_factory.mktemp("context"), ["--data", tones / "feats/train"]
    made = SimpleNamespace(words=home / "words.npz", phones=home / "phones.npz", context=home / "context.npz")
    asrkit("init", "semicontinuous", *data, "--model", tones / "model.npz", "--codebook", 24, "--out", made.words)
    asrkit("init", "phones", *data, "--model", made.words, "--out", made.phones)
    asrkit(
        "cluster", "states", *data, "--model", made.words, "--phones", made.phones, "--clusters", 4, "-o", made.context
    )
    return made


def test_weight_one_is_the_baseline(tones, system, tmp_path):
    dev = ["--data", tones / "feats/dev"]
    asrkit("tune", "weight", *dev, "--model", system.context, "--weights", 1, "--out", tmp_path / "one.npz")
    one, baseline, half = (
        asrkit("decode", *dev, "--model", model, "--format", "json").stdout
        for model in (tmp_path / "one.npz", system.words, system.context)
    )
    assert one == baseline != half


def test_one_file_holds_both_recognisers(tones, system, tmp_path, monkeypatch):
    monkeypatch.setattr("asrkit.frontend.store.CHUNK_FRAMES", 1000)
    dev, trained, final = ["--data", tones / "feats/dev"], tmp_path / "1.npz", tmp_path / "final.npz"
    for jobs in (1, 2):
        train = ["train", "--data", tones / "feats/train", "--model", system.context, "--passes", 2]
        asrkit(*train, "--jobs", jobs, "--out", tmp_path / f"{jobs}.npz")
    assert trained.read_bytes() == (tmp_path / "2.npz").read_bytes()
    before, after = (ContextProduct.within(Model.load(path)).labels for path in (system.context, trained))
    assert np.array_equal(before.recogniser.density.means, after.recogniser.density.means)
    assert not np.allclose(before.weights.values, after.weights.values)

    asrkit("tune", "weight", *dev, "--model", trained, "--weights", "0,0.8", "--out", final)
    asrkit("train", "weights", *dev, "--model", final, "--out", final)
    for utterance in read_corpus(tones / "data/test")[:3]:
        assert asrkit("decode", "--model", final, utterance.audio).stdout.split() == [utterance.id, *utterance.words]


def test_the_phone_recogniser_is_scored_against_canonical_phones(tones, system, tmp_path):
    phones, hypotheses = tmp_path / "phones", tmp_path / "hyp.txt"
    asrkit("prepare", "phones", tones / "feats/test", "--model", system.words, "--out", phones)
    for spelt, said in zip(read_corpus(phones), read_corpus(tones / "data/test"), strict=True):
        assert " ".join(spelt.words) == " ".join(TONE_WORDS[word] for word in said.words)
    asrkit("decode", "--model", system.phones, "--data", phones, "--out", hypotheses)
    assert json_lines(asrkit("score", phones, hypotheses, "--json"))[0]["wer"] < 10

    reference, wrong = write(tmp_path / "ref", "u a b a a a\n"), write(tmp_path / "wrong", "u a b a c a\n")
    lines = asrkit("score", "weights", "--model", system.context, "--ref", reference, "--hyp", wrong).stdout
    assert sorted(map(str.split, lines.splitlines()[1:])) == [["a", "0.500", "25.0", "4"], ["b", "0.500", "0.0", "1"]]


def test_a_plain_model_can_be_its_own_phone_recogniser(tones, tmp_path):
    out, hypotheses = tmp_path / "context.npz", tmp_path / "hyp.txt"
    asrkit("cluster", "states", "--data", tones / "feats/train", "--model", tones / "model.npz", "--out", out)
    asrkit("decode", "--model", out, "--data", tones / "feats/test", "--out", hypotheses)
    assert json_lines(asrkit("score", tones / "data/test", hypotheses, "--json"))[0]["wer"] < 5


def test_what_cannot_work_is_refused(tones, system, tmp_path):
    given = ["--data", tones / "feats/train", "--model", system.words, "--out", tmp_path / "out.npz"]
    assert "12 speech states" in refusal("cluster", "states", *given, "--clusters", 13)
    assert "not a unit" in refusal("cluster", "states", *given, "--nonverbal", "cough")
    assert "cluster states" in refusal("tune", "weight", *given)
    assert "cluster states" in refusal("train", "weights", *given)
    assert "from 0 to 1" in refusal("tune", "weight", *given, "--weights", "0.5,2")
    unknown = store(tmp_path / "unknown", [np.zeros((9, 2))], [["sideways"]])
    assert "sideways" in refusal("prepare", "phones", unknown, "--model", system.words, "--out", tmp_path / "phones")


@pytest.mark.parametrize("name", ["label", "state", "source", "target", "weight"])
def test_a_damaged_phone_recogniser_is_refused(system, tmp_path, name):
    header, arrays = read_archive(system.context, "model", 1)
    arrays[f"density.1.recogniser.{name}"][0] = np.nan if name == "weight" else 10**6
    write_archive(tmp_path / "damaged.npz", "model", 1, header, arrays)
    with pytest.raises(AsrkitError, match="damaged"):
        Model.load(tmp_path / "damaged.npz")


def test_multicast_is_imported_as_segments_of_plain_words(tmp_path):
    home = tmp_path / "corpus/cldf"
    write(home / "texts.csv", "ID,Speaker,Speaker_Gender\nt-1,PS01,female\nt-2,PS02,male\n")
    header = "ID,Primary_Text,Audio_Start,Audio_End,Text_ID\n"
    write(home / "utterances.csv", header + 't-1_1,"Bad=aš :p ta\'ajob, āmad? *",250,1500,t-1\nt-2_1,raft,0,900,t-2\n')
    (home / "media").mkdir()
    soundfile.write(home / "media/mc_persian_t-1.wav", np.zeros(16_000), 8000)
    command = ["prepare", "multicast", home.parent, "--out", tmp_path / "data"]
    assert "t-2" in asrkit(*command).stderr
    (utterance,) = read_corpus(tmp_path / "data")
    assert (utterance.words, utterance.span) == (("badaš", "ta'ajob", "āmad"), (0.25, 1.5))
    assert (utterance.speaker, utterance.tags) == ("PS01", {"gender": "f"})

    write(home / "utterances.csv", header + "t-1_1,raft,soon,900,t-1\n")
    assert "utterances.csv:2" in refusal(*command)
    assert "not a Multi-CAST corpus" in refusal("prepare", "multicast", home, "--out", tmp_path / "other")


def test_the_recipe_runs_on_a_corpus_of_ones_own_with_fillers(tones, tmp_path):
    lexicon = write(tmp_path / "lexicon.txt", (tones / "lexicon.txt").read_text().replace("hop b d", "hop UM"))
    settings = [f"corpus={tones / 'data'}", "task=own", f"lexicon={lexicon}", "nonverbal=[UM]", "weights=[0.8]"]
    settings += ["codebook=16", "phone_codebook=16", "clusters=4", "table_1=[{clusters: 2, paper: null}]"]
    settings += ["mono.gaussians=1", "tri.gaussians=1", "phone_weights.min_count=1"]
    asrkit("run", "spontaneous_context", "--work", tmp_path, "--jobs", 1, *(f"--set={text}" for text in settings))

    rows = json.loads((tmp_path / "results.json").read_text())["results"]
    rates = {row["system"]: row["wer"] for row in rows if row["test"] == "test"}
    assert set(rates) == {"baseline", "continuous", "global_weight", "state_weights", "clusters_2"}
    assert max(rates.values()) < 20
    final = ContextProduct.within(Model.load(tmp_path / "final.npz"))
    assert final.labels.recogniser.labels == 4 + 2 and np.ptp(final.weight) > 0
    assert "UM" in (tmp_path / "phone_weights.txt").read_text()
