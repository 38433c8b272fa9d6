"""Text as people save it, through the commands: the result of the clean file, or a message that names the cause."""

import json
import shutil
import unicodedata

import pytest

from asrkit.corpus.data import read_corpus
from asrkit.graph.lexicon import read_lexicon

from helpers import asrkit, refusal, write

AWKWARD = {"up": "'em", "down": "{w", "hop": "[noise]", "dip": "café"}


def untidy(path, text):
    """In every way at once. `text` has no spaces inside its fields."""
    lines = unicodedata.normalize("NFD", text).replace(" ", "\u00a0\t").splitlines()
    path.write_bytes("".join(f"\u200e{line} \r\n\r\n" for line in lines).encode("utf-16"))


def test_untidy_files_with_awkward_words_train_and_score_as_clean_ones(tones, tmp_path):
    def renamed(text):
        return "\n".join(" ".join(AWKWARD.get(word, word) for word in line.split()) for line in text.splitlines())

    data = shutil.copytree(tones / "feats", tmp_path / "feats") / "train"
    lines = renamed((data / "text").read_text()).splitlines()
    typed = [f"{line.split()[0]} {line.split(None, 1)[1].upper()}".replace("'", "\u2019") for line in lines]
    untidy(data / "text", "\n".join([*reversed(typed), typed[0]]))
    lexicon = ";;; # a comment\nWord Pronunciation\n" + renamed((tones / "lexicon.txt").read_text()) + " # French"
    untidy(tmp_path / "lexicon", lexicon + "\ncafé(2) c a d")

    asrkit("init", "--data", data, "--lexicon", tmp_path / "lexicon", "--out", tmp_path / "m.npz")
    asrkit("train", "--data", data, "--gaussians", 2, "--model", tmp_path / "m.npz", "--out", tmp_path / "m.npz")
    asrkit("lm", "--data", data, "--lexicon", tmp_path / "lexicon", "--order", 2, "--out", tmp_path / "lm")
    untidy(tmp_path / "lm", (tmp_path / "lm").read_text().replace(".", ","))
    common = ["--model", tmp_path / "m.npz", "--data", data]
    assert asrkit("decode", *common, "--lm", tmp_path / "lm").stdout.splitlines() == lines
    for form in ("mlf", "ctm", "trn"):
        (tmp_path / "hyp").write_text(asrkit("align", *common, "--format", form).stdout, "utf-16", newline="\r\n")
        assert json.loads(asrkit("score", data, tmp_path / "hyp", "--json").stdout)["wer"] == 0
    assert asrkit("check", "--data", data, "--lexicon", tmp_path / "lexicon", "--lm", tmp_path / "lm").stdout[0] == "0"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ref.txt", b"a;yes no\nb;no\n", "separated by ';'"),
        ("ref.csv", b"a,yes no\nb,no\n", "separated by ','"),
        ("ref.txt", b"a yes\nb no\0\n", "ref.txt:2: this is not a text file"),
        ("ref.txt", "a yes\n".encode("utf-16")[:-1], "cut off"),
        ("ref.txt", b"{\\rtf1\\ansi a yes}", "Rich Text Format"),
        ("ref.xlsx", b"PK\x03\x04\x14\0", "spreadsheet"),
        ("ref.txt", b'{"id": "a", "text": "yes"}\n', "this is JSON"),
        ("ref.txt", b"\n", "ref.txt: there are no references"),
    ],
)
def test_what_is_no_list_of_transcripts_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    assert message in refusal("score", tmp_path / name, write(tmp_path / "hyp", "a yes\n"))


def test_empty_references_and_hypotheses_are_counted(tmp_path):
    def counts(reference, hypothesis):
        result = asrkit("score", write(tmp_path / "ref", reference), write(tmp_path / "hyp", hypothesis), "--json")
        return [json.loads(result.stdout)[key] for key in ("words", "deletions", "insertions")], result.stderr

    assert counts("a\nb x y\nc\n", "a x\nb\nc\n") == ([2, 2, 1], "")
    assert counts("a x\nb y\n", "") == ([2, 2, 0], "Warning: no hypothesis for 2 utterances, scored as deleted: a, b\n")
    assert "and 10 more (--json lists them all)" in counts("a x\n", "a x\n" + "\n".join(map(str, range(60))))[1]


@pytest.fixture
def table(tones, tmp_path):
    def prepared(text):
        for name in "abc":
            shutil.copy(tones / "audio/s0/s0-0.wav", tmp_path / f"{name}.wav")
        log = asrkit("prepare", "table", write(tmp_path / "t.tsv", text), "--out", tmp_path / "data").stderr
        return read_corpus(tmp_path / "data"), log

    return prepared


def test_quotation_marks_in_a_tsv_do_not_join_its_rows(table):
    found, _ = table('path\tsentence\na.wav\t"Yes, he said\nb.wav\tand no"\nc.wav\t"a ""b"""\n')
    assert [" ".join(utterance.words) for utterance in found] == ['"Yes, he said', 'and no"', 'a "b"']


def test_an_empty_transcript_is_named(table):
    assert "1 empty transcript taken as silence: b" in table("audio,text\na.wav,yes\nb.wav,\n")[1]


def test_a_cell_may_hold_a_lecture(table):
    assert len(table("audio,text\na.wav," + "word " * 30_000)[0][0].words) == 30_000


def test_a_column_does_not_replace_the_speakers_and_twins_are_named(table):
    found, log = table("audio,text,speaker,spk\na.wav,x,Bob,1\nb.wav,x,bob,2\n")
    assert [(u.speaker, u.tags) for u in found] == [("Bob", {"spk_": "1"}), ("bob", {"spk_": "2"})]
    assert "look like one: Bob and bob" in log


def test_a_title_and_a_header_are_no_words_of_a_lexicon(tmp_path):
    assert list(read_lexicon(write(tmp_path / "l", "My words\n\nWord\tPhones\nword\tw er d\n")).entries) == ["word"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("window_ms: 20,5", "decimal point"),
        ("kind: {w", "needs quotes"),
        ("kind: 'em", "needs quotes"),
        ("kind: !SIL", "needs quotes"),
        ('data: "C:\\Users\\me"', "single quotes"),
        ("a: 1\nkind: \x1b[0m", "c.yaml:2: not valid YAML"),
    ],
)
def test_yaml_mistakes_come_with_their_cure(tmp_path, text, message):
    assert message in refusal("featurize", "--data", "d", "--out", "o", "--config", write(tmp_path / "c.yaml", text))
