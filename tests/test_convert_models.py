import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.formats.mmf import read_mmf
from asrkit.graph.shapes import Layout, Shape
from asrkit.graph.topology import Silence
from asrkit.pipeline.conversion.triphones import TriphoneSet

from helpers import asrkit, lexicon_of, random_model, refusal, write

MACROS = """~o <STREAMINFO> 1 2 <VecSize> 2<NULLD><USER><DIAGC>
~v "varFloor1" <VARIANCE> 2 0.1 0.2
~u "zero" <MEAN> 2 0 0
~v wide <VARIANCE> 2 4 4
~m "noise" ~u "zero" ~v "wide"
~t "T" <TRANSP> 3  0 1 0  0 0.6 0.4  0 0 0
~s "quiet" ~m "noise"
"""
HMMS = """~h "a" <BeginHMM> <NUMSTATES> 3 <STATE> 2 <NUMMIXES> 4
<MIXTURE> 1 0.25 ~m "noise"
<MIXTURE> 2 0 ~m "noise"
<MIXTURE> 4 0.75 <MEAN> 2 1 2 <VARIANCE> 2 3 4 <GCONST> 6.16
~t "T" <ENDHMM>
~h "sil" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "quiet" ~t "T" <ENDHMM>
~h "sp" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "quiet" <TRANSP> 3  0 0.7 0.3  0 0.5 0.5  0 0 0 <ENDHMM>
"""


def imported(home, *sources, dictionary="A a sp\n", options=()):
    asrkit("convert", *sources, home / "m.npz", "--lexicon", write(home / "words", dictionary), *options)
    return Model.load(home / "m.npz")


def hmm(name, mean):
    return f'~h "{name}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 2 {mean} 0 ~v wide ~t "T" <ENDHMM>\n'


def means_between(model, left, unit, right):
    """The first mean of each of the unit's states. "" is the boundary."""
    numbers = [model.topology.number.get(name, model.tying.boundary) for name in (left, unit, right)]
    rows = np.array([[*numbers, position] for position in range(model.topology.sizes[numbers[1]])])
    return model.density.means[model.density.first[model.tying.states(*rows.T)], 0].tolist()


def test_macros_ties_and_tees(tmp_path):
    write(tmp_path / "macros", MACROS)
    model = imported(tmp_path, write(tmp_path / "hmmdefs", HMMS))
    assert model.topology.units == ("a", "sil", "sp") and (~model.tying.roots).tolist() == [0, 1, 1]
    assert model.topology.matrix.tolist() == [0, 0, 1] and model.topology.can_be_skipped("sp")
    assert model.density.weights.tolist() == [0.25, 0.75, 1] and model.density.floor.tolist() == [0.1, 0.2]
    assert model.density.means.tolist() == [[0, 0], [1, 2], [0, 0]]
    assert model.density.variances.tolist() == [[4, 4], [3, 4], [4, 4]]


