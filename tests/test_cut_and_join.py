import json
from collections import Counter

import numpy as np
import pytest

from asrkit.corpus.cutting import Cutting
from asrkit.corpus.data import Utterance, read_corpus
from asrkit.corpus.signals import SignalReader
from asrkit.formats.transcripts import Span
from asrkit.formats.word_times import read_word_times

from helpers import RATE, asrkit, refusal, write

SPANS = [Span(word, start, start + 1, 0) for word, start in zip("aabaaaaa", (0.1, 1.1, 3, 4, 5, 6, 7, 8), strict=True)]


def cuts(tmp_path, **settings):
    found = Cutting(**settings).cuts(Utterance("u", tmp_path / "a.wav", span=(100, 109.2)), SPANS)
    return [(u.id, "".join(u.words), *u.span) for u in found]


def test_runs_are_shared_evenly_and_margins_stay_out_of_other_words(tmp_path):
    assert cuts(tmp_path, words=("A",), max_words=4, margin=0.5) == [
        ("u-001", "aa", 100, 102.6),
        ("u-004", "aa", 104, 106),
        ("u-006", "aaa", 106, 109.2),
    ]
    assert cuts(tmp_path, words=("a",), min_words=3, max_words=9) == [("u-004", "aaaaa", 104, 109)]
    assert cuts(tmp_path, words=("b",), margin=0.2, pad=0.05) == [("u-003", "b", 102.75, 104.05)]


@pytest.fixture(scope="module", params=["ctm", "json"])
def words(tones, tmp_path_factory, request):
    home = tmp_path_factory.mktemp("words")
    asrkit(
        "align",
        "--model",
        tones / "model.npz",
        "--data",
        tones / "feats",
        "--format",
        request.param,
        "--out",
        home / "a",
    )
    options = ["--alignment", home / "a", "--words", "up,hop,dip", "--margin", 0.03]
    asrkit("prepare", "cut", tones / "data", *options, "--out", home / "cut")
    return home / "cut"


def test_cuts_hold_the_chosen_words_and_stay_in_their_subsets(tones, words):
    truth = json.loads((tones / "times.json").read_text())
    assert len(read_corpus(words)) == sum(word != "down" for spans in truth.values() for word, *_ in spans)
    test = read_corpus(words / "test")
    assert {u.speaker for u in test} == {u.speaker for u in read_corpus(tones / "data/test")}
    for cut in test:
        word, start, end = truth[cut.id[:-4]][int(cut.id[-3:]) - 1]
        assert cut.words == (word,)
        assert cut.span == pytest.approx((start - 0.03, end + 0.03), abs=0.05)


def test_joined_strings_use_each_clip_once_where_they_say(words, tmp_path):
    asrkit("prepare", "join", words, "--out", tmp_path / "strings", "--min-words", 2, "--max-words", 3)
    home = (tmp_path / "strings").rename(tmp_path / "moved")
    clips, strings, times = read_corpus(words / "test"), read_corpus(home / "test"), read_word_times(home / "words.ctm")
    assert Counter((u.speaker, word) for u in strings for word in u.words) == Counter(
        (u.speaker, *u.words) for u in clips
    )
    assert max(len(u.words) for u in strings) == 3
    samples, span = SignalReader(RATE).read(strings[0]), times[strings[0].id][-1]
    said = samples[round(span.start * RATE) : round(span.end * RATE)]
    originals = [SignalReader(RATE).read(clip) for clip in clips if clip.words == (span.label,)]
    assert max(np.correlate(said, clip[80:-80]).max() / np.sum(clip[80:-80] ** 2) for clip in originals) > 0.99
    assert 0 < samples[: RATE // 5].std() < said.std() / 20


def test_joining_is_seeded_and_can_be_capped(words, tmp_path):
    for name, jobs in (("a", 1), ("b", 2)):
        asrkit("prepare", "join", words, "--out", tmp_path / name, "--per-speaker", 4, "--jobs", jobs)
    first, second = read_corpus(tmp_path / "a"), read_corpus(tmp_path / "b")
    assert [u.audio.read_bytes() for u in first] == [u.audio.read_bytes() for u in second]
    assert sum(len(u.words) for u in first) == 7 * 4


@pytest.mark.parametrize(
    ("line", "message"),
    [("s0-0 1 0.1 0.2 up", "s0-1: the alignment lacks it"), ("s0-0 up", "a.ctm:1: expected")],
)
def test_a_wrong_alignment_is_refused(tones, tmp_path, line, message):
    alignment = write(tmp_path / "a.ctm", line)
    assert message in refusal("prepare", "cut", tones / "data", "--alignment", alignment, "--out", tmp_path / "out")
