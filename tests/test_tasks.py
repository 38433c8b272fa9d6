"""The noisy digit tasks, their importers and their downloads. The licensed corpora are stood in for by miniatures."""

import hashlib
import io
import itertools
import tarfile
from collections import Counter

import numpy as np
import pytest
import soundfile

from asrkit.corpus import download
from asrkit.corpus.data import read_corpus
from asrkit.formats.audio import duration, read_audio
from asrkit.pipeline.recipe import read_recipe

from helpers import RATE, asrkit, loopback_mirror, refusal, tone_speech, write

PARTS = ("train", "dev", "test")
SAMPLES = np.rint(32768 * tone_speech(["up"], np.random.default_rng(0))[0]).astype(np.int16)


def raw(path, order=">"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(SAMPLES.astype(f"{order}i2").tobytes())


def run_task(home, task, *options, stages=""):
    recipe = write(home / "recipe.yaml", f"include: tasks/{task}.yaml\n{stages}")
    asrkit("run", recipe, "--work", home / "work", "--jobs", 1, *options)
    return home / "work"


def values(folder, *tags):
    return {tuple(utterance.tags[tag] for tag in tags) for utterance in read_corpus(folder)}


def assert_speakers_are_apart(task):
    for one, other in itertools.combinations(({u.speaker for u in read_corpus(task / part)} for part in PARTS), 2):
        assert not one & other


@pytest.fixture
def aurora2(tmp_path):
    root = tmp_path / "aurora/SPEECHDATA"
    for speaker, condition in itertools.product(("FAC", "FBH", "MAH", "MCK"), ("CLEAN", "CLEAN1", "N3_SNR5")):
        raw(root / f"TRAIN/{condition}/{speaker}_27O6Z71A.08")
    for folder in ("TESTA/CLEAN1", "TESTA/N1_SNR-5", "TESTB/N1_SNR20", "testc/n2_snr0"):
        raw(root / folder / "FAK_3ZB.08")
    return root


def test_aurora2_names_give_words_speakers_and_conditions(aurora2, tmp_path):
    data = tmp_path / "data"
    asrkit("prepare", "aurora2", aurora2.parent, "--dev", 1, "--out", data)
    assert values(data / "test", "set", "noise", "snr", "channel", "gender") == {
        ("A", "clean", "clean", "g712", "f"),
        ("A", "subway", "-5", "g712", "f"),
        ("B", "restaurant", "20", "g712", "f"),
        ("C", "street", "0", "mirs", "f"),
    }
    train = read_corpus(data / "train")
    assert Counter((u.tags["noise"], u.tags["snr"]) for u in train) == {("clean", "clean"): 3, ("car", "5"): 3}
    assert {u.words for u in train} == {("two", "seven", "oh", "six", "zero", "seven", "one")}
    assert {u.speaker for u in read_corpus(data / "train_clean")} == {u.speaker for u in train}
    samples, rate = read_audio(train[0].audio)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert (rate, duration(train[0].audio)) == (RATE, len(SAMPLES) / RATE)


@pytest.mark.parametrize(
    ("stray", "message"), [("testc/N3_SNR5/FAK_1A.08", "no such condition"), ("TRAIN/CLEAN/x.08", "is named like")]
)
def test_a_strange_aurora2_tree_is_refused(aurora2, tmp_path, stray, message):
    raw(aurora2 / stray)
    assert message in refusal("prepare", "aurora2", aurora2, "--out", tmp_path / "data")
    assert "SPEECHDATA" in refusal("prepare", "aurora2", aurora2 / "TRAIN", "--out", tmp_path / "data")


def test_one_setting_makes_the_task_from_the_aurora2_tree(aurora2, tmp_path, monkeypatch):
    monkeypatch.setenv("ASRKIT_CORPORA", str(tmp_path / "none"))
    features = "stages:\n  features: {run: featurize, data: task}"
    work = run_task(tmp_path, "aurora2_style", "--set", f"aurora2={aurora2}", stages=features)
    sizes = {folder.name: len(read_corpus(folder)) for folder in work.glob("features/*/") if folder.is_dir()}
    assert sizes == {"train": 6, "dev": 2, "test": 4, "dev_changing": 1, "test_changing": 1}
    assert_speakers_are_apart(work / "task")


def test_the_open_aurora2_task_has_its_conditions(tones, tmp_path):
    """Tones stand in for the speech, and hiss for each recording."""
    random = np.random.default_rng(0)
    (tmp_path / "noise").mkdir()
    for name in download.NOISE_FILES:
        soundfile.write(tmp_path / f"noise/{name}.wav", random.normal(scale=0.1, size=RATE), RATE)
    asrkit("prepare", "merge", tones / "data", "--per-speaker", 3, "--out", tmp_path / "clean")
    changes = {"source": tmp_path / "clean", "noise": tmp_path / "noise", "babble": tmp_path / "clean"}
    options = [f"--set=task.{key}={path}" for key, path in changes.items()]
    recipe = write(tmp_path / "recipe.yaml", "include: tasks/aurora2_style.yaml")
    asrkit("prepare", "noise", "--recipe", recipe, "--work", tmp_path, *options)

    task, ratios = tmp_path / "task", ["20", "15", "10", "5", "0", "-5"]
    seen = {"babble", "car", "cafe", "rain"}
    assert values(task / "train", "noise", "snr") == {("clean", "clean"), *itertools.product(seen, ratios[:4])}
    tested = values(task / "test", "set", "noise", "snr", "channel")
    noises = {name: {noise for s, noise, _, _ in tested if s == name} - {"clean"} for name in "ABC"}
    assert (noises["A"], len(noises["B"]), len(tested)) == (seen, 4, 10 * len(ratios) + 3)
    assert not noises["B"] & (seen | {noise for (noise,) in values(task / "dev", "noise")})
    assert {(name, channel) for name, _, _, channel in tested} == {("A", "g712"), ("B", "g712"), ("C", "mirs")}
    assert all("+" in noise for part in ("dev", "test") for (noise,) in values(task / f"{part}_changing", "noise"))
    assert_speakers_are_apart(task)


def arabic_files(speakers):
    wave = io.BytesIO()
    soundfile.write(wave, SAMPLES, 16000, format="WAV")
    names = itertools.product(("zero", "eight", "backward"), range(1, speakers + 1))
    return {f"dataset/{word}/{speaker:08d}_NO_01.wav": wave.getvalue() for word, speaker in names}


@pytest.fixture
def served(monkeypatch):
    """A loopback server of whatever is put in this dictionary, by path."""
    files = {}

    with loopback_mirror(monkeypatch, files.get):
        yield files


def serve_arabic(served, files):
    corpus, body = download.OPEN_CORPORA["arabic-digits"], io.BytesIO()
    with tarfile.open(fileobj=body, mode="w:gz", compresslevel=0, pax_headers={"comment": corpus.commit}) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"top/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    served[f"/{corpus.repository}/archive/{corpus.commit}.tar.gz"] = body.getvalue()


def test_arabic_digits_are_fetched_and_keep_their_own_subsets(served, tmp_path):
    lists = {
        f"{name}.csv": f"file,class\ndataset/backward/{speaker:08d}_NO_01.wav,backward\n".encode()
        for speaker, name in enumerate(("train", "val", "test"), 1)
    }
    serve_arabic(served, {**arabic_files(3), **lists})
    command = ["prepare", "arabic_digits", tmp_path / "corpus", "--out", tmp_path / "data"]
    assert "github.com/abdulkaderghandoura/arabic-speech-commands-dataset" in refusal(*command)
    asrkit(*command, "--download")
    found = [(u.speaker, u.words) for u in read_corpus(tmp_path / "data/dev")]
    assert found == [("ar00000002", ("sifr",)), ("ar00000002", ("thamaniya",))]


def test_noises_are_fetched_whole_or_not_at_all(served, tmp_path, monkeypatch):
    for name, file in list(download.NOISE_FILES.items()):
        served[f"/{file.home.repository}/raw/{file.home.commit}/{file.path}"] = name.encode()
        if name != "wind":
            pinned = file._replace(sha256=hashlib.sha256(name.encode()).hexdigest())
            monkeypatch.setitem(download.NOISE_FILES, name, pinned)
    command = ["prepare", "backgrounds", tmp_path / "noise", "--out", tmp_path / "data"]
    assert "street.ogg  https://github.com/rafaelmardojai/blanket/raw/" in refusal(*command)
    assert "wind.ogg: its SHA-256 is" in refusal(*command, "--download")
    assert not list(tmp_path.iterdir())
    monkeypatch.delitem(download.NOISE_FILES, "wind")
    asrkit(*command, "--download")
    found = {u.id: u.audio.read_text() for u in read_corpus(tmp_path / "data")}
    assert found == {name: name for name in download.NOISE_FILES}


def aurora3_lists(root, order):
    for speaker, microphone in itertools.product("abcd", "01"):
        raw(root / f"audio/{speaker}1.fi{microphone}", order)
    write(root / "transcripts", "".join(f"{speaker}1 sil yksi sp kaksi sil\n" for speaker in "abcd"))
    for split in ("wm", "mm", "hm"):
        write(root / split / "train.list", "".join(f"audio/{s}1.fi{m} {s}\n" for s in "abc" for m in "01"))
        write(root / split / "test.list", "audio/d1.fi1 d channel=distant\n")
    return root


@pytest.mark.parametrize(("order", "right", "wrong"), [(">", "big", "little"), ("<", "little", "big")])
def test_aurora3_audio_is_read_in_either_byte_order(tmp_path, order, right, wrong):
    command = ["prepare", "aurora3", aurora3_lists(tmp_path / "fi", order) / "wm", "--out", tmp_path / "data"]
    assert f"only with {right}" in refusal(*command, "--byte-order", wrong)
    asrkit(*command, "--byte-order", right)
    (found,) = read_corpus(tmp_path / "data/test")
    assert (found.id, found.speaker, found.words) == ("d1-fi1", "d", ("yksi", "kaksi"))
    np.testing.assert_array_equal(read_audio(found.audio)[0], SAMPLES)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("audio/e1.fi0", "has no words for 'e1.fi0'"),
        ("audio/a1.fi0", "test.list:1: a file named a1.fi0 is already listed"),
        ("audio/d1.fi7", "d1.fi7: the audio file does not exist"),
        ("audio/d1.fi0 d e", "test.list:1: expected: FILE"),
        ("audio/d1.fi0 snr=", "test.list:1: a line must give 'snr' a value"),
    ],
)
def test_bad_aurora3_lists_are_refused(tmp_path, line, message):
    folder = write(aurora3_lists(tmp_path / "fi", "<") / "wm/test.list", line).parent
    assert message in refusal("prepare", "aurora3", folder, "--out", tmp_path / "data")


