import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from asrkit.acoustic.model import Search
from asrkit.graph.tying import RIGHT

from helpers import RATE, asrkit, lexicon_of, random_mixtures, random_model, refusal, write

BAD_ARPA = "\\data\\\nngram 1=5\n\\1-grams:\n-1 </s>\nx up\n0.5 hop\n-1 down\n-1 left\n\\end\\\n"


def noise(path, seconds, rate=RATE, level=0.1):
    soundfile.write(path, np.random.default_rng(0).normal(scale=level, size=int(seconds * rate)), rate)


def corpus(folder, **files):
    for name, lines in files.items():
        write(folder / name.replace("_", "."), "\n".join(lines) + "\n")
    return folder


def check(*arguments, ok=False):
    """The errors and the warnings."""
    lines = asrkit("check", *arguments, ok=ok).stdout.splitlines()
    return [[line for line in lines if line.startswith(level)] for level in ("error: ", "warning: ")]


def assert_each_once(lines, *expected):
    assert [sum(text in line for line in lines) for text in expected] == [1] * len(expected), lines
    assert len(lines) == len(expected), lines


def inspect(path):
    return json.loads(asrkit("inspect", path, "--json").stdout)


@pytest.mark.parametrize("data", ["data", "feats"])
def test_a_sound_system_has_no_findings(tones, tmp_path, data):
    asrkit("lm", "--data", tones / "data/train", "--out", tmp_path / "lm")
    result = asrkit("check", "--data", tones / data, "--model", tones / "model.npz", "--lm", tmp_path / "lm")
    assert result.stdout == "0 errors and 0 warnings in 70 utterances\n"


def test_everything_is_listed_at_once(tmp_path):
    noise(tmp_path / "good.wav", 1)
    noise(tmp_path / "fast.wav", 1, 16000)
    noise(tmp_path / "silent.wav", 1, level=0)
    noise(tmp_path / "empty.wav", 0)
    write(tmp_path / "junk.wav", "not audio")
    recordings = [f"{name} ../{name}.wav" for name in ("good", "fast", "silent", "empty", "junk", "absent")]
    segments = [f"{line.split()[0]} {line.split()[0]} 0 -1" for line in recordings]
    segments += ["late good 5 6", "short good 0 0.06", "backwards good 1 0.5", "lost other 0 1", "mute good 0 1"]
    ids = [line.split()[0] for line in segments]
    data = corpus(
        tmp_path / "data",
        wav_scp=[*recordings, "piped sox a.wav -t wav - |"],
        segments=segments,
        text=["good upp zzz", *(f"{name} up" for name in ids[1:-1]), "stray up", "fast down"],
        utt2spk=[f"{name} anna" for name in ids[1:]],
    )
    lexicon = write(tmp_path / "lexicon", "up a b\nbare\ndown 1.5 a z\n")
    errors, warnings = check("--data", data, "--lexicon", lexicon, "--lm", write(tmp_path / "lm", BAD_ARPA))
    assert_each_once(
        errors,
        "lexicon:2: the word 'bare' has no pronunciation",
        "lexicon:3: the probability 1.5",
        "wav.scp:7: this is a command",
        "segments:9: a segment cannot run",
        "segments:10: the recording 'other'",
        "text:11: there is no audio for stray",
        "text:12: 'fast' already stands on line 2",
        "utterance 'good' has no speaker",
        "utterance mute: it has no line in `text`",
        "silent.wav: it has words, but its audio is digital silence",
        "0 samples are less than one frame",
        "junk.wav: cannot be read as audio",
        "absent.wav: the audio file does not exist",
        "the segment runs from 5 to 6 s",
        "utterance short: it is too short: it has 4 frames, and its words need at least 6",
        "text:1: the word 'upp'",
        "text:1: the word 'zzz'",
        "lm:5: the log probability 'x'",
        "lm:6: the log probability 0.5",
    )
    assert_each_once(warnings, "several rates", "no training data: z (in down)", "pronunciation: left", "lacks 3 words")


def test_check_and_training_agree_on_what_is_too_short(tones, tmp_path):
    noise(tmp_path / "a.wav", 1)
    data = corpus(
        tmp_path / "data", wav_scp=["a ../a.wav"], segments=["u a 0 0.1", "v a 0 0.11"], text=["u up", "v up"]
    )
    asrkit("featurize", "--data", data, "--out", tmp_path / "feats")
    train = ["train", "--data", tmp_path / "feats", "--model", tones / "flat.npz", "--out", tmp_path / "m.npz"]
    for folder in (data, tmp_path / "feats"):
        (error,), _ = check("--data", folder, "--model", tones / "flat.npz")
        assert error[error.index("utterance u:") :] in refusal(*train)