def test_pauses_are_added_only_if_the_dictionary_has_none(tmp_path):
    mmf = write(tmp_path / "a.mmf", MACROS + HMMS)
    assert imported(tmp_path, mmf).topology.silence == Silence(edge="sil", between=())
    assert imported(tmp_path, mmf, dictionary="A a\n").topology.silence == Silence(edge="sil", between=("sil", "sp"))
    assert "each HMM is a word" in asrkit("convert", mmf, tmp_path / "m.npz").stderr
    assert list(Model.load(tmp_path / "m.npz").lexicon.entries) == ["a"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<STREAMINFO> 1 2", "<STREAMINFO> 2 1 1", ":1: the models have 2 streams"),
        ("<DIAGC>", "<FULLC>", ":1: full covariances (<FULLC>)"),
        ("<NULLD>", "<GAMMAD>", ":1: duration models (<GAMMAD>)"),
        ("<VARIANCE> 2 3 4", "<INVCOVAR> 2 3 0 4", ":11: full covariances (<INVCOVAR>)"),
        ('~s "quiet" ~m "noise"', '~s "quiet" <TMIX> mix 1', ":7: tied mixtures"),
        ('~u "zero" <MEAN>', '~j "lda" <MEAN>', ":3: transforms (~j)"),
        ("<MEAN> 2 1 2", "<MEAN> 2 1", ":11: expected 2 numbers after this, and found 1"),
        ("<MEAN> 2 1 2", "<MEAN> 2 1 nan", ":11: a value is infinite or not a number"),
        ("<MEAN> 2 1 2", "<MEAN> 3 1 2 3", ":11: this vector has 3 values"),
        ("<VARIANCE> 2 3 4", "<VARIANCE> 2 3 0", ":11: a variance must be above zero"),
        ('~s "quiet" ~m', '~s "still" ~m', ':13: the macro ~s "quiet" is not defined'),
        ("0.7 0.3", "0.7 0.7", ":14: the transition matrix of 'sp' must have rows"),
        ("0 0 0 <ENDHMM>", "0 0 0", ":15: expected <ENDHMM>, but the file ends here"),
        ("<VecSize> 2", ":\x06\0\x02", ": this is a binary model file"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, old, new, message):
    mmf = write(tmp_path / "a.mmf", (MACROS + HMMS).replace(old, new))
    assert f"{mmf}{message}" in refusal("convert", mmf, tmp_path / "m.npz")


@given(st.data())
def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    tokens = (MACROS + HMMS).split()
    for _ in range(2):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(st.sampled_from(["", "<", '"', "-1", *tokens]))
    with suppress(AsrkitError):
        models = read_mmf([write(tmp_path_factory.mktemp("mmf") / "a", " ".join(tokens))])
        assert all(state.means.shape[1] == models.dimension for m in models.hmms.values() for state in m.states)


def test_the_dictionary_and_the_front_end_must_fit_the_models(tmp_path):
    mmf, out = write(tmp_path / "a.mmf", (MACROS + HMMS).replace("USER", "MFCC_D")), tmp_path / "m.npz"
    error = refusal("convert", mmf, out, "--lexicon", write(tmp_path / "dict", "A a\nB b\n"))
    assert "dict:2: there is no HMM for the unit 'b'" in error
    for lines, message in {"MFCC_E": "the models are for MFCC_D", "MFCC": "frames of 24 values"}.items():
        config = write(tmp_path / "config", f"TARGETRATE = 100000\nTARGETKIND = {lines}\n")
        assert message in refusal("convert", mmf, out, "--frontend", config)
    write(config, config.read_text() + "NUMCEPS = 1\n")
    assert imported(tmp_path, mmf, options=["--frontend", config]).frontend.deltas == 1


def test_word_internal_triphones_with_a_tied_list(tmp_path):
    mmf = write(tmp_path / "a.mmf", MACROS + hmm("a+b", 1) + hmm("a-b+a", 2) + hmm("b-a", 3) + hmm("sp", 4))
    tied = write(tmp_path / "tiedlist", "a+b\na-b+a\nb-a\nsp\na-b a-b+a\n")
    dictionary = "AB a b sp\nABA a b a sp\n"
    model = imported(tmp_path, mmf, tied, dictionary=dictionary)
    assert model.tying.context == "word"
    found = [means_between(model, *names) for names in (("", "a", "b"), ("a", "b", "sp"), ("b", "a", "sp"))]
    assert found == [[1], [2], [3]]
    error = refusal("convert", mmf, tmp_path / "m.npz", "--lexicon", tmp_path / "words")
    assert "words:1: the word 'AB' needs the model a-b," in error
    assert imported(tmp_path, mmf, tied, dictionary="AB a+b a-b sp\n").tying.context == "none"


def test_cross_word_triphones_see_through_a_short_pause(tmp_path):
    names = ["sil-a+a", "a-a+sil", "sil-a+sil", "sil", "sp"]
    mmf = write(tmp_path / "a.mmf", MACROS + "".join(hmm(name, mean) for mean, name in enumerate(names)))
    model = imported(tmp_path, mmf)
    assert model.tying.context == "cross" and model.tying.transparent.tolist() == [False, False, True]
    assert means_between(model, "a", "a", "") == means_between(model, "a", "a", "sil") == [1]
    assert "stands in for: a-a+a" in asrkit("convert", mmf, tmp_path / "m.npz", "--lexicon", tmp_path / "words").stderr
    config = write(tmp_path / "config", "ALLOWXWRDEXP = F\n")
    assert imported(tmp_path, mmf, dictionary="A sil a sil\n", options=["--frontend", config]).tying.context == "word"


def test_triphones_with_transitions_of_their_own_are_refused(tmp_path):
    other = hmm("a-a", 2).replace('~t "T"', "<TRANSP> 3 0 1 0 0 0.5 0.5 0 0 0")
    mmf, words = write(tmp_path / "a.mmf", MACROS + hmm("a+a", 1) + other), write(tmp_path / "dict", "A a a\n")
    assert "TI T_a" in refusal("convert", mmf, tmp_path / "m.npz", "--lexicon", words)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 3), st.lists(st.text("ab7'\"\\é<~+", min_size=1), min_size=1, max_size=3))
