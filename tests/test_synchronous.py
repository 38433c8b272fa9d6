"""Synchronous HMMs and ensembles, from the density to the commands, on data drawn from known scenes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.model import Model
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.formats.archive import read_archive, write_archive
from asrkit.kernels.scorer import OneScene
from asrkit.pipeline.recipe import read_recipe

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

SIZES = [1, 3, 9, 20]
ROOMS = {"hall": 0, "church": 0, "car": 1, "bus": 1}


def random_scenes(random, scenes=7):
    pool = random_mixtures(random, SIZES, 5)
    substates = np.tile(np.arange(scenes)[:, None], len(SIZES))
    substates[[2, 5], 2], substates[:, 1] = 1, 0
    density = SynchronousMixtures.of(pool, [f"scene{k}" for k in range(scenes)], 0.0, substates)
    return density.reweighted(random.gamma(0.5, 100, density.weights.shape), 0)


def joint(density, frames):
    """(scenes, frames, components): log weight plus log density."""
    gaussians = norm.logpdf(frames[:, None], density.pool.means, np.sqrt(density.pool.variances)).sum(axis=2)
    return np.log(density.weights)[:, None] + gaussians


@pytest.mark.usefixtures("vector_path")
def test_scores_and_statistics_equal_numpy():
    random = np.random.default_rng(0)
    density, frames = random_scenes(random), random.normal(size=(37, 5)).astype(np.float32)
    emissions, logs = density.bind(batch_of([frames])), joint(density, frames)
    expected = np.logaddexp.reduceat(logs, density.pool.first[:-1], axis=2)
    np.testing.assert_allclose([OneScene(emissions.scorer, k).table() for k in range(7)], expected, atol=1e-4)
    np.testing.assert_allclose(emissions.scorer.table(), logsumexp(expected, axis=0) - np.log(7), atol=1e-4)

    gamma = random.random(expected.shape) * (random.random(expected.shape) < 0.6)
    scene, frame, state = np.nonzero(gamma)
    found = emissions.accumulate(Occupancy.of(frame, state * 7 + scene, gamma[scene, frame, state], 4 * 7))
    shares = np.exp(logs - np.repeat(expected, SIZES, axis=2)) * np.repeat(gamma, SIZES, axis=2)
    np.testing.assert_allclose(found["counts"], shares.sum(axis=1), atol=1e-4)
    powers = np.hstack([frames, frames**2, np.ones((37, 1))])
    np.testing.assert_allclose(found["0.moments"], shares.sum(axis=0).T @ powers, atol=1e-3)


def test_tied_substates_pool_their_counts_and_the_prior_smooths_them():
    pool = replace(random_mixtures(np.random.default_rng(0), [2], 1), weights=np.array([0.5, 0.5]))
    density = SynchronousMixtures.of(pool, "abcd", 10.0, np.array([[0], [1], [0], [3]]))
    counts = np.array([[20.0, 0], [0, 30], [50, 20], [0, 0]])
    weights = density.reweighted(counts, 3).weights
    np.testing.assert_allclose(weights, [[0.75, 0.25], [0.125, 0.875], [0.75, 0.25], [0.5, 0.5]])
    statistics = {"counts": counts, "0.moments": np.array([[70.0, 140, 70], [50, 100, 50]])}
    assert np.array_equal(density.updated(statistics, Update(update=("means",))).weights, density.weights)


def test_splitting_keeps_each_scene_s_weight_on_a_gaussian_s_copies():
    density = random_scenes(np.random.default_rng(1))
    grown = density.grown(np.array([2, 5, 9, 31]))
    parent = np.abs(grown.pool.variances[:, None] - density.pool.variances).sum(axis=2).argmin(axis=1)
    assert grown.sizes.tolist() == [2, 5, 9, 31]
    np.testing.assert_allclose([np.bincount(parent, row) for row in grown.weights], density.weights)


def speak(random, model, scene, words):
    weights = np.tile(np.roll([0.94, 0.02, 0.02, 0.02], scene), model.density.states)
    speaker = replace(model, density=replace(model.density, weights=weights))
    return sample_frames(random, speaker, [u for word in words for u in model.lexicon.entries[word][0].units])[0]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Each of four scenes, a voice in a kind of room, favours one Gaussian of every state. `day` means nothing."""
    home, random = tmp_path_factory.mktemp("scenes"), np.random.default_rng(0)
    model = random_model(random, lexicon_of("one a b", "two c d", "three e f"), gaussians=4, dimension=3, spread=1.5)
    model = replace(model, density=replace(model.density, weights=np.full(len(model.density.weights), 0.25)))
    model.save(home / "plain.npz")
    for name, size in ("train", 320), ("test", 48):
        tags = [{"voice": "fm"[n % 2], "room": list(ROOMS)[n // 2 % 4], "day": str(n // 8 % 2)} for n in range(size)]
        sentences = [random.choice(list(model.lexicon.entries), 3).tolist() for _ in tags]
        scenes = [2 * ROOMS[tag["room"]] + (tag["voice"] == "m") for tag in tags]
        store(home / name, [speak(random, model, *said) for said in zip(scenes, sentences, strict=True)], sentences)
        for tag in tags[0]:
            write(home / name / f"utt2{tag}", "".join(f"u{n:05d} {own[tag]}\n" for n, own in enumerate(tags)))
    cluster(home, "--scenes", 4, "--weight-prior", 0, "--passes", 4, out="tree.npz")
    asrkit("train", *on(home, "tree.npz", "train"), "--gaussians", 1, "--passes", 3, "--out", home / "scenes.npz")
    return home


def on(home, model, data="test"):
    return "--model", home / model, "--data", home / data


def cluster(home, *options, out="other.npz"):
    return asrkit("cluster", "scenes", *on(home, "plain.npz", "train"), "--out", home / out, *options)


def decoded(home, model, *options, data="test"):
    weights = "--lm-weight", 1, "--word-penalty", 0
    return json_lines(asrkit("decode", *on(home, model, data), "--format", "json", *weights, *options))


def errors(home, records):
    said = dict(line.split(maxsplit=1) for line in (home / "test/text").read_text().splitlines())
    return sum(record["text"] != said[record["id"]] for record in records)


def true_scene(number):
    return f"room={['church,hall', 'bus,car'][number // 4 % 2]} voice={'fm'[number % 2]}"


def test_the_planted_scenes_and_their_weights_are_found(home):
    density = Model.load(home / "scenes.npz").density
    assert set(density.scenes) == set(map(true_scene, range(8)))
    spoken = ~Model.load(home / "plain.npz").silent_states()
    for number, scene in (0, 0), (1, 1), (4, 2), (5, 3):
        weights = density.weights[density.scenes.index(true_scene(number))].reshape(-1, 4)[spoken]
        assert weights[:, scene].mean() == pytest.approx(0.94, abs=0.04)
    log = cluster(home, "--threshold", 100).stderr
    assert "4 scenes, with 4 substates per state" in log
    tree = Model.load(home / "other.npz").density.tree
    assert {branch.answer for branch in tree} == {"all", "voice=f", "voice=m", "room=bus,car", "room=church,hall"}
    assert sum(branch.frames for branch in tree if not branch.split) == pytest.approx(tree[0].frames)
    assert len(log.splitlines()) == 1


def test_training_with_the_scene_hidden_raises_the_likelihood_whatever_the_threads(home):
    likelihoods = [record["log_likelihood"] for record in Model.load(home / "scenes.npz").history]
    assert likelihoods == sorted(set(likelihoods))
    for jobs in 1, 2:
        options = "--gaussians", 5, "--frames-per-gaussian", 0, "--passes", 1, "--jobs", jobs
        asrkit("train", *on(home, "tree.npz", "train"), *options, "--out", home / f"jobs{jobs}.npz")
    assert (home / "jobs1.npz").read_bytes() == (home / "jobs2.npz").read_bytes()
    assert set(Model.load(home / "jobs1.npz").density.sizes) == {5}


def test_one_scene_trains_and_decodes_as_the_plain_model(home):
    plain = Model.load(home / "plain.npz")
    replace(plain, density=SynchronousMixtures.of(plain.density, ["all"], 0.0)).save(home / "one.npz")
    for name in "plain", "one":
        asrkit("train", *on(home, f"{name}.npz"), "--gaussians", 1, "--passes", 2, "--out", home / f"{name}2.npz")
    plain, one = Model.load(home / "plain2.npz"), Model.load(home / "one2.npz")
    assert one.history[-1]["log_likelihood"] == pytest.approx(plain.history[-1]["log_likelihood"], abs=1e-5)
    np.testing.assert_allclose(one.density.pool.means, plain.density.means, atol=1e-3)
    np.testing.assert_allclose(one.density.weights[0], plain.density.weights, atol=1e-4)
    np.testing.assert_allclose(one.topology.probabilities, plain.topology.probabilities, atol=1e-4)
    for ours, theirs in zip(decoded(home, "one2.npz"), decoded(home, "plain2.npz"), strict=True):
        assert (ours["text"], ours["score"]) == (theirs["text"], pytest.approx(theirs["score"], abs=0.01))
        assert (ours["scene"], "scene" in theirs) == ("all", False)


def test_decoding_finds_the_scene_and_makes_fewer_errors(home):
    found, exact = decoded(home, "scenes.npz"), decoded(home, "scenes.npz", "--scene-search", "exact", "--beam", "inf")
    aligned = json_lines(asrkit("align", *on(home, "scenes.npz"), "--format", "json"))
    for records in found, exact, aligned:
        assert [record["scene"] for record in records] == list(map(true_scene, range(48)))
    assert all(ours["score"] <= best["score"] + 1e-3 for ours, best in zip(found, exact, strict=True))
    assert errors(home, found) < errors(home, decoded(home, "plain.npz"))
    asrkit("tune", *on(home, "scenes.npz"), "--word-penalties", 0, "--scene-beam", 0.01, "--out", home / "hasty.npz")
    assert decoded(home, "hasty.npz", "--beam", "inf") == found
    hasty = decoded(home, "hasty.npz")
    assert sum(record["score"] for record in hasty) < sum(record["score"] for record in found)


def test_an_nbest_list_runs_over_all_scenes(home):
    exact, lists = decoded(home, "scenes.npz", "--scene-search", "exact"), decoded(home, "scenes.npz", "--nbest", 3)
    for number, best in enumerate(exact):
        ranked = lists[3 * number : 3 * number + 3]
        assert (ranked[0]["text"], ranked[0]["scene"]) == (best["text"], best["scene"])
        assert len({record["text"] for record in ranked}) == 3
        assert ranked[0]["score"] >= ranked[1]["score"] >= ranked[2]["score"]


def test_a_scene_that_changes_is_followed_and_tune_stores_the_cost(home):
    random, model = np.random.default_rng(1), Model.load(home / "plain.npz")
    halves = [speak(random, model, scene, ["one", "two", "three"] * 2) for scene in (0, 3)]
    store(home / "changing", [np.concatenate(halves)])
    asrkit("tune", *on(home, "scenes.npz"), "--word-penalties", 0, "--switch-cost", 10, "--out", home / "tuned.npz")
    (record,) = decoded(home, "tuned.npz", data="changing")
    assert [span["scene"] for span in record["scenes"]] == [true_scene(0), true_scene(5)]
    assert record["scenes"][0]["end"] == pytest.approx(len(halves[0]) / 100, abs=0.03)
    assert sum(span["score"] for span in record["scenes"]) == pytest.approx(record["score"], abs=0.01)
    assert "scenes" not in decoded(home, "tuned.npz", "--switch-cost", "inf", data="changing")[0]


def test_tying_leaves_fewer_substates_and_outlasts_training(home):
    cluster(home, "--tie-threshold", 15, out="tied.npz")
    asrkit("train", *on(home, "tied.npz"), "--gaussians", 1, "--passes", 1, "--out", home / "tied.npz")
    density = Model.load(home / "tied.npz").density
    assert len(density.scenes) == 16
    spoken = ~Model.load(home / "plain.npz").silent_states()
    assert np.median([len(set(column)) for column in density.substates.T[spoken]]) == 4
    assert not density.substates[:, ~spoken].any()


def test_an_ensemble_gives_its_best_member_s_result(home):
    scenes = Model.load(home / "scenes.npz")
    for k, weights in enumerate(scenes.density.weights):
        member = replace(scenes.density.pool, weights=weights).grown(scenes.density.sizes + k)
        replace(scenes, density=member).save(home / f"m{k}.npz")
    asrkit("init", "ensemble", *(f"--model={home}/m{k}.npz" for k in range(4)), "--out", home / "all.npz")
    alone = [decoded(home, f"m{k}.npz") for k in range(4)]
    together = decoded(home, "all.npz"), decoded(home, "all.npz", "--scene-search", "exact")
    for found, exact, *records in zip(*together, *alone, strict=True):
        k = max(range(4), key=lambda k: records[k]["score"])
        assert exact == {**records[k], "scene": f"m{k}"}
        assert found["scene"] == f"m{k}"
        assert -5 < found["score"] - exact["score"] < 1e-3

    asrkit("train", *on(home, "all.npz", "train"), "--gaussians", 1, "--passes", 2, "--out", home / "all.npz")
    before, after = (record["log_likelihood"] for record in Model.load(home / "all.npz").history[-2:])
    assert after > before


def test_what_cannot_work_is_refused_with_a_reason(home):
    train, out = on(home, "plain.npz", "train"), ("--out", home / "no.npz")
    assert "Did you mean 'room'?" in refusal("cluster", "scenes", *train, "--tags", "rooms", *out)
    untagged = store(home / "untagged", [np.zeros((30, 3))] * 2, [["one"]] * 2)
    assert "no tags" in refusal("cluster", "scenes", *on(home, "plain.npz", "untagged"), *out)
    write(untagged / "utt2room", "u00000 hall\n")
    assert "1 utterance: u00001" in refusal("cluster", "scenes", *on(home, "plain.npz", "untagged"), *out)
    assert "needs a model that has scenes" in refusal("decode", *train, "--scene-beam", 50)
    switching = "decode", *on(home, "scenes.npz"), "--switch-cost", 5
    assert "one scene at a time" in refusal(*switching, "--scene-search", "exact")
    assert "N-best" in refusal(*switching, "--nbest", 2)
    join = "init", "ensemble", *out, "--model", home / "plain.npz"
    assert "at least two" in refusal(*join)
    assert "has scenes already" in refusal(*join, "--model", home / "scenes.npz")
    model = Model.load(home / "plain.npz")
    replace(model, lexicon=lexicon_of("one a b", "two c d", "three f e")).save(home / "unlike.npz")
    assert "differ in their lexicons" in refusal(*join, "--model", home / "unlike.npz")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("weights", lambda w: w[1:]),
        ("weights", lambda w: w * np.nan),
        ("substates", lambda s: s + 1),
        ("substates", lambda s: s * 0),
    ],
)
def test_a_damaged_model_is_refused(home, name, change):
    header, arrays = read_archive(home / "scenes.npz", "model", 1)
    write_archive(
        home / "bad.npz", "model", 1, header, {**arrays, f"density.{name}": change(arrays[f"density.{name}"])}
    )
    assert "damaged" in refusal("decode", *on(home, "bad.npz"))


def test_score_tabulates_errors_by_two_tags(tmp_path):
    write(tmp_path / "data/wav.scp", "".join(f"{name} {name}.wav\n" for name in "abcd"))
    write(tmp_path / "data/text", "a x x\nb x x x x\nc x\nd x x x\n")
    write(tmp_path / "data/utt2noise", "a car\nb car\nc car\nd bus\n")
    write(tmp_path / "data/utt2snr", "a 10\nb 5\nc 5\nd 10\n")
    score = "score", tmp_path / "data", write(tmp_path / "hyp", "a x\nb x x x x\nc y\nd x x x\n")
    lines = [line.split() for line in asrkit(*score, "--table", "noise,snr").stdout.splitlines()]
    at = lines.index(["noise", "5", "10", "all"])
    assert lines[at + 1 : at + 4] == [
        ["bus", "-", "0.00", "0.00"],
        ["car", "20.00", "50.00", "28.57"],
        ["all", "20.00", "20.00", "20.00"],
    ]
    other = write(tmp_path / "other", "a x\nb x x x\nc z\nd x x x\n")
    assert json.loads(asrkit(*score, "--against", other, "--json").stdout)["against"]["differing_utterances"] == 2
    assert "Did you mean 'snr'?" in refusal(*score, "--table", "noise,snrs")
    assert "two tags" in refusal(*score, "--table", "noise")


@pytest.mark.parametrize(("settings", "most"), [([], 16), (["aurora2=x"], 20), (["aurora2=x", "back_end=simple"], 3)])
def test_the_recipe_offers_the_standard_back_ends_and_tunes_on_development_data_alone(tmp_path, settings, most):
    jobs = read_recipe("aurora2_synchronous", tmp_path, settings).jobs
    assert max(jobs[name].stage.steps[-1].gaussians for name in jobs if name.startswith("plain_")) == most
    assert {job.stage.data.name for job in jobs.values() if job.kind == "tune"} == {"dev", "dev_changing"}
    assert [name for name, job in jobs.items() if job.out.suffix == ".npz"][-1] == "synchronous_model"
