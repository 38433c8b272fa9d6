"""The Python API gives what the commands give."""

import dataclasses
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jiwer
import numpy as np
import pytest
import soundfile
import soxr

import asrkit as api
from asrkit.acoustic.model import Model
from asrkit.graph.lexicon import read_lexicon

from helpers import RATE, asrkit, json_lines, write


@pytest.fixture(scope="module")
def recognizer(tones):
    return api.Recognizer(tones / "model.npz")


@pytest.fixture(scope="module")
def spoken(tones):
    """The longest of a speaker's recordings, and its text."""
    path = max(sorted(tones.glob("audio/s0/*.wav")), key=lambda path: path.stat().st_size)
    return path, path.with_suffix(".txt").read_text().strip()


def assert_same(transcript, record):
    assert transcript.text == record["text"]
    assert transcript.score == pytest.approx(record["score"], abs=1e-4)
    for tier, spans in (("word", transcript.words), ("phone", transcript.phones)):
        assert [(s.label, s.start, s.end) for s in spans] == [
            (s[tier], s["start"], s["end"]) for s in record[f"{tier}s"]
        ]


def decoded(model, audio, *flags):
    return json_lines(asrkit("decode", "--model", model, audio, "--format", "json", "--level", "phone", *flags))[0]


@pytest.mark.parametrize(
    "keywords", [{}, {"isolated": True}, {"loop": True, "lm_weight": 3, "word_penalty": 40, "beam": 90}]
)
def test_transcribe_is_decode(tones, spoken, keywords):
    flags = [f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}") for key, value in keywords.items()]
    found = api.Recognizer(tones / "model.npz", **keywords).transcribe(spoken[0])
    assert_same(found, decoded(tones / "model.npz", spoken[0], *flags))


def test_transcribe_is_decode_with_a_language_model_or_a_grammar(tones, spoken, tmp_path):
    asrkit("lm", "--data", tones / "data/train", "--order", 2, "--out", tmp_path / "lm")
    write(tmp_path / "grammar", f"up up\n{spoken[1]}\n")
    for key in ("lm", "grammar"):
        found = api.Recognizer(str(tones / "model.npz"), **{key: str(tmp_path / key)}).transcribe(str(spoken[0]))
        assert_same(found, decoded(tones / "model.npz", spoken[0], f"--{key}", tmp_path / key))


def test_transcribe_is_decode_on_an_untuned_loop_of_many_words(tones, spoken, tmp_path):
    more = "".join(f"word{number} d d d d\n" for number in range(40))
    lexicon = read_lexicon(write(tmp_path / "lexicon", (tones / "lexicon.txt").read_text() + more))
    dataclasses.replace(Model.load(tones / "model.npz"), lexicon=lexicon).save(tmp_path / "m.npz")
    assert_same(api.Recognizer(tmp_path / "m.npz").transcribe(spoken[0]), decoded(tmp_path / "m.npz", spoken[0]))


def test_align_is_the_command_and_finds_the_true_times(tones, recognizer, spoken):
    path, text = spoken
    records = json_lines(asrkit("align", "--model", tones / "model.npz", "--data", tones / "data", "--format", "json"))
    found = recognizer.align(soundfile.read(path)[0], text.upper(), rate=RATE)
    assert_same(found, next(record for record in records if record["id"] == path.stem))
    true = json.loads((tones / "times.json").read_text())[path.stem]
    np.testing.assert_allclose([(w.start, w.end) for w in found.words], [times for _, *times in true], atol=0.05)


@pytest.mark.parametrize(
    "form",
    [
        lambda whole: whole,
        lambda whole: whole.astype(">i2"),
        lambda whole: whole.astype(np.int32) << 16,
        lambda whole: (whole.astype(np.int32) + 32768).astype(np.uint16),
        lambda whole: whole / 32768,
        lambda whole: np.stack([whole, whole], axis=1),
        lambda whole: np.stack([0 * whole, whole]) / np.float32(32768),
    ],
)
def test_an_array_of_any_type_and_layout_is_its_file(recognizer, spoken, form):
    samples = form(soundfile.read(spoken[0], dtype="int16")[0])
    samples.flags.writeable = False
    assert recognizer.transcribe(samples, rate=RATE) == recognizer.transcribe(spoken[0])


def test_an_array_at_another_rate_is_resampled(tones, recognizer, spoken, tmp_path):
    samples = soxr.resample(soundfile.read(spoken[0])[0], RATE, 44_100)
    soundfile.write(tmp_path / "high.wav", np.stack([samples, samples / 2], axis=1), 44_100)
    found = recognizer.transcribe(soundfile.read(tmp_path / "high.wav", dtype="int16")[0], rate=44_100)
    assert found.text == spoken[1]
    assert_same(found, decoded(tones / "model.npz", tmp_path / "high.wav"))