def test_a_model_survives_export_and_import(tmp_path_factory, seed, gaussians, units):
    home, lexicon = tmp_path_factory.mktemp("model"), lexicon_of(*(f"{unit} {unit}" for unit in units))
    tee = Shape(states=1, arcs=(("enter", "exit", 0.3),))
    layout = Layout(shapes={"sp": tee}, ties=(("sp.1", "sil.2"),), silence=Silence(between=("sp",)))
    model = random_model(np.random.default_rng(seed), lexicon, layout, gaussians)
    model.save(home / "a.npz")
    asrkit("convert", home / "a.npz", home / "htk")
    asrkit("convert", home / "htk", home / "b.npz")
    back = Model.load(home / "b.npz")
    assert back.topology.units == model.topology.units and np.array_equal(back.tying.roots, model.tying.roots)
    assert np.allclose(back.topology.probabilities, model.topology.probabilities)
    for name, values in model.density.stored()[1].items():
        assert np.allclose(getattr(back.density, name), values)
    assert all(back.lexicon.entries[unit][0].units == (unit, "sp") for unit in units)


@settings(max_examples=15)
@given(st.integers(0, 999), st.booleans())
def test_any_table_of_triphones_becomes_trees_and_survives(tmp_path_factory, seed, cross):
    home, random = tmp_path_factory.mktemp("triphones"), np.random.default_rng(seed)
    model = random_model(random, lexicon_of("x a b c", "y c", "z b a"))
    sides = ["", "a", "b", "c", *["sil"] * cross]
    table = {names: tuple(random.integers(0, 6, 2)) for names in itertools.product(sides, "abc", sides)}
    tying = TriphoneSet({**table, ("", "sil", ""): (6, 7, 8)}, {}, ["sil"]).tying()
    replace(model, tying=tying).save(home / "a.npz")
    asrkit("convert", home / "a.npz", home / "a.mmf")
    asrkit("convert", home / "a.mmf", home / "a.hmmlist", home / "b.npz", "--lexicon", home / "a.dict")
    back = Model.load(home / "b.npz")
    assert back.tying.context == ("cross" if cross else "word")
    for names, states in table.items():
        assert np.allclose(means_between(back, *names), model.density.means[list(states), 0])


def test_an_export_leaves_other_files_alone_and_can_be_repeated(tmp_path, tones):
    for _ in range(2):
        asrkit("convert", tones / "model.npz", tmp_path / "a.mmf")
    assert "hop b d\nhop b d sil\n" in (tmp_path / "a.dict").read_text()
    theirs = write(tmp_path / "b.dict", "mine\n")
    assert "b.dict" in refusal("convert", tones / "model.npz", tmp_path / "b.mmf")
    assert list(tmp_path.glob("*b.*[tf]")) == [theirs] and theirs.read_text() == "mine\n"


def test_an_untrained_model_stays_flat(tmp_path, tones):
    for name, flat in (("flat.npz", True), ("model.npz", False)):
        asrkit("convert", tones / name, tmp_path / "htk")
        asrkit("convert", tmp_path / "htk", tmp_path / "m.npz")
        back = Model.load(tmp_path / "m.npz")
        assert back.flat == flat and back.frontend == Model.load(tones / name).frontend
