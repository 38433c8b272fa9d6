"""Products of densities: their scores, their joint training and their files."""

from dataclasses import replace

import numpy as np
import pytest
from test_interframe import dense, random_batch, random_interframe, table

from asrkit.acoustic.density import Update
from asrkit.acoustic.model import Model
from asrkit.acoustic.product import Product
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.formats.archive import part
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.shapes import Layout
from asrkit.training.schedule import Schedule, Step
from asrkit.training.trainer import Trainer

from helpers import asrkit, json_lines, lexicon_of, random_mixtures, random_model, refusal, sample_frames, store


def test_scores_are_the_weighted_sum_of_the_factors(vector_path):
    random = np.random.default_rng(0)
    factors = [random_mixtures(random, [1, 3, 2], 4), random_interframe(random, 3, 4)]
    factors.append(Product.of(factors, [0.25, 2]))
    batch, by_state = random_batch(random, 4), np.array([0.3, 0, 1.5])
    first, second = (table(factor, batch) for factor in factors[:2])
    expected = first * by_state + 0.5 * second + 3 * (0.25 * first + 2 * second)
    np.testing.assert_allclose(table(Product.of(factors, [by_state, 0.5, 3]), batch), expected, rtol=1e-5)


def test_a_product_of_one_factor_trains_and_decodes_as_that_factor(tones, tmp_path):
    asrkit("init", "product", "--model", tones / "model.npz", "--out", tmp_path / "one.npz")
    found = []
    for start in (tones / "model.npz", tmp_path / "one.npz"):
        out = tmp_path / f"trained-{start.name}"
        asrkit(
            "train", "--data", tones / "feats/train", "--model", start, "--out", out, "--gaussians", 3, "--passes", 1
        )
        heard = json_lines(asrkit("decode", "--model", out, "--data", tones / "feats/test", "--format", "json"))
        found.append((Model.load(out).density, heard))
    (plain, expected), (product, heard) = found
    assert plain.sizes.max() == 3
    np.testing.assert_array_equal(product.factors[0].means, plain.means)
    assert heard == expected


def test_a_state_counts_by_its_exponent_and_a_gradient_scales_with_it():
    random = np.random.default_rng(1)
    factor, batch = random_mixtures(random, [2, 2], 3), random_batch(random, 3)
    occupancy, exponents = random.uniform(size=(len(batch.frames), 2)), np.array([2.0, 0.5])
    product = Product.of([factor, factor], [exponents, 0])
    statistics = product.bind(batch).accumulate(dense(occupancy))

    expected = factor.ascended(factor.bind(batch).accumulate(dense(occupancy * exponents)), 1e-3)
    moved = product.ascended(statistics, 1e-3)
    np.testing.assert_allclose(moved.factors[0].means, expected.means, rtol=1e-6)
    np.testing.assert_array_equal(moved.factors[1].means, factor.means)
    # A factor without a say still learns.
    np.testing.assert_allclose(part("1", statistics)["moments"][:, -1].sum(), occupancy.sum(), rtol=1e-5)
    updated = product.updated(statistics, Update())
    np.testing.assert_allclose(updated.factors[0].means, updated.factors[1].means, atol=1e-5)


def test_joint_em_never_lowers_the_likelihood(tmp_path):
    random, lexicon = np.random.default_rng(2), lexicon_of("x a b", "y c")
    truth = random_model(random, lexicon, Layout(stay=0.8), gaussians=2, spread=2)
    said = [random.choice(["x", "y"], 3).tolist() for _ in range(40)]
    units = [["sil", *(unit for word in words for unit in lexicon.entries[word][0].units), "sil"] for words in said]
    source = StoredFeatures(store(tmp_path / "data", [sample_frames(random, truth, u)[0] for u in units], said))
    states = truth.density.states
    factors = [random_mixtures(random, [size] * states, 2) for size in (3, 1)] + [
        random_interframe(random, states, 2, (1, -2))
    ]
    start = replace(truth, density=Product.of(factors, [1, random.uniform(0.2, 1, states), 0.5]))
    history = Trainer(source, Schedule(beam=np.inf, steps=(Step(passes=10),)), 1, Failures(0)).train(start).history
    gains = np.diff([record["log_likelihood"] for record in history])
    assert gains.min() > 0
    assert gains.sum() > 1


def test_three_factors_train_alike_on_any_number_of_threads(tones, tmp_path, monkeypatch):
    data, models = ["--data", tones / "feats/train"], ["--model", tones / "model.npz"]
    for spacing in (2, -2):
        out = tmp_path / f"lags{spacing}.npz"
        asrkit("init", "interframe", *data, "--model", tones / "model.npz", "--lags", spacing, "--out", out)
        models += ["--model", out]
    asrkit("init", "product", *models, "--exponents", "0.5,0.25,0.25", "--out", tmp_path / "start.npz")
    monkeypatch.setattr("asrkit.frontend.store.CHUNK_FRAMES", 1000)
    train = ["train", *data, "--model", tmp_path / "start.npz", "--gaussians", 1, "--passes", 1]
    for jobs in (1, 2):
        asrkit(*train, "--jobs", jobs, "--out", tmp_path / f"{jobs}.npz")
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()

    start, trained = (Model.load(tmp_path / name).density for name in ("start.npz", "1.npz"))
    assert trained.exponents[:, 0].tolist() == [0.5, 0.25, 0.25]
    assert not any(np.allclose(old.means, new.means) for old, new in zip(start.factors, trained.factors, strict=True))
    heard = asrkit("decode", "--model", tmp_path / "1.npz", "--data", tones / "data/test").stdout
    assert heard == (tones / "data/test/text").read_text()


def test_factors_that_do_not_fit_are_refused(tones, tmp_path):
    model = Model.load(tones / "model.npz")
    command = ["init", "product", "--out", tmp_path / "out.npz", "--model", tones / "model.npz"]
    others = {
        "lifter is 0, not 22": replace(model, frontend=replace(model.frontend, lifter=0)),
        "tied differently": replace(model, tying=replace(model.tying, roots=model.tying.roots[::-1])),
        "units differ": random_model(np.random.default_rng(3), lexicon_of("x y"), dimension=39),
        "not been trained": replace(model, flat=True),
    }
    for reason, other in others.items():
        other.save(tmp_path / "other.npz")
        assert reason in refusal(*command, "--model", tmp_path / "other.npz")
    assert "as many as the models" in refusal(*command, "--exponents", "1,1")
    for exponent in ("0", "-1", "nan", "inf"):
        assert "must lie between" in refusal(*command, "--exponents", exponent)


def test_factors_with_different_scenes_are_refused():
    plain = random_mixtures(np.random.default_rng(4), [1], 2)
    with pytest.raises(AsrkitError, match="different scenes"):
        Product.of([SynchronousMixtures.of(plain, names, 0) for names in ("ab", "ac")], [1, 1])


def test_a_damaged_product_is_refused(tmp_path):
    random = np.random.default_rng(5)
    model = random_model(random, lexicon_of("x a"))
    good, ones = model.density, np.ones((2, model.density.states))
    for factors, exponents in [
        ((good, good), ones[:1]),
        ((good, good), ones * np.nan),
        ((good, random_mixtures(random, good.sizes, 3)), ones),
        ((), ones[:0]),
    ]:
        replace(model, density=Product(factors, exponents)).save(tmp_path / "model.npz")
        with pytest.raises(AsrkitError, match="damaged"):
            Model.load(tmp_path / "model.npz")