def test_subsets_are_checked_against_each_other(tmp_path):
    noise(tmp_path / "a.wav", 1)
    corpus(tmp_path / "train", wav_scp=["a ../a.wav"], text=["a up"], utt2spk=["a anna"])
    corpus(tmp_path / "test", wav_scp=["b ../a.wav"], text=["b up down"], utt2spk=["b anna"])
    for data in (["--data", tmp_path], ["--data", tmp_path / "train", "--data", tmp_path / "test"]):
        errors, warnings = check(*data, "--lexicon", write(tmp_path / "lexicon", "up a\n"), ok=True)
        assert not errors
        assert_each_once(warnings, "shares 1 speaker", "held-out word missing from the lexicon: down")


def test_files_that_cannot_be_read_do_not_hide_each_other(tmp_path):
    names = [part for key in ("data", "lexicon", "lm", "model") for part in (f"--{key}", tmp_path / key)]
    assert_each_once(check(*names)[0], "/data:", "/lexicon:", "/lm:", "/model:")
    assert "give --data" in refusal("check")


def test_a_lexicon_and_a_grammar_against_a_model(tones, tmp_path):
    files = [
        "--lexicon",
        write(tmp_path / "lexicon", "up a q\n"),
        "--grammar",
        write(tmp_path / "g", "( up | x\n| y )"),
    ]
    errors, _ = check("--model", tones / "model.npz", *files)
    assert_each_once(errors, "the model lacks 1 unit: q", "g:1: the word 'x'", "g:2: the word 'y'")


def test_inspect_a_corpus_and_its_features(tones):
    audio, features = inspect(tones / "data"), inspect(tones / "feats")
    seconds = sum(soundfile.info(path).duration for path in tones.glob("audio/*/*.wav"))
    words = sum(len(path.read_text().split()) for path in tones.glob("audio/*/*.txt"))
    assert (audio["type"], features["type"], audio["sample_rates"]) == ("corpus", "features", {"8000": 70})
    assert audio["seconds"] == pytest.approx(seconds, abs=0.01)
    assert features["frames"] == pytest.approx(100 * seconds, rel=0.03) and features["dimension"] == 39
    for found in (audio, features):
        assert [found[key] for key in ("utterances", "speakers", "words", "vocabulary")] == [70, 7, words, 4]
        assert found["subsets"]["test"]["speakers"] == 2
    assert "train_dev" in asrkit("inspect", tones / "data").stdout


def test_inspect_counts_segments_tags_and_unreadable_audio(tmp_path):
    noise(tmp_path / "a.wav", 2)
    segments = ["u a 0.5 1", "v a 1.25 -1", "w b 0 1"]
    found = inspect(corpus(tmp_path, wav_scp=["a a.wav", "b b.wav"], segments=segments, utt2snr=["u 5", "v 5"]))
    assert (found["seconds"], found["unreadable"], found["tags"]) == (1.25, 1, {"snr": {"5": 2}})


def test_inspect_a_trained_model(tones):
    found = inspect(tones / "model.npz")
    assert (found["trained"], found["words"], found["tied_states"], found["context"]) == (True, 4, 15, "none")
    assert sum(unit["frames"] for unit in found["units"].values()) == pytest.approx(found["last_pass"]["frames"], abs=3)
    assert not inspect(tones / "flat.npz")["trained"]
    assert "no such model" in refusal("inspect", tones / "absent")
    assert "not an asrkit model" in refusal("inspect", tones / "lexicon.txt")


def test_inspect_tied_triphones(tmp_path):
    random = np.random.default_rng(0)
    model = random_model(random, lexicon_of("ab a b"))
    question = {"side": np.array([RIGHT]), "members": np.eye(1, 4, dtype=bool), "children": ~np.array([[0, 7]])}
    tying = replace(model.tying, context="cross", roots=np.append(0, model.tying.roots[1:]), **question)
    density, tuned = random_mixtures(random, [1] * 7 + [4], 2), {"loop": Search(beam=np.inf)}
    replace(model, tying=tying, density=density, tuned=tuned).save(tmp_path / "model.npz")
    found = inspect(tmp_path / "model.npz")
    assert (found["context"], found["gaussians"], found["tuned"]["loop"]["beam"]) == ("cross", 11, None)
    assert found["units"]["a"] == {"states": 2, "tied_states": 3, "gaussians": 6, "frames": None}
    assert ["a", "2", "3", "6", "-"] in map(str.split, asrkit("inspect", tmp_path / "model.npz").stdout.splitlines())
