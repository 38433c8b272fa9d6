"""Importers, splits and downloads."""

import io
import itertools
import shutil
import tarfile
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.corpus.data import Utterance, read_corpus
from asrkit.corpus.download import OPEN_CORPORA
from asrkit.corpus.normalization import plain_words
from asrkit.corpus.splits import folds, hold_out

from helpers import asrkit, loopback_mirror, refusal, write


def speakers(utterances):
    return {utterance.speaker for utterance in utterances}


def population(women, men):
    people = [f"f{n}" for n in range(women)] + [f"m{n}" for n in range(men)]
    return [Utterance(f"{name}-{take}", speaker=name, tags={"gender": name[0]}) for name in people for take in range(2)]


@given(st.integers(0, 12), st.integers(4, 12), st.integers(2, 4), st.integers(0, 5))
def test_folds_test_every_speaker_once_and_share_none(women, men, count, seed):
    everyone = population(women, men)
    sets = folds(everyone, count, 1, seed)
    assert Counter(u.id for n in range(count) for u in sets[f"fold{n + 1}/test"]) == Counter(u.id for u in everyone)
    for n in range(1, count + 1):
        parts = [sets[f"fold{n}/{name}"] for name in ("train", "dev", "test")]
        assert sum(map(len, parts)) == len(everyone)
        assert not any(speakers(a) & speakers(b) for a, b in itertools.combinations(parts, 2))


def test_held_out_speakers_keep_the_genders_in_proportion_whatever_the_order():
    everyone = population(10, 30)
    held = speakers(hold_out(everyone, 0.2, 0)[1])
    assert Counter(name[0] for name in held) == {"f": 2, "m": 6}
    assert held == speakers(hold_out(everyone[::-1], 8, 0)[1]) != speakers(hold_out(everyone, 8, 1)[1])


def test_an4_has_its_official_sets(corpora, tmp_path):
    asrkit("prepare", "an4", corpora / "an4", "--out", tmp_path, "--dev", 10)
    sets = {name: read_corpus(tmp_path / name) for name in ("train", "dev", "train_dev", "test")}
    assert {name: len(speakers(found)) for name, found in sets.items()} == {
        "train": 64,
        "dev": 10,
        "train_dev": 74,
        "test": 10,
    }
    assert (len(sets["train_dev"]), len(sets["test"]), sum(len(u.words) for u in sets["test"])) == (948, 130, 773)
    assert (tmp_path / "lexicon.txt").read_text().startswith("A AH\nA EY\n")


def test_kaldi_directories_are_read_as_they_are(corpora, tmp_path):
    asrkit("prepare", "kaldi", corpora / "speechocean762", "--out", tmp_path, "--dev", 7)
    test = read_corpus(tmp_path / "test")
    assert (len(speakers(test)), len(speakers(read_corpus(tmp_path / "train")))) == (61, 60)
    assert all(u.audio.is_file() and u.tags.keys() == {"age", "gender"} for u in test)


