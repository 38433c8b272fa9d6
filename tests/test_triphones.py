"""Decision trees find planted context dependence."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.clustering.questions import read_questions
from asrkit.graph.shapes import Layout
from asrkit.graph.topology import Silence
from asrkit.graph.tying import LEFT, RIGHT

from helpers import asrkit, lexicon_of, random_model, refusal, store, write

UNITS = ["a", "k", "m", "n", "t"]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The unit a sounds different after m or n, also across words. It is never heard after t."""
    home, random = tmp_path_factory.mktemp("planted"), np.random.default_rng(0)
    lexicon = lexicon_of("ma m a", "na n a", "ka k a", "at a t", "an a n", "tim t m", "ta t a")
    model = random_model(random, lexicon, Layout(states=1, silence=Silence(edge=None, between=())), dimension=3)
    means = np.array([[0, 0, 0], [9, 0, 0], [0, 9, 1], [0, 9, -4], [9, 0, 5.0]])
    replace(model, density=replace(model.density, means=means, variances=np.ones((5, 3)))).save(home / "mono.npz")
    features, said = [], []
    while len(said) < 300:
        words = random.choice([word for word in lexicon.entries if word != "ta"], 3).tolist()
        units = [unit for word in words for unit in lexicon.entries[word][0].units]
        if "ta" not in "".join(units) and "aa" not in "".join(units):
            shifts = [-3 * (pair in ("ma", "na")) for pair in map("".join, zip(["#", *units], units, strict=False))]
            centres = np.repeat(means[[UNITS.index(unit) for unit in units]] + np.outer(shifts, [1, 0, 0]), 4, axis=0)
            features.append(random.normal(centres))
            said.append(words)
    store(home / "data", features, said)
    return home


def tied(planted, out, *options):
    asrkit("cluster", "phones", "--data", planted / "data", "--model", planted / "mono.npz", "--out", out, *options)
    return Model.load(out)


def mean_of_a_after(model, left):
    state = model.tying.states(*np.array([[[*UNITS, "#"].index(left), 0, 1, 0]]).T)[0]
    return model.density.means[state, 0]


def test_derived_questions_find_the_one_true_split(planted, tmp_path):
    model = tied(planted, tmp_path / "m.npz", "--context", "cross")
    assert model.density.states == 6
    assert [mean_of_a_after(model, left) for left in "mnk#"] == pytest.approx([-3, -3, 0, 0], abs=0.2)


def test_word_internal_trees_do_not_see_across_words(planted, tmp_path):
    model = tied(planted, tmp_path / "m.npz", "--context", "word")
    assert mean_of_a_after(model, "m") == pytest.approx(-3, abs=0.2)
    assert -2 < mean_of_a_after(model, "#") < -0.4


@pytest.mark.parametrize(("members", "expected"), [("m, n, t", -3), ("m, n", 0)])
def test_the_questions_decide_an_unseen_context(planted, tmp_path, members, expected):
    questions = write(tmp_path / "q.yaml", f"class: [{members}]\n")
    model = tied(planted, tmp_path / "m.npz", "--context", "cross", "--questions", questions)
    assert mean_of_a_after(model, "t") == pytest.approx(expected, abs=0.2)


def test_the_limits_stop_the_trees(planted, tmp_path):
    assert tied(planted, tmp_path / "m.npz", "--states", 9).density.states == 9
    assert tied(planted, tmp_path / "m.npz", "--states", 999, "--min-occupancy", 300).occupancy.min() >= 300
    assert tied(planted, tmp_path / "m.npz", "--threshold", 1e9).density.states == 5
    assert tied(planted, tmp_path / "m.npz", "--independent", "a").density.states == 5


@pytest.mark.parametrize("context", ["word", "cross"])
def test_triphones_train_and_decode(tones, tmp_path, context):
    data, out = ["--data", tones / "feats/train"], ["--out", tmp_path / "m.npz"]
    asrkit(
        "cluster", "phones", *data, "--model", tones / "model.npz", "--context", context, "--min-occupancy", 30, *out
    )
    asrkit("train", *data, "--model", tmp_path / "m.npz", "--gaussians", 2, *out)
    mono, model = Model.load(tones / "model.npz"), Model.load(tmp_path / "m.npz")
    assert model.history[-1]["log_likelihood"] > mono.history[-1]["log_likelihood"] + 1
    assert model.silent_states().sum() == 3
    found = asrkit("decode", "--model", tmp_path / "m.npz", "--data", tones / "feats/test").stdout
    assert found == (tones / "data/test/text").read_text()


def test_htk_questions_are_read_among_other_commands(tmp_path):
    text = 'RO 100 stats\nQS "L_Nasal" { m-*,\n N-* }\nQS R_Stop {*+k,*+t,*+zh}\nTB 350 "a_2" {(a).state[2]}\n'
    questions = read_questions(write(tmp_path / "tree.hed", text), UNITS)
    assert questions.side.tolist() == [LEFT, RIGHT]
    assert [np.flatnonzero(row).tolist() for row in questions.members] == [[2, 3], [1, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('\nQS "C" { *-a+* }\n', "q:2: the question"),
        ('QS "C" m-*\n', "q:1: expected"),
        ("nasal: {m: 1}\n", "q:1: the question 'nasal' must be a list"),
        ("nasal: [ng]\n", "no question names"),
    ],
)
def test_bad_questions_are_refused(tmp_path, text, message):
    with pytest.raises(AsrkitError, match=message):
        read_questions(write(tmp_path / "q", text), UNITS)


def test_a_flat_model_is_refused(tones, tmp_path):
    common = ["--data", tones / "feats/train", "--out", tmp_path / "m.npz"]
    assert "not been trained" in refusal("cluster", "phones", *common, "--model", tones / "flat.npz")