def test_the_aurora3_task_with_one_licensed_language_and_one_fetched(served, tmp_path, monkeypatch):
    serve_arabic(served, arabic_files(16))
    monkeypatch.setenv("ASRKIT_CORPORA", str(tmp_path / "corpora"))
    lists = aurora3_lists(tmp_path / "fi", ">")
    work = run_task(
        tmp_path, "aurora3_style", f"--set=aurora3_en={lists}", "--set=byte_order=big", "--set=download=true"
    )
    ids = []
    for language, split in itertools.product(("en", "ar"), ("wm", "mm", "hm")):
        task = work / f"task_{language}_{split}"
        assert_speakers_are_apart(task)
        assert {found[0] for found in values(task, "language", "noise", "snr", "channel")} == {language}
        ids += [u.id for u in read_corpus(task) if split == "wm"]
    assert len(set(ids)) == len(ids)

    def sides(split, *tags):
        return [values(work / f"task_ar_{split}" / part, *tags) for part in ("train", "test")]

    assert sides("wm", "channel") == [{("close",), ("distant",)}] * 2
    assert sides("mm", "channel", "noise") == [{("distant", "idle"), ("distant", "town")}, {("distant", "highway")}]
    assert sides("hm", "channel") == [{("close",)}, {("distant",)}]


@pytest.mark.parametrize("task", ["digit_strings", "aurora2_style", "aurora3_style"])
def test_download_reaches_every_corpus_of_a_task(tmp_path, task):
    recipe = read_recipe(str(write(tmp_path / "r.yaml", f"include: tasks/{task}.yaml")), tmp_path, ["download=true"])
    assert {job.stage.download for job in recipe.jobs.values() if job.kind == "prepare"} == {True}
