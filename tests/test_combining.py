"""Scenes, biases, products, MCE and gaps together: against NumPy, finite differences, and each method alone."""

import itertools
import json
import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from gaps_twin import explicit
from scipy.special import expit, logsumexp, softmax
from test_context import small_system
from test_gaps import lossy
from test_interframe import components, random_interframe
from test_semicontinuous import random_density
from test_switching import component_scores, random_switching

from asrkit.acoustic.density import Update, restore_density, store_density
from asrkit.acoustic.ensemble import Ensemble
from asrkit.acoustic.gmm import SLOWER
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.parts import located, mixtures_in
from asrkit.acoustic.product import Product
from asrkit.acoustic.switching import SwitchingMixtures
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.formats.archive import part
from asrkit.graph.gaps import Gaps
from asrkit.graph.words import word_loop
from asrkit.kernels.scorer import OneScene
from asrkit.search.decoder import Decoder
from asrkit.training.accumulate import accumulate
from asrkit.training.mce import Criterion, MceSettings

from helpers import (
    asrkit,
    batch_of,
    json_lines,
    lexicon_of,
    random_mixtures,
    random_model,
    refusal,
    sample_frames,
    store,
    write,
)

WORDS = ["a", "b"]
SEARCH = Search(lm_weight=2, word_penalty=-1.5, beam=math.inf, scene_beam=math.inf)
SETTINGS = MceSettings(rivals=3, alpha=0.3, beta=0.2, eta=0.5)
DENSITIES = [
    "scenes",
    "product",
    "biases scenes",
    "scenes product",
    "biases product",
    "biases scenes product",
    "biases ensemble product",
]
PRIOR = (0.7, 0.2, 0.1)
FORMS = [Gaps(form="block", prior=PRIOR), Gaps(form="restricted", prior=PRIOR), Gaps(form="timed")]
KNOWN = [[(3, 2)], [(0, 1), (5, 1)], [], [(2, 1), (7, 2)]]


def combined(random, methods):
    """A random model of two words, to which these methods are applied in turn."""
    model = random_model(random, lexicon_of("a a", "b b"), gaussians=2)
    density = model.density
    for method in methods.split():
        if method == "biases":
            density = random_switching(random, density)
        elif method == "scenes":
            density = SynchronousMixtures.of(density, "xyz", 0.0)
            density = density.reweighted(random.gamma(1, 100, density.weights.shape), 0)
        elif method == "ensemble":
            density = Ensemble((density, random_mixtures(random, density.sizes, 2)), ("x", "y"))
        else:
            exponents = random.uniform(0.5, 1, density.states), 0.5
            density = Product.of([density, random_interframe(random, density.states, 2, (1, -2))], exponents)
    return replace(model, density=density)


def noise(random):
    sentences = [random.choice(WORDS, 1 + n % 2).tolist() for n in range(len(KNOWN))]
    return lossy([random.normal(size=(7, 2)) for _ in sentences], KNOWN, sentences)


def twin(density, batch, cuts=()):
    """(scenes or 1, frames, states), by each kind's definition. Nothing is predicted across the cuts."""
    if density.kind == "product":
        return sum(e * twin(factor, batch, cuts) for factor, e in zip(density.factors, density.exponents, strict=True))
    if density.kind == "ensemble":
        return np.concatenate([twin(member, batch) for member in density.members])
    if density.kind == "interframe":
        runs = batch_of(np.split(batch.frames, sorted([*batch.offsets, *cuts])))
        return logsumexp(components(density, runs)[0], axis=2)[None]
    if density.kind == "synchronous":
        pool, scenes = density.pool, [replace(density.mixtures, weights=weights) for weights in density.weights]
        return np.concatenate([twin(own if pool.kind == "gmm" else replace(pool, clean=own), batch) for own in scenes])
    if density.kind == "gmm":
        density = SwitchingMixtures.unbiased(density, random_switching(np.random.default_rng(0), density).labeller)
    return np.stack([logsumexp(scores, axis=1) for scores in component_scores(density, batch)], axis=1)[None]


def sums_of(model, batch, viterbi=False):
    graph = model.compile_transcripts([utterance.words for utterance in batch.utterances])
    return accumulate(model, graph, batch, np.array([math.inf]), viterbi).statistics


def tables(density, batch):
    scorer = density.bind(batch).scorer
    return np.array([OneScene(scorer, k).table() for k in range(len(density.scenes))] or [scorer.table()])