def test_threads_share_a_recognizer(tones, recognizer):
    files = sorted(tones.glob("audio/s1/*.wav"))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(api.Recognizer(tones / "model.npz").transcribe, files))
    assert found == [*map(recognizer.transcribe, files)]


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (np.zeros(8000), None, "needs its `rate`"),
        (np.zeros(8000), 16, "needs its `rate`"),
        (np.zeros(8000), float("nan"), "needs its `rate`"),
        (np.zeros(8000, np.int64), RATE, "int64 have no known scale"),
        (np.zeros(8000, complex), RATE, "no known scale"),
        (np.zeros((300, 39)), RATE, r"\(300, 39\) is not audio"),
        (np.zeros(0), RATE, "is not audio"),
        (np.zeros(10), RATE, "^the array: 10 samples are less than one frame"),
        (np.full(8000, np.nan), RATE, "^the array: some samples are not numbers"),
        (np.full(8000, 1e300), RATE, "far beyond full scale"),
        ([0.0] * 8000, RATE, "NumPy array, not list"),
        ("absent.wav", None, "absent.wav: the audio file does not exist"),
        ("absent.wav", RATE, "`rate` is for arrays"),
    ],
)
def test_bad_audio_is_refused(recognizer, audio, rate, message):
    with pytest.raises(api.AsrkitError, match=message):
        recognizer.transcribe(audio, rate=rate)


def test_other_mistakes_are_refused(tones, recognizer, spoken):
    for message, call in {
        "'upp' .* not in the lexicon": lambda: recognizer.align(spoken[0], "upp"),
        "too short": lambda: recognizer.align(spoken[0], "up " * 200),
        "not list": lambda: recognizer.align(spoken[0], ["up"]),
        "no such model": lambda: api.Recognizer("absent.npz"),
        "not been trained": lambda: api.Recognizer(tones / "flat.npz"),
        "'beam' must be more than 0": lambda: api.Recognizer(tones / "model.npz", beam=0),
        "cannot be combined": lambda: api.Recognizer(tones / "model.npz", loop=True, isolated=True),
        "differ in length": lambda: api.score(["a", "b"], ["a"]),
        "both be mappings": lambda: api.score({"0": "a"}, ["a"]),
        "no references": lambda: api.score([], []),
    }.items():
        with pytest.raises(api.AsrkitError, match=message):
            call()


@pytest.mark.parametrize("keywords", [{}, {"case_sensitive": True}, {"characters": True}])
def test_score_is_the_command(tmp_path, keywords):
    said = {"a": "<s> One two three", "b": "caf\u00e9 four", "c": "five"}
    heard = {"b": "cafe\u0301 for more", "a": "one three", "d": "six"}
    files = [write(tmp_path / f"{n}", "".join(f"{k} {v}\n" for k, v in t.items())) for n, t in enumerate((said, heard))]
    printed = json_lines(asrkit("score", *files, "--json", *(f"--{key.replace('_', '-')}" for key in keywords)))[0]
    assert dataclasses.asdict(api.score(said, heard, **keywords)).items() <= printed.items()


def test_score_takes_strings_and_lists():
    said, heard = ["a b c d", "e f"], ["a x c", "e f g"]
    assert api.score(said, heard).wer == pytest.approx(100 * jiwer.wer(said, heard))
    assert api.score(said[0], heard[0]) == api.Score(wer=50, words=4, substitutions=1, deletions=1, insertions=0)
    assert api.score("", "a").wer is None


def test_the_public_surface_is_only_what_was_meant(recognizer, spoken):
    def public(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    found = recognizer.transcribe(spoken[0])
    assert public(api) == {"AsrkitError", "Recognizer", "Score", "Span", "Transcript", "score"}
    assert public(recognizer) == {"transcribe", "align"}
    assert (type(found), public(found)) == (api.Transcript, {"text", "words", "phones", "score"})
    assert (type(found.words[0]), public(found.words[0])) == (api.Span, {"label", "start", "end"})
    assert not hasattr(api, "Decoder")
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.score = 0


def test_the_examples_in_the_manual_run(tones, spoken, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(tones / "model.npz", "model.npz")
    shutil.copy(spoken[0], "speech.wav")
    write(tmp_path / "speech.txt", spoken[1])
    shutil.copytree(tones / "audio/s2", "recordings")
    write(tmp_path / "commands.txt", f"{spoken[1]}\nup\n")
    examples = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/python.md").read_text(), re.S)
    exec("\n".join(examples), {})
    printed = capsys.readouterr().out
    assert printed.startswith(f"{spoken[1]}\n")
    assert "0.0% of " in printed
