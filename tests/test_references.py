import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.corpus.references import read_labelled, read_transcripts
from asrkit.formats.mlf import Label, mlf_lines, read_mlf
from asrkit.formats.text import write_lines

from helpers import asrkit, refusal, write

SAID = {"u1": ("one", "two"), "u2": ("7",)}
FORMS = {
    "text": "u1 one two\nu2 7\n",
    "trn": "one two (u1)\n7 (u2)\n",
    "sphinx": "<s> one two </s> (u1 -3120)\n<s> 7 </s> (u2 -88)\n",
    "ctm": ";; a comment\nu1 A 0.50 0.2 two 0.9\nu2 A 0 1 7\nu1 A 0.10 0.4 one\n",
    "mlf": '#!MLF!#\n"*/u1.lab"\none\ntwo\n.\n"C:\\labels\\u2.lab"\n7\n.\n',
    "timed mlf": '#!MLF!#\n"*/u1.rec"\n0 10 one -5.0\n10 20 two -3.0\n.\n"/a/b/u2.rec"\n0 10 7 -1.0\n///\n0 10 6\n.\n',
    "layered mlf": '#!MLF!#\n"u1.rec"\n0 5 w -1.0 one\n5 9 n -1.0\n9 20 t -2.0 two\n.\n"u2.rec"\n0 9 s 7\n.\n',
}


def words_in(path):
    return {utterance.id: utterance.words for utterance in read_transcripts([path])}


@pytest.mark.parametrize("form", FORMS)
def test_each_format_is_known_by_its_content_on_either_side(tmp_path, form):
    path, other = write(tmp_path / "words.txt", FORMS[form]), write(tmp_path / "other", "u1 one\nu2 8\n")
    assert words_in(path) == SAID
    forward, back = (json.loads(asrkit("score", *pair, "--json").stdout) for pair in ((path, other), (other, path)))
    assert (forward["words"], forward["substitutions"], forward["deletions"]) == (3, 1, 1)
    assert (back["words"], back["substitutions"], back["insertions"]) == (2, 1, 1)


@pytest.mark.parametrize("text", ["u1 1 2 3 4\nu2 5 6 7 8\n", "u1 yes (noise)\nu2 no (noise)\n"])
def test_text_that_resembles_another_format_is_still_text(tmp_path, text):
    expected = {name: tuple(words) for name, *words in map(str.split, text.splitlines())}
    assert words_in(write(tmp_path / "hyp", text)) == expected


def test_channels_of_one_recording_are_kept_apart(tmp_path):
    path = write(tmp_path / "hyp", "call A 0.1 0.2 hello\ncall B 0.2 0.2 yes\n")
    assert words_in(path) == {"call-A": ("hello",), "call-B": ("yes",)}


def test_a_word_lasts_until_the_end_of_its_last_phone(tmp_path):
    labels = read_labelled(write(tmp_path / "a", FORMS["layered mlf"]))["u1"][0]
    assert [(label.name, round(label.end * 1e7)) for label in labels] == [("one", 9), ("two", 20)]


def test_what_is_left_out_is_named(tmp_path):
    for form, warning in {"sphinx": "</s>, <s>", "timed mlf": "first alternative", "layered mlf": "highest"}.items():
        path = write(tmp_path / "a", FORMS[form])
        assert warning in asrkit("score", path, path).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('#!MLF!#\n"*/u1.lab"\none\n"*/u2.lab"\ntwo\n.\n', ":2: the labels of 'u1' never end"),
        ('#!MLF!#\n"*" -> "labels"\n', ":2: this entry sends HTK to search a folder"),
        ('#!MLF!#\n"*/one_*.lab"\none\n.\n', ":2: the pattern"),
        ('#!MLF!#\n"a/u.lab"\n.\n"b/u.lab"\n.\n', ":4: utterance 'u' already stands on line 2"),
        ('#!MLF!#\n"u.lab"\n9 5 one\n.\n', ":3: this label ends before it starts"),
        ("#!MLF!#\none\n.\n", ":2: expected a file name"),
        ("a (u1)\nb (u2)\nc\n", ":3: this line of a trn file has no id"),
        ("a (u1)\n{ b / c } (u2)\n", ":2: alternatives"),
        ("u 1 0.1 0.2 a\nu 1 0.3 0.2 b\nu 1 0.5 c\n", ":3: expected: id channel"),
    ],
)
def test_bad_transcripts_are_refused_with_their_line(tmp_path, text, message):
    path = write(tmp_path / "hyp", text)
    assert f"{path}{message}" in refusal("score", path, path)


NAMES = st.text("ab7.-/'\"\\é中<", min_size=1, max_size=5)
TICKS = st.integers(0, 10**11)
TIMED = st.builds(lambda n, a, b, s: Label(n, a / 1e7, (a + b) / 1e7, s / 8), NAMES, TICKS, TICKS, st.integers(-99, 99))


@given(st.dictionaries(st.text("ab7.-'\"é", min_size=1), st.lists(TIMED) | st.lists(NAMES.map(Label))))
def test_an_mlf_reads_back_as_it_was_written(tmp_path_factory, utterances):
    write_lines(path := tmp_path_factory.mktemp("mlf") / "a.mlf", mlf_lines(utterances))
    assert {name: labels for name, (labels, _) in read_mlf(path).items()} == utterances


@given(st.lists(st.lists(NAMES, min_size=1, max_size=4), min_size=1, max_size=4))
def test_transcripts_survive_every_format_in_turn(tmp_path_factory, sentences):
    home = tmp_path_factory.mktemp("formats")
    lines = [f"u{n} 1 {t}.500 0.250 {word}" for n, words in enumerate(sentences) for t, word in enumerate(words)]
    write_lines(home / "a.ctm", lines)
    for source, dest in (("a.ctm", "b.mlf"), ("b.mlf", "c.ctm"), ("c.ctm", "d.trn"), ("d.trn", "text")):
        asrkit("convert", home / source, home / dest)
    assert (home / "c.ctm").read_text().splitlines() == lines
    assert list(words_in(home / "text").values()) == [tuple(words) for words in sentences]