@pytest.mark.parametrize("methods", DENSITIES)
def test_scores_equal_numpy_after_storing(vector_path, methods):
    random = np.random.default_rng(0)
    density, batch = combined(random, methods).density, noise(random)
    np.testing.assert_allclose(tables(restore_density(*store_density(density)), batch), twin(density, batch), atol=1e-4)


@pytest.mark.parametrize("gaps", [None, *FORMS])
@pytest.mark.parametrize("methods", ["biases", "scenes", "product", "biases scenes product"])
def test_likelihoods_equal_dense_matrices_and_em_raises_them(methods, gaps):
    random = np.random.default_rng(3)
    model, batch = replace(combined(random, methods), gaps=gaps), noise(random)
    cuts = [7 * index + at for index, known in enumerate(KNOWN) for at, _ in known]
    scores, expected = twin(model.density, batch, cuts if gaps and gaps.form != "block" else ()), 0
    for index, utterance in enumerate(batch.utterances):
        graph = model.compile_transcripts([utterance.words])
        by_scene = [explicit(model, graph, table, KNOWN[index])[0] for table in scores[:, batch.rows(index)]]
        expected += logsumexp(by_scene, b=1 / len(by_scene))
    likelihoods = []
    for _ in range(5):
        likelihoods.append((sums := sums_of(model, batch))["log_likelihood"])
        model = replace(model, density=model.density.updated(part("density", sums), Update(min_occupancy=2)))
    assert likelihoods[0] == pytest.approx(expected, abs=1e-3)
    assert np.diff(likelihoods).min() > 0


def test_the_decoder_predicts_nothing_across_a_known_gap():
    random = np.random.default_rng(4)
    model, batch = replace(combined(random, "product"), gaps=FORMS[2]), noise(random)
    graph = model.compile_transcripts([utterance.words for utterance in batch.utterances])
    outcomes = Decoder(model, graph, replace(SEARCH, word_penalty=0)).paths(batch)
    assert sum(path.scores[-1] for path, _ in outcomes) == pytest.approx(sums_of(model, batch, True)["log_likelihood"])


def neutral(method, density, random):
    """The density with a method that does nothing; and what takes that off again."""
    if method == "product":
        other = random_interframe(random, density.states, 2)
        return Product.of([density, other], [1, 0]), lambda whole: whole.factors[0]
    place = mixtures_in(density, method)
    if method == "scenes":
        tied = np.zeros((3, density.states), int)
        scenes = place.replaced(SynchronousMixtures.of(place.density, "xyz", 0.0, tied))
        return scenes, lambda whole: (found := located(whole, SynchronousMixtures)).replaced(found.density.pool)
    biases = place.replaced(SwitchingMixtures.unbiased(place.density, random_switching(random, place.density).labeller))
    return biases, lambda whole: (found := located(whole, SwitchingMixtures)).replaced(found.density.clean)


@pytest.mark.parametrize(("real", "idle"), list(itertools.permutations(["scenes", "biases", "product"], 2)))
def test_beside_a_neutral_method_em_and_mce_do_as_they_do_alone(real, idle):
    random = np.random.default_rng(5)
    alone, batch = combined(random, real), noise(random)
    density, without = neutral(idle, alone.density, random)
    results = []
    for model, bare in (alone, lambda whole: whole), (replace(alone, density=density), without):
        em, mce = sums_of(model, batch), Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch)
        trained = model.density.updated(part("density", em), Update(min_occupancy=1))
        stepped = model.density.ascended(part("density", mce.statistics), 1.0)
        arrays = (*store_density(bare(trained))[1].values(), *store_density(bare(stepped))[1].values())
        results.append([em["log_likelihood"], mce.statistics["loss"], *arrays])
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3)


def loss_of(batch, best_score):
    """By trying every string that fits. `best_score(index, words)` leaves out the grammar."""
    strings, loss = [said for length in range(5) for said in itertools.product(WORDS, repeat=length)], 0
    for index, utterance in enumerate(batch.utterances):
        each_word = SEARCH.word_penalty - SEARCH.lm_weight * math.log(2)
        scores = {said: best_score(index, said) + each_word * len(said) for said in strings}
        right = scores.pop(utterance.words)
        loss += expit(0.3 * (logsumexp(0.5 * np.sort(list(scores.values()))[-3:], b=1 / 3) / 0.5 - right) - 0.2)
    return loss


