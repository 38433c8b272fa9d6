"""MCE: the loss against an enumeration of strings, its gradient against finite differences, and the command."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logsumexp

from asrkit.acoustic.labeller import Labeller
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.switching import SwitchingMixtures
from asrkit.formats.archive import part
from asrkit.graph.words import WordGraph, phrase_list, word_loop
from asrkit.search.alignment import align
from asrkit.training.mce import Criterion, MceSettings, language_score, narrowed

from helpers import asrkit, batch_of, lexicon_of, random_mixtures, random_model, refusal, sample_frames, store, write

WORDS = ["a", "b", "c"]
SEARCH = Search(lm_weight=2, word_penalty=-1.5, beam=math.inf)
SETTINGS = MceSettings(rivals=3, alpha=0.3, beta=0.2, eta=0.5)


def task(random, kind="gmm"):
    """A model, and six utterances of noise with transcripts."""
    model = random_model(random, lexicon_of("a a", "b b", "c c"), gaussians=2)
    if kind == "switching":
        labeller = Labeller("speech", random_mixtures(random, [2, 2], 2))
        biases = random.normal(scale=0.5, size=(4, 2)), random.uniform(0.2, 1, (4, 2))
        model = replace(model, density=SwitchingMixtures(model.density, labeller, *biases))
    sentences = [random.choice(WORDS, 1 + n % 2).tolist() for n in range(6)]
    return model, batch_of([random.normal(size=(7, 2)) for _ in sentences], sentences)


@pytest.mark.parametrize("kind", ["gmm", "switching"])
def test_the_loss_equals_that_of_all_strings_aligned_one_by_one(kind):
    model, batch = task(np.random.default_rng(0), kind)
    strings = [said for length in range(4) for said in itertools.product(WORDS, repeat=length)]
    expected, ranks = 0, []
    for index, utterance in enumerate(batch.utterances):
        outcomes = align(model, batch_of([batch.features(index)] * len(strings), strings), math.inf)[1]
        each_word = SEARCH.word_penalty - SEARCH.lm_weight * math.log(3)
        scores = {s: path.scores[-1] + each_word * len(s) for s, (path, _) in zip(strings, outcomes, strict=True)}
        right = scores.pop(utterance.words)
        rivals = np.sort(list(scores.values()))[-3:]
        expected += expit(0.3 * (logsumexp(0.5 * rivals, b=1 / 3) / 0.5 - right) - 0.2)
        ranks.append(sum(score > right for score in scores.values()))
    assert min(ranks) <= 3 < max(ranks)  # the right string is in some lists, and missing from others
    statistics = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch).statistics
    assert statistics["loss"] == pytest.approx(expected, abs=1e-4)


def nudged(density, parameter, change):
    """With this added to the parameter of that number, in the order and the domain of `gradient`."""
    if parameter == 3:
        return replace(density, bias_means=density.bias_means + change)
    if parameter == 4:
        return replace(density, bias_variances=density.bias_variances * np.exp(2 * change))
    if density.kind == "switching":
        return replace(density, clean=nudged(density.clean, parameter, change))
    if parameter == 0:
        return replace(density, means=density.means + change)
    if parameter == 1:
        return replace(density, variances=density.variances * np.exp(2 * change))
    weights = density.weights * np.exp(change)
    return replace(density, weights=weights / density.per_state(weights))


@pytest.mark.parametrize("kind", ["gmm", "switching"])
def test_the_gradient_equals_finite_differences(kind):
    random = np.random.default_rng(5)  # the loss has a kink wherever two paths tie, and here none nearly do
    model, batch = task(random, kind)
    criterion = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS)

    def loss(density):
        return criterion.sums(replace(model, density=density), batch).statistics["loss"]

    downhill = part("density", criterion.sums(model, batch).statistics)
    gradients = model.density.gradient(downhill)
    assert len(gradients) == {"gmm": 3, "switching": 5}[kind]
    for parameter, gradient in enumerate(gradients):
        assert np.abs(gradient).max() > 0.01
        for direction in random.normal(size=(3, *gradient.shape)):
            higher, lower = (loss(nudged(model.density, parameter, step * direction)) for step in (1e-3, -1e-3))
            assert (lower - higher) / 2e-3 == pytest.approx(np.sum(gradient * direction), rel=0.01, abs=1e-3)
    assert (
        loss(model.density.ascended(downhill, 0.1)) < loss(model.density) < loss(model.density.ascended(downhill, -0.1))
    )


@pytest.mark.parametrize("kind", ["gmm", "switching"])
def test_without_rivals_nothing_moves(kind):
    model, batch = task(np.random.default_rng(2), kind)
    batch = batch_of([batch.frames, batch.frames[:0]], [["a"], ["a"]])
    sums = Criterion(model, phrase_list([["a"]]), SEARCH, SETTINGS).sums(model, batch)
    assert (sums.statistics["loss"], sums.statistics["utterances"], list(sums.problems)) == (0, 1, ["u00001"])
    after = model.density.ascended(part("density", sums.statistics), 1.0).stored()[1]
    for name, before in model.density.stored()[1].items():
        np.testing.assert_allclose(after[name], before)


def test_a_huge_step_leaves_a_sound_density():
    model, batch = task(np.random.default_rng(2), "switching")
    downhill = part("density", Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch).statistics)
    before, after = (
        model.density.clean,
        SwitchingMixtures.restore(*model.density.ascended(downhill, 1e6).stored()).clean,
    )
    assert np.max(np.abs(after.means - before.means) / np.sqrt(before.variances)) == pytest.approx(0.5)


def test_the_narrowed_beam_keeps_the_rivals_that_matter():
    random = np.random.default_rng(6)
    model = random_model(random, lexicon_of("a a", "b b", "c c"), dimension=8)
    sentences = [random.choice(WORDS, 3).tolist() for _ in range(40)]
    clean = [sample_frames(random, model, sentence)[0] for sentence in sentences]
    batch = batch_of([random.normal(frames, 1.0) for frames in clean], sentences)
    wide, words, settings = replace(SEARCH, word_penalty=-20), word_loop(WORDS), MceSettings(alpha=0.3, eta=0.3)
    narrow = narrowed(wide, words, settings)
    assert narrow.beam < 50
    exact, found = (Criterion(model, words, s, settings).sums(model, batch).statistics["loss"] for s in (wide, narrow))
    assert exact > 3 and found == pytest.approx(exact, rel=0.05)


def test_language_scores_follow_back_off_arcs():
    arcs = [(0, 1, "a", -1.0), (1, 1, "a", -5.0), (1, 2, None, -0.5), (2, 0, None, -0.25), (0, 3, "b", -2.0)]
    words = WordGraph.of("ngram", arcs, 0, {2: -0.125})
    assert language_score(words, ["a", "a"]) == -1 - 0.5 - 0.25 - 1 - 0.5 - 0.125
    assert language_score(words, ["b"]) == language_score(words, ["c"]) == -math.inf


def test_utterances_that_cannot_compete_are_named():
    random = np.random.default_rng(3)
    model = task(random)[0]
    batch = batch_of([random.normal(size=(n, 2)) for n in (9, 9, 9, 3)], [["a"], ["b"], None, ["a", "b"]])
    sums = Criterion(model, phrase_list([["a"], ["c"], ["a", "b"]]), SEARCH, SETTINGS).sums(model, batch)
    assert sums.statistics["utterances"] == 1
    for name, reason in (("u00001", "does not allow"), ("u00002", "no line"), ("u00003", "too short")):
        assert reason in sums.problems[name]


@pytest.fixture(scope="module")
def mismatched(tmp_path_factory):
    """Data from one model, and a model whose means are off."""
    home, random = tmp_path_factory.mktemp("mce"), np.random.default_rng(4)
    true = random_model(random, lexicon_of("a a", "b b", "c c"), dimension=4, spread=1.5)
    for name, count in (("train", 150), ("dev", 60), ("test", 150)):
        sentences = [random.choice(WORDS, 2).tolist() for _ in range(count)]
        store(home / name, [sample_frames(random, true, sentence)[0] for sentence in sentences], sentences)
    off = replace(true.density, means=random.normal(true.density.means, 1.0))
    replace(true, density=off, tuned={"loop": Search(lm_weight=1, word_penalty=0)}).save(home / "off.npz")
    return home


def train_mce(home, *more):
    return ["train", "mce", "--data", home / "train", "--dev", home / "dev", "--model", home / "off.npz", *more]


def test_the_command_lowers_the_error_rate_whatever_the_jobs(mismatched, tmp_path):
    for jobs in (1, 2):
        options = ["--epochs", 2, "--alpha", 0.2, "--step-sizes", "1e-6,1", "--jobs", jobs]
        asrkit(*train_mce(mismatched, *options, "--out", tmp_path / f"{jobs}.npz"))
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()
    assert Model.load(tmp_path / "1.npz").history[-1]["step_size"] == 1

    def wer(model):
        hypotheses = write(tmp_path / "hyp", asrkit("decode", "--model", model, "--data", mismatched / "test").stdout)
        return json.loads(asrkit("score", mismatched / "test/text", hypotheses, "--json").stdout)["wer"]

    assert wer(tmp_path / "1.npz") < 0.7 * wer(mismatched / "off.npz")


def test_a_model_that_no_epoch_improves_is_kept(mismatched, tmp_path):
    good, same = tmp_path / "good.npz", tmp_path / "same.npz"
    asrkit("train", "--data", mismatched / "train", "--model", mismatched / "off.npz", "--gaussians", 1, "--out", good)
    options = ["--model", good, "--epochs", 1, "--step-sizes", 1e6, "--group", 8, "--out", same]
    assert "unchanged" in asrkit(*train_mce(mismatched, *options)).stderr
    assert np.array_equal(Model.load(same).density.means, Model.load(good).density.means)


def test_the_beam_is_for_the_lists_and_development_data_are_decoded_as_decode_does(mismatched, tmp_path):
    options = "--epochs", 1, "--step-sizes", 1, "--max-failures", 1, "--out", tmp_path / "m.npz"
    log = asrkit(*train_mce(mismatched, "--beam", 1, "--max-active", 1, *options)).stderr
    words = asrkit("decode", "--model", mismatched / "off.npz", "--data", mismatched / "dev").stdout
    score = asrkit("score", mismatched / "dev/text", write(tmp_path / "hyp", words), "--json").stdout
    assert f"at the start: development WER {json.loads(score)['wer']:.2f}%" in log


def test_a_step_size_of_zero_is_refused(mismatched, tmp_path):
    assert "--step-sizes must lie above 0" in refusal(
        *train_mce(mismatched, "--step-sizes", 0, "--out", tmp_path / "m")
    )
