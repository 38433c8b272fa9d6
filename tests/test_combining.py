"""Scenes, biases, products, MCE and gaps together: against NumPy, finite differences, and each method alone."""

import itertools
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gaps_twin import explicit
from scipy.special import expit, logsumexp
from test_interframe import components, random_interframe
from test_switching import component_scores, random_switching

from asrkit.acoustic.density import restore_density, store_density
from asrkit.acoustic.ensemble import Ensemble
from asrkit.acoustic.gmm import SLOWER
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.product import Product
from asrkit.acoustic.switching import SwitchingMixtures
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.formats.archive import part
from asrkit.graph.words import word_loop
from asrkit.kernels.scorer import OneScene
from asrkit.training.mce import Criterion, MceSettings

from helpers import asrkit, batch_of, lexicon_of, random_mixtures, random_model, write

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


def noise(random, count=6):
    sentences = [random.choice(WORDS, 1 + n % 2).tolist() for n in range(count)]
    return batch_of([random.normal(size=(7, 2)) for _ in sentences], sentences)


def twin(density, batch):
    """(scenes or 1, frames, states), by each kind's definition."""
    if density.kind == "product":
        return sum(e * twin(factor, batch) for factor, e in zip(density.factors, density.exponents, strict=True))
    if density.kind == "ensemble":
        return np.concatenate([twin(member, batch) for member in density.members])
    if density.kind == "interframe":
        return logsumexp(components(density, batch)[0], axis=2)[None]
    if density.kind == "synchronous":
        pool, scenes = density.pool, [replace(density.mixtures, weights=weights) for weights in density.weights]
        return np.concatenate([twin(own if pool.kind == "gmm" else replace(pool, clean=own), batch) for own in scenes])
    if density.kind == "gmm":
        density = SwitchingMixtures.unbiased(density, random_switching(np.random.default_rng(0), density).labeller)
    return np.stack([logsumexp(scores, axis=1) for scores in component_scores(density, batch)], axis=1)[None]


def tables(density, batch):
    scorer = density.bind(batch).scorer
    return np.array([OneScene(scorer, k).table() for k in range(len(density.scenes))] or [scorer.table()])


@pytest.mark.parametrize("methods", DENSITIES)
def test_scores_equal_numpy_after_storing(vector_path, methods):
    random = np.random.default_rng(0)
    density, batch = combined(random, methods).density, noise(random)
    np.testing.assert_allclose(tables(restore_density(*store_density(density)), batch), twin(density, batch), atol=1e-4)


@pytest.mark.parametrize("methods", DENSITIES)
def test_the_mce_loss_equals_that_of_every_string_in_every_scene(methods):
    random = np.random.default_rng(1)
    model, batch = combined(random, methods), noise(random, 4)
    strings = [said for length in range(4) for said in itertools.product(WORDS, repeat=length)]
    graphs, scores, expected = [model.compile_transcripts([said]) for said in strings], twin(model.density, batch), 0
    for index, utterance in enumerate(batch.utterances):
        best = {
            said: max(explicit(model, graph, table)[1] for table in scores[:, batch.rows(index)])
            + len(said) * (SEARCH.word_penalty - SEARCH.lm_weight * math.log(2))
            for said, graph in zip(strings, graphs, strict=True)
        }
        right = best.pop(utterance.words)
        expected += expit(0.3 * (logsumexp(0.5 * np.sort(list(best.values()))[-3:], b=1 / 3) / 0.5 - right) - 0.2)
    loss = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS).sums(model, batch).statistics["loss"]
    assert loss == pytest.approx(expected, abs=1e-4)


def assert_steps_follow_the_gradient(model, batch, random):
    """Reads each parameter's gradient off a small step, and compares it with finite differences of the loss."""
    criterion, rate = Criterion(model, word_loop(WORDS), SEARCH, SETTINGS), 1e-6
    header, before = store_density(model.density)
    after = store_density(model.density.ascended(part("density", criterion.sums(model, batch).statistics), rate))[1]
    moved = [name for name in before if not np.allclose(before[name], after[name], rtol=1e-13, atol=0)]
    # A pool's own weights do not enter the scores.
    moved = [name for name in moved if not re.search(r"pool\.(clean\.)?weights", name)]
    for name in moved:
        old, new, direction = before[name], after[name], random.normal(size=before[name].shape)
        if name.endswith("means"):
            variances = before[name.replace("bias_", "clean.").replace("means", "variances")]
            gradient = (new - old) / rate * (np.mean(1 / variances, axis=0) if "bias" in name else 1 / variances)
            nudged = [old + step * direction for step in (1e-3, -1e-3)]
        else:
            power = 2 if name.endswith("variances") else 1
            gradient = np.log(new / old) / power / SLOWER / rate
            nudged = [old * np.exp(power * step * direction) for step in (1e-3, -1e-3)]
            if power == 1:
                # Every state has two components. Its logits' gradients sum to zero, which normalising hides.
                gradient = (gradient.reshape(-1, 2) - gradient.reshape(-1, 2).mean(axis=1)[:, None]).reshape(old.shape)
                nudged = [(w.reshape(-1, 2) / w.reshape(-1, 2).sum(axis=1)[:, None]).reshape(old.shape) for w in nudged]
        densities = (restore_density(header, {**before, name: values}) for values in nudged)
        higher, lower = (criterion.sums(replace(model, density=d), batch).statistics["loss"] for d in densities)
        assert (lower - higher) / 2e-3 == pytest.approx(np.sum(gradient * direction), rel=0.02, abs=1e-3), name
    return moved


@pytest.mark.parametrize("methods", DENSITIES)
def test_mce_steps_follow_finite_differences(methods):
    random = np.random.default_rng(2)
    moved = assert_steps_follow_the_gradient(combined(random, methods), noise(random), random)
    assert len(moved) == 3 + 2 * ("biases" in methods) + 3 * ("product" in methods) + 3 * ("ensemble" in methods)


def test_the_manual_s_recipe_runs(tones, tmp_path):
    (recipe,) = re.findall(r"```yaml\n(.*?)```", (Path(__file__).parents[1] / "docs/combining.md").read_text(), re.S)
    settings = "--set", f"features={tones}/feats", "--set", f"plain={tones}/model.npz"
    asrkit("run", write(tmp_path / "recipe.yaml", recipe), "--work", tmp_path / "work", *settings)
    model = Model.load(tmp_path / "work/final.npz")
    scenes, before = model.density.factors
    assert (scenes.pool.kind, before.kind, model.gaps.form) == ("switching", "interframe", "block")
    assert len(scenes.scenes) > 1
    assert json.loads((tmp_path / "work/results.json").read_text())["results"][0]["wer"] < 5