@pytest.mark.parametrize("methods", ["scenes", "biases scenes product", "biases ensemble product"])
def test_the_mce_loss_equals_that_of_every_string_in_every_scene(methods):
    random = np.random.default_rng(1)
    model, batch = combined(random, methods), noise(random)
    scores, graph_of = twin(model.density, batch), cache(lambda said: model.compile_transcripts([said]))

    def best_score(index, said):
        tables = scores[:, batch.rows(index)] if len(said) < 4 else ()
        return max((explicit(model, graph_of(said), table)[1] for table in tables), default=-math.inf)

    loss = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch).statistics["loss"]
    assert loss == pytest.approx(loss_of(batch, best_score), abs=1e-4)


@pytest.mark.parametrize("gaps", FORMS[::2])
def test_the_mce_loss_across_gaps_equals_that_of_every_string_aligned(gaps):
    random = np.random.default_rng(6)
    model, batch = replace(combined(random, "biases product"), gaps=gaps), noise(random)
    graph_of = cache(lambda said: model.compile_transcripts([said]))

    def best_score(index, said):
        alone = lossy([batch.features(index)], [KNOWN[index]], [said])
        sums = accumulate(model, graph_of(said), alone, np.array([math.inf]), viterbi=True)
        return -math.inf if sums.problems else sums.statistics["log_likelihood"]

    loss = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch).statistics["loss"]
    assert loss == pytest.approx(loss_of(batch, best_score), abs=1e-4)


def nudged(name, arrays, moved, rate, random):
    """For an array that a small step has moved: the slope that this implies in some direction, and steps along it."""
    old, direction = arrays[name], random.normal(size=arrays[name].shape)
    if name.endswith("means"):
        spread = arrays.get(re.sub("(bias_)?means", lambda m: "clean." * bool(m[1]) + "variances", name))
        spread = arrays[name.replace("means", "covariances")] if spread is None else spread
        if spread.ndim > old.ndim:
            gradient = np.linalg.solve(spread, (moved - old)[..., None])[..., 0]
        else:
            gradient = (moved - old) * (np.mean(1 / spread, axis=0) if "bias" in name else 1 / spread)
        return np.sum(gradient * direction) / rate, lambda step: old + step * direction
    if name.endswith("covariances") and old.ndim == 3:
        # The log deviations are a symmetric matrix, in coordinates where the Gaussian is a unit sphere.
        root, direction = np.linalg.cholesky(old), direction + direction.transpose(0, 2, 1)
        gradient = np.linalg.solve(root, np.linalg.solve(root, moved - old).transpose(0, 2, 1)) / 2
        change = 2 * root @ direction @ root.transpose(0, 2, 1)
        return np.sum(gradient * direction) / SLOWER / rate, lambda step: old + step * change
    if name.endswith("variances"):
        return np.sum(
            np.log(moved / old) / 2 * direction
        ) / SLOWER / rate, lambda step: old * np.exp(2 * step * direction)
    # A state's weights lie side by side. The gradients by their logits sum to zero, which normalising hides.
    rows = (-1, old.shape[1] if name.endswith("values") else 2)
    direction = direction.reshape(rows) - direction.reshape(rows).mean(axis=1, keepdims=True)
    slope = np.sum(np.log(moved / old).reshape(rows) * direction) / SLOWER / rate
    return slope, lambda step: softmax(np.log(old).reshape(rows) + step * direction, axis=1).reshape(old.shape)


def assert_steps_follow_the_gradient(model, batch, random):
    """Compares the step of each array that moves with finite differences of the loss, and counts those arrays."""
    criterion, rate = Criterion(model, word_loop(list(model.lexicon.entries)), SEARCH, SETTINGS), 1e-6
    header, before = store_density(model.density)
    after = store_density(model.density.ascended(part("density", criterion.sums(model, batch).statistics), rate))[1]
    moved = [name for name in before if not np.allclose(before[name], after[name], rtol=1e-12, atol=0)]
    # A pool's own weights do not enter the scores.
    moved = [name for name in moved if not re.search(r"pool\.(clean\.)?weights", name)]
    for name in moved:
        slope, along = nudged(name, before, after[name], rate, random)
        densities = (restore_density(header, {**before, name: along(step)}) for step in (1e-3, -1e-3))
        higher, lower = (criterion.sums(replace(model, density=d), batch).statistics["loss"] for d in densities)
        assert (lower - higher) / 2e-3 == pytest.approx(slope, rel=0.02, abs=3e-4), name
    return len(moved)


