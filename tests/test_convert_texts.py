"""Configs and dictionaries, and how the command chooses a conversion."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.formats.htk_lists import Entry, dictionary_lines, read_dictionary
from asrkit.formats.text import write_lines
from asrkit.frontend.settings import Frontend
from asrkit.graph.lexicon import read_lexicon
from asrkit.pipeline.conversion.frontends import config_lines, read_analysis, yaml_lines

from helpers import asrkit, refusal, write

CONFIG = "TARGETKIND = MFCC_0_D_A\nTARGETRATE = 100000.0\n"
FRONTENDS = st.builds(
    Frontend,
    kind=st.sampled_from(["mfcc", "fbank"]),
    sample_rate=st.sampled_from([None, 8000, 12345, 22050, 44100]),
    window_ms=st.sampled_from([20.0, 25.6]),
    shift_ms=st.sampled_from([10.0, 12.5]),
    window=st.sampled_from(["hamming", "rectangular"]),
    dither=st.sampled_from([0.0, 1e-5, 1.0]),
    low_hz=st.sampled_from([None, 64.0]),
    high_hz=st.sampled_from([None, 3400.0]),
    normalize=st.sampled_from(["none", "mean"]),
    filters=st.integers(20, 40),
    deltas=st.integers(0, 3),
    **dict.fromkeys(("cepstra", "lifter", "delta_window", "acceleration_window"), st.integers(1, 20)),
    **dict.fromkeys(("remove_dc", "power", "energy", "raw_energy", "normalize_energy"), st.booleans()),
)
NAMES = st.text("an7#;.'\"\\é中 ", min_size=1, max_size=4).filter(lambda name: name == name.strip())


@given(FRONTENDS)
def test_a_front_end_survives_as_a_config_and_as_yaml(tmp_path_factory, frontend):
    home = tmp_path_factory.mktemp("frontend")
    write_lines(home / "config", config_lines(frontend, home))
    write_lines(home / "a.yaml", yaml_lines(frontend))
    assert read_analysis([home / "config"]).frontend == read_analysis([home / "a.yaml"]).frontend == frontend


def test_what_a_config_leaves_out_has_htks_default(tmp_path):
    result = asrkit("convert", write(tmp_path / "config", CONFIG), "-", "--to", "yaml")
    assert result.stdout == "kind: mfcc\nwindow_ms: 25.6\nfilters: 20\nnormalize: none\n"


def test_modules_includes_and_comments(tmp_path):
    write(tmp_path / "base", CONFIG + "HPARM: NUMCHANS = 24\nNUMCEPS = 10\n")
    text = '# mine\n#include "base"\nnumchans=30 # for all\nNUMCEPS = 11\nHREC: ANYTHING = 1\nSOURCERATE = "227"\n'
    frontend = read_analysis([write(tmp_path / "config", text + "WARPFREQ = 1.0\n")]).frontend
    assert (frontend.filters, frontend.cepstra, frontend.sample_rate) == (24, 11, 44100)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("TARGETKIND = PLP_0", "does not compute PLP"),
        ("TARGETKIND = MFCC_E_D_N", "(_N)"),
        ("TARGETKIND = MFC", "not a parameter kind"),
        ("WARPFREQ = 1.1", "frequency warping"),
        ("CMEANDIR = cmn", "means from files"),
        ("NUMCHAN = 26", "Did you mean 'NUMCHANS'?"),
        ("NUMCEPS = 30", "NUMCEPS is out of range"),
        ("NUMCEPS = 1.5", "whole number"),
        ("USEPOWER = yes", "T or F"),
        ("USEPOWER T", "expected KEY = VALUE"),
        ('#include "config"', "includes itself"),
    ],
)
def test_a_config_that_cannot_be_followed_is_refused(tmp_path, line, message):
    error = refusal("convert", write(tmp_path / "config", CONFIG + line), tmp_path / "a.yaml")
    assert "config:3: " in error and message in error


def test_a_front_end_that_hcopy_lacks_is_refused(tmp_path):
    path = write(tmp_path / "a.yaml", "normalize: mean_variance\n")
    assert "normalize: mean_variance" in refusal("convert", path, tmp_path / "a.cfg")


@given(
    st.lists(st.builds(Entry, NAMES, NAMES | st.just(""), st.sampled_from([1, 0.25, 1e-9]), st.tuples(NAMES, NAMES)))
)
def test_a_dictionary_reads_back(tmp_path_factory, entries):
    write_lines(path := tmp_path_factory.mktemp("dict") / "dict", dictionary_lines(entries))
    assert [entry for _, entry in read_dictionary(path)] == entries


def test_a_dictionary_becomes_a_lexicon_and_back(tmp_path):
    text = "\\'EM ah m\n<s> [] sil\nCAF\\303\\211 [cafe] 0.5 k ae f\n"
    asrkit("convert", write(tmp_path / "dict", text), tmp_path / "lexicon.txt")
    lexicon = read_lexicon(tmp_path / "lexicon.txt")
    assert list(lexicon.entries) == ["'EM", "<s>", "CAFÉ"] and lexicon.outputs == {"<s>": "", "CAFÉ": "cafe"}
    asrkit("convert", tmp_path / "lexicon.txt", tmp_path / "back.dict")
    assert (tmp_path / "back.dict").read_text() == text.replace("\\303\\211", "É")


@pytest.mark.parametrize(
    ("line", "message"),
    [("B", "no pronunciation"), ("A [x] ey", "another output"), ('"A B" ey', "space"), ("B 1.5 b", "probability")],
)
def test_a_bad_dictionary_is_refused(tmp_path, line, message):
    error = refusal("convert", write(tmp_path / "dict", f"A ah\n{line}\n"), tmp_path / "a.lex")
    assert "dict:2: " in error and message in error


def test_a_command_that_means_nothing_says_what_would(tmp_path):
    config, text = write(tmp_path / "config", CONFIG), write(tmp_path / "text", "u1 yes\n")
    assert "from: yaml, cfg." in refusal("convert", config, tmp_path / "a.npz")
    assert "does not say" in refusal("convert", config, tmp_path / "a.xyz")
    assert "together with" in refusal("convert", config, text, tmp_path / "a.yaml")
    assert "--lexicon has no part" in refusal("convert", config, tmp_path / "a.yaml", "--lexicon", text)
    assert "CTM needs times" in refusal("convert", text, tmp_path / "a.ctm")
    assert "would replace an input" in refusal("convert", text, text)