def test_the_five_plain_commands_recognise_fsdd(corpora, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "share speakers" in asrkit("prepare", "fsdd", corpora / "fsdd", "--out", "data").stderr
    asrkit("featurize", "--data", "data/train", "--out", "feats")
    asrkit("init", "--data", "feats", "--out", "flat.npz")
    asrkit("train", "--data", "feats", "--model", "flat.npz", "--out", "model.npz")
    asrkit("decode", "--model", "model.npz", "--data", "data/test", "--out", "hyp.txt")
    first, second = asrkit("score", "data/test/text", "hyp.txt").stdout.splitlines()[:2]
    assert second.startswith("300 words")
    assert float(first.split()[1].rstrip("%")) <= 2


@pytest.fixture
def clips(tones, tmp_path):
    for name in ("ann/one.wav", "ann/two words.wav", "bob/one.wav"):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(tones / "audio/s0/s0-0.wav", tmp_path / "in" / name)
    return tmp_path / "in"


def test_a_folder_with_repeated_stems_and_a_missing_transcript(clips, tmp_path):
    write(clips / "ann/one.txt", "Hello,\nworld!")
    write(clips / "bob/one.lab", "0 100 yes\n100 200 no\n")
    write(clips / "ann/._one.wav", "left by macOS")
    log = asrkit("prepare", "folder", clips, "--out", tmp_path / "data", "--normalize-text").stderr
    assert "two words.wav" in log
    found = [(u.id, u.speaker, u.words, u.audio.is_file()) for u in read_corpus(tmp_path / "data")]
    assert found == [
        ("ann-one", "ann", ("hello", "world"), True),
        ("ann-two_words", "ann", None, True),
        ("bob-one", "bob", ("yes", "no"), True),
    ]


@pytest.mark.parametrize(
    ("separator", "point", "encoding"), [(",", ".", "utf-8-sig"), (";", ",", "utf-8"), ("\t", ".", "utf-16")]
)
def test_tables_as_spreadsheets_save_them(clips, tmp_path, separator, point, encoding):
    rows = [
        ["My recordings"],
        ["File", "Speaker ID", "Prompt", "Start", "End", "Room"],
        ["ann/two words.wav", "Ann", '"oui, café"', f"0{point}25", f"0{point}5", "big hall"],
        ["", "", "", "", "", ""],
        ["bob\\one.wav", "Bob", "no", "", "", ""],
    ]
    (clips / "list.csv").write_bytes("\r\n".join(map(separator.join, rows)).encode(encoding))
    asrkit("prepare", "table", clips / "list.csv", "--out", tmp_path / "data", "--columns", "text=Prompt")
    assert [(u.id, u.speaker, u.words, u.span, u.tags) for u in read_corpus(tmp_path / "data")] == [
        ("one", "Bob", ("no",), None, {}),
        ("two_words-00000250", "Ann", ("oui,", "café"), (0.25, 0.5), {"room": "big_hall"}),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ann/one.wav,yes\n", "no header row"),
        ("audio,text\nann/one.wav,yes, please\n", "list.csv:2: this row has 3 cells"),
        ("audio,text\nann/one.wav,yes\nann/nine.wav,no\n", "nine.wav: the audio file does not exist, listed at"),
        ("audio,text\nann/one.wav,yes\nann/one.wav,no\n", "list.csv:3: utterance 'one' is already listed"),
        ('audio,text\nann/one.wav,"yes\nbob/one.wav,no\n', "list.csv:2: a quotation mark"),
        ("audio;text;start;end\nann/one.wav;yes;1,500;3\n", "could be read in two ways"),
    ],
)
def test_bad_tables_are_refused_by_line(clips, tmp_path, text, message):
    assert message in refusal("prepare", "table", write(clips / "list.csv", text), "--out", tmp_path / "data")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "a sox a.wav -t wav - |\n"}, "wav.scp:1: this is a command"),
        ({"text": "a yes\nb no\n"}, "text:2: there is no audio for b"),
        ({"text": "a yes\n\na no\n"}, "text:3: 'a' already stands on line 1"),
        ({"utt2spk": "b bob\n"}, "'a' has no speaker"),
        ({"segments": "s a 2 1\n"}, "segments:1: a segment cannot run from 2 to 1"),
        ({"segments": "s b 0 1\n"}, "segments:1: the recording 'b'"),
    ],
)
def test_bad_data_directories_are_refused_by_line(tmp_path, files, message):
    for name, text in {"wav.scp": "a a.wav\n", **files}.items():
        write(tmp_path / "in" / name, text)
    assert message in refusal("prepare", "kaldi", tmp_path / "in", "--out", tmp_path / "data")


def test_a_split_needs_speakers_which_a_pattern_can_give(tones, tmp_path):
    for path in (tones / "audio").glob("s[01]/*"):
        write(tmp_path / "in/.keep", "")
        shutil.copy(path, tmp_path / "in")
    command = ["prepare", "folder", tmp_path / "in", "--out", tmp_path / "data", "--test", 1]
    assert "--speaker-pattern" in refusal(*command)
    asrkit(*command, "--speaker-pattern", "^(.*)-")
    assert len(read_corpus(tmp_path / "data/test")) == 10


def test_plain_words():
    typed = ["Well,", "it\u2019s", "'em", "'quoted'", "[noise].", "—", "well-known!", "<UNK>", "¿Qué?"]
    assert plain_words(typed) == ("well", "it's", "'em", "quoted", "[noise]", "well-known", "<unk>", "qué")


@pytest.fixture
def mirror(tones, monkeypatch):
    """A loopback server with FSDD at its pinned commit. The dictionary holds the commit that it puts in the archive."""
    corpus = OPEN_CORPORA["fsdd"]
    state = {"commit": corpus.commit, "requests": 0}

    def content(path):
        state["requests"] += 1
        if path != f"/{corpus.repository}/archive/{corpus.commit}.tar.gz":
            return None
        body = io.BytesIO()
        with tarfile.open(fileobj=body, mode="w:gz", pax_headers={"comment": state["commit"]}) as archive:
            for name in ("3_ann_0", "4_ann_7"):
                archive.add(tones / "audio/s0/s0-0.wav", f"top/recordings/{name}.wav")
        return body.getvalue()

    with loopback_mirror(monkeypatch, content):
        yield state


def test_a_corpus_is_fetched_once_and_only_when_asked(mirror, tmp_path):
    command = ["prepare", "fsdd", tmp_path / "corpora/fsdd", "--out", tmp_path / "data"]
    assert "github.com/Jakobovski/free-spoken-digit-dataset" in refusal(*command)
    asrkit(*command, "--download")
    asrkit(*command, "--download")
    assert mirror["requests"] == 1
    assert [(u.id, u.words) for u in read_corpus(tmp_path / "data/test")] == [("3_ann_0", ("three",))]


@pytest.mark.parametrize(("kind", "message"), [("fsdd", "of commit 123"), ("an4", "404")])
def test_a_failed_download_leaves_nothing(mirror, tmp_path, kind, message):
    mirror["commit"] = "123"
    assert message in refusal("prepare", kind, tmp_path / "corpus", "--out", tmp_path / "data", "--download")
    assert not list(tmp_path.iterdir())