@pytest.mark.parametrize(
    ("methods", "gaps"),
    [
        *((methods, None) for methods in DENSITIES[:3] + DENSITIES[-2:]),
        *zip(["scenes", "", "product"], FORMS, strict=True),
    ],
)
def test_mce_steps_follow_finite_differences(methods, gaps):
    random = np.random.default_rng(2)
    arrays = assert_steps_follow_the_gradient(replace(combined(random, methods), gaps=gaps), noise(random), random)
    assert arrays == 3 + 2 * ("biases" in methods) + 3 * ("product" in methods) + 3 * ("ensemble" in methods)


@pytest.mark.parametrize("full", [True, False])
def test_a_codebook_s_mce_steps_follow_finite_differences(full):
    random = np.random.default_rng(7)
    model = combined(random, "")
    model = replace(model, density=random_density(random, model.density.states, 4, 2, full, top=4))
    assert assert_steps_follow_the_gradient(model, noise(random), random) == 3


def test_a_context_product_s_mce_steps_follow_finite_differences():
    random, model, labels = small_system()
    model = replace(model, density=Product.of([model.density.grown(2 * model.density.sizes), labels], [0.4, 0.6]))
    batch = batch_of([random.normal(size=(10, 2)) for _ in range(3)], [["ab"], ["ca", "ab"], ["ca"]])
    assert assert_steps_follow_the_gradient(model, batch, random) == 4


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Speech in two rooms that no tag names. Each shifts the frames and favours one Gaussian. Frames are lost."""
    home, random = tmp_path_factory.mktemp("combining"), np.random.default_rng(8)
    model = random_model(random, lexicon_of("a a b", "b c d"), gaussians=2, dimension=3, spread=1.5)
    states = model.density.states
    for name, size in ("train", 24), ("dev", 16):
        sentences, features = [random.choice(WORDS, 2).tolist() for _ in range(size)], []
        for room, words in zip(itertools.cycle((0, 1)), sentences):
            own = replace(model, density=replace(model.density, weights=np.tile(np.roll([0.9, 0.1], room), states)))
            frames = sample_frames(random, own, [unit for w in words for unit in model.lexicon.entries[w][0].units])[0]
            features.append(np.delete(frames + np.array([0, 0, 6 * room - 3]), [len(frames) // 2], axis=0))
        store(home / name, features, sentences)
    density = replace(
        model.density, weights=np.full(2 * states, 0.5), variances=model.density.variances + np.array([0, 0, 9])
    )
    replace(model, density=density, tuned={"loop": Search(lm_weight=1, word_penalty=0)}).save(home / "plain.npz")
    return home


STAGES = {
    "biases": ["NAME: {run: cluster conditions, data: train, model: FROM, approach: A3, conditions: 2, classes: 2}"],
    "scenes": [
        "NAME_found: {run: cluster conditions, data: train, approach: A3, conditions: 2, classes: 2}",
        "NAME: {run: cluster scenes, data: train, model: FROM, conditions: NAME_found, weight_prior: 0}",
    ],
    "product": [
        "NAME_before: {run: init interframe, data: train, model: FROM, lags: [1]}",
        "NAME: {run: init product, model: [FROM, NAME_before], exponents: [1, 0.25]}",
    ],
    "mce": ["NAME: {run: train mce, data: train, dev: train, model: FROM, epochs: 2, step_sizes: 0.3, alpha: 0.2}"],
    "gaps": ["NAME: {run: init gaps, model: FROM, form: skip, max_step: 2, cost: 4}"],
    "em": ["NAME: {run: train, data: train, model: FROM, beam: inf, steps: [{passes: 3}]}"],
    "words": ["NAME: {run: decode, data: dev, model: FROM, lm_weight: 1, word_penalty: 0}"],
    "errors": ["NAME: {run: score, ref: dev, hyp: FROM}"],
}


def run(home, *methods):
    """Applies the methods in turn by a recipe. Returns the last model, and the rows of results."""
    lines, source = ["stages:"], "plain.npz"
    for end, method in enumerate(methods, 1):
        name = "_".join(methods[:end])
        lines += ["  " + line.replace("NAME", name).replace("FROM", source) for line in STAGES[method]]
        source = name
    asrkit("run", write(home / "recipe.yaml", "\n".join(lines)), "--work", home / "work")
    return Model.load(home / "work/final.npz"), json.loads((home / "work/results.json").read_text())["results"]


@pytest.mark.parametrize(
    "pair", list(itertools.permutations(["scenes", "biases", "product", "mce", "gaps"], 2)), ids=" ".join
)
def test_each_pair_runs_from_yaml_in_either_order(home, pair):
    model, (row,) = run(home, *pair, *["em"] * ("mce" not in pair), "words", "errors")
    kinds = {"scenes": SynchronousMixtures, "biases": SwitchingMixtures, "product": Product}
    losses = [record["loss"] for record in model.history if record["method"] == "mce"]
    applied = {name: located(model.density, kind) for name, kind in kinds.items()} | {"mce": losses, "gaps": model.gaps}
    assert {name for name, found in applied.items() if found} == set(pair)
    climb = np.negative(losses) if losses else [record["log_likelihood"] for record in model.history]
    assert (np.diff(climb) > 0).all()
    assert row["wer"] < 15


def test_scenes_without_tags_are_the_rooms(home):
    run(home, "scenes", "em")
    heard = json_lines(asrkit("decode", "--model", home / "work/final.npz", "--data", home / "dev", "--format", "json"))
    scenes = [record["scene"] for record in heard]
    assert scenes == scenes[:2] * 8
    assert set(scenes) == {"condition=1", "condition=2"}


def test_a_context_product_may_have_scenes_and_be_trained(home, tmp_path):
    run(home, "scenes")
    data, model = ("--data", home / "train"), tmp_path / "model.npz"
    asrkit("cluster", "states", *data, "--model", home / "work/scenes.npz", "--clusters", 3, "--out", model)
    asrkit("train", "weights", *data, "--model", model, "--passes", 1, "--out", model)
    asrkit(
        "train",
        "mce",
        *data,
        "--dev",
        home / "train",
        "--model",
        model,
        "--epochs",
        1,
        "--step-sizes",
        0.1,
        "--out",
        model,
    )
    trained = Model.load(model)
    assert (len(trained.density.scenes), trained.history[-1]["method"]) == (2, "mce")
    assert np.ptp(trained.density.exponents[0]) > 0


def test_what_has_no_meaning_is_refused_with_the_reason(home, tmp_path):
    data, plain, out = ("--data", home / "train"), home / "plain.npz", ("--out", tmp_path / "no.npz")
    asrkit("init", "interframe", *data, "--model", plain, "--lags", 1, "--out", tmp_path / "before.npz")
    asrkit("init", "ensemble", "--model", plain, "--model", plain, "--out", tmp_path / "two.npz")
    for kind in "scenes", "conditions":
        assert "init product" in refusal("cluster", kind, *data, "--model", tmp_path / "before.npz", *out)
        assert "Use its members" in refusal("cluster", kind, *data, "--model", tmp_path / "two.npz", *out)
    asrkit("init", "gaps", "--model", plain, "--form", "interpolated", "--out", tmp_path / "filled.npz")
    assert "`timed`" in refusal("train", "mce", *data, "--dev", home / "dev", "--model", tmp_path / "filled.npz", *out)

    scenes = "cluster", "scenes", *data, "--model", plain, *out
    assert "asrkit cluster conditions" in refusal(*scenes)
    assert "without --model" in refusal(*scenes, "--conditions", plain)
    assert "23 utterances: u00001" in refusal(*scenes, "--conditions", write(tmp_path / "few.txt", "u00000 1\n"))


def test_the_manual_s_recipe_runs(tones, tmp_path):
    (recipe,) = re.findall(r"```yaml\n(.*?)```", (Path(__file__).parents[1] / "docs/combining.md").read_text(), re.S)
    settings = "--set", f"features={tones}/feats", "--set", f"plain={tones}/model.npz"
    asrkit("run", write(tmp_path / "recipe.yaml", recipe), "--work", tmp_path / "work", *settings)
    model = Model.load(tmp_path / "work/final.npz")
    scenes, before = model.density.factors
    assert (scenes.pool.kind, before.kind, model.gaps.form) == ("switching", "interframe", "block")
    assert len(scenes.scenes) > 1
    assert json.loads((tmp_path / "work/results.json").read_text())["results"][0]["wer"] < 5
