import math
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.graph.graphemes import graphemes, graphemic_lexicon
from asrkit.graph.lexicon import Lexicon, Pronunciation, read_lexicon

from helpers import TONE_WORDS, asrkit, refusal, write

WORDS = st.text(min_size=1, max_size=6).filter(lambda word: word.split() == [word])


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("Don't", "d o n t"),
        ("e-mail.", "e m a i l"),
        ("STRAßE", "s t r a s s e"),
        ("Việt", "v i ệ t"),
        ("İki", "i k i"),
        ("ΟΔΌΣ", "ο δ ό σ"),
        ("ﬁｎ", "f i n"),
        ("q\u0303a", "q\u0303 a"),
        ("한국어", "\u1112 \u1161 \u11ab \u1100 \u116e \u11a8 \u1165"),
        ("हिन्दी", "ह \u093f न् द \u0940"),
        ("น้ำ", "น้ \u0e4d \u0e32"),
        ("می\u200cرود", "م ی ر و د"),
        ("ر\u064eب\u0640\u064e\u0651", "ر \u064e ب\u0651 \u064e"),
        ("ｶﾞｽ", "ガ ス"),
        ("葛\U000e0100城", "葛 城"),
        ("[Noise]", "[noise]"),
        ("&", "&"),
    ],
)
def test_graphemes(word, units):
    assert graphemes(word) == graphemes(unicodedata.normalize("NFD", word)) == tuple(units.split())


@given(st.lists(WORDS, min_size=1))
def test_any_word_gets_units_that_a_model_can_store(words):
    lexicon = graphemic_lexicon(words)
    assert all(lexicon.entries[lexicon.find(word)][0].units for word in words)
    assert Lexicon.restore(lexicon.stored()) == lexicon


def test_no_grapheme_is_a_silence():
    lexicon = graphemic_lexicon(["is", "<sil>"], ["sis"], reserved=["s", "s_", "<sil>"])
    assert lexicon.units == ["<sil>_", "i", "s__"] and "sis" in lexicon.entries


def test_extra_words_use_trained_units_only():
    lexicon = graphemic_lexicon(["Face", "face"], ["FACE", "café", "fax"])
    assert {word: "".join(variants[0].units) for word, variants in lexicon.entries.items()} == {
        "Face": "face",
        "café": "cafe",
    }


def test_a_word_that_training_never_saw_is_recognised(tones, tmp_path):
    # Spelt by their tones, the words have letters that sound alike wherever they stand.
    spelt = {word: phones.replace(" ", "") for word, phones in TONE_WORDS.items()}
    for name in ("train", "test"):
        rows = [line.split() for line in (tones / f"data/{name}/text").read_text().splitlines()]
        rows = [row for row in rows if name == "test" or "dip" not in row]
        write(tmp_path / name / "text", "".join(f"{key} {' '.join(map(spelt.get, said))}\n" for key, *said in rows))
        write(tmp_path / name / "wav.scp", "".join(f"{key} {tones}/audio/{key[:2]}/{key}.wav\n" for key, *_ in rows))
    feats, model = tmp_path / "feats", tmp_path / "model.npz"
    asrkit("featurize", "--data", tmp_path / "train", "--out", feats)
    asrkit("lm", "--text", write(tmp_path / "more", "cad\nzed\n"), "--out", tmp_path / "lm.gz")
    for vocabulary in ("more", "lm.gz"):
        result = asrkit("init", "--data", feats, "--graphemes", "--vocabulary", tmp_path / vocabulary, "--out", model)
        assert "no transcript has: zed" in result.stderr
        assert set(Model.load(model).lexicon.entries) == set(spelt.values())
    asrkit("train", "--data", feats, "--model", model, "--gaussians", 1, "--out", model)
    found, said = asrkit("decode", "--model", model, "--data", tmp_path / "test").stdout, tmp_path / "test/text"
    assert found.count("cad") == said.read_text().count("cad") > 0


def test_init_refuses_what_cannot_work(tmp_path):
    init = ["init", "--data", tmp_path, "--out", tmp_path / "model.npz"]
    assert "cannot be combined" in refusal(*init, "--graphemes", "--lexicon", tmp_path)
    assert "needs 'graphemes'" in refusal(*init, "--vocabulary", tmp_path)


def test_the_usual_kinds_of_lexicon(tmp_path):
    text = ";;; CMUdict\nREAD  R IY1 D\nREAD(2)  R EH1 D # past\nuh [] 0.5 ah\n"
    lexicon = read_lexicon(write(tmp_path / "lexicon", text))
    assert [variant.units for variant in lexicon.entries["READ"]] == [("R", "IY1", "D"), ("R", "EH1", "D")]
    assert lexicon.entries["uh"] == (Pronunciation(("ah",), math.log(0.5)),) and lexicon.outputs == {"uh": ""}


@pytest.mark.parametrize(
    ("text", "message"),
    [("up,a p\ngo,g o\n", "separated by ','"), ("up [UP]\ta p\nnew york\tn u y\n", ":2: the word 'new york' has")],
)
def test_spreadsheets_are_not_misread(tmp_path, text, message):
    with pytest.raises(AsrkitError, match=message):
        read_lexicon(write(tmp_path / "lexicon", text))


@given(st.text("ab01.,e-[]()# \t\n", max_size=30))
def test_any_text_is_a_lexicon_or_is_refused(tmp_path_factory, text):
    try:
        lexicon = read_lexicon(write(tmp_path_factory.getbasetemp() / "lexicon", text))
    except AsrkitError as error:
        assert error.place is not None
    else:
        variants = [variant for variants in lexicon.entries.values() for variant in variants]
        assert variants and all(variant.units and -math.inf < variant.log_probability <= 0 for variant in variants)
