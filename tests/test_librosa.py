"""The front ends on Slaney's bands against librosa's own, and augmentation on tones of known pitch and length."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.fft import dct

from asrkit.corpus.augmentation import Change
from asrkit.corpus.data import read_corpus
from asrkit.corpus.signals import SignalReader
from asrkit.frontend.mel import MelAnalysis
from asrkit.frontend.settings import Frontend

from helpers import RATE, asrkit, refusal, write

PLAIN = Frontend(kind="slaney", sample_rate=RATE, window_ms=32, preemphasis=0, lifter=0, low_hz=100, high_hz=3500)


@pytest.fixture(scope="module")
def librosa():
    """Imported without numba's decorators. Compiling would take most of a minute, and the code is valid Python."""
    numba = pytest.importorskip("numba")

    def unchanged(*arguments, **options):
        return arguments[0] if arguments and callable(arguments[0]) else lambda function: function

    with pytest.MonkeyPatch.context() as patch:
        for name in ("jit", "vectorize", "guvectorize", "stencil"):
            patch.setattr(numba, name, unchanged)
        for name in ("effects", "feature.spectral"):
            pytest.importorskip(f"librosa.{name}")
    return sys.modules["librosa"]


def swelling_noise():
    return (np.random.default_rng(0).normal(0, 1000, 6000) * (1.1 + np.sin(np.arange(6000) / 300))).astype(np.float32)


def librosa_bands(librosa, power):
    options = {"n_fft": 256, "hop_length": 80, "window": np.hamming(256), "center": False, "fmin": 100, "fmax": 3500}
    return librosa.feature.melspectrogram(y=swelling_noise(), sr=RATE, n_mels=26, power=power, **options)


def cepstra(bands):
    """c1 to c12 and then c0, which HTK scales as it does the others."""
    found = dct(bands, axis=0, norm="ortho")
    return np.vstack([found[1:13], found[0] * np.sqrt(2)]).T


def test_slaney_cepstra_are_librosas(librosa):
    found = MelAnalysis(replace(PLAIN, power=True))(swelling_noise())
    np.testing.assert_allclose(found, cepstra(np.log(librosa_bands(librosa, 2))), atol=1e-3)


def test_pcen_is_librosas(librosa):
    bands = librosa_bands(librosa, 1)
    # A long run of the first frame settles librosa's smoother where ours starts.
    settled = np.pad(bands, [(0, 0), (1000, 0)], "edge")
    expected = librosa.pcen(settled, sr=RATE, hop_length=80, time_constant=0.2, gain=0.8)[:, 1000:]
    analysis = MelAnalysis(replace(PLAIN, kind="pcen", pcen_ms=200, pcen_gain=0.8))
    np.testing.assert_allclose(analysis(swelling_noise()), cepstra(expected), atol=1e-3)
    assert analysis(np.zeros(10, np.float32)).shape == (0, 13)
    assert np.isfinite(analysis(np.zeros(1000, np.float32))).all()


@pytest.mark.parametrize("kind", ["slaney", "pcen"])
def test_a_model_on_these_features_decodes_audio(librosa, tones, tmp_path, kind):
    feats, model = tmp_path / "feats", tmp_path / "model.npz"
    asrkit("featurize", "--data", tones / "data/train", "--config", f"frontend/{kind}.yaml", "--out", feats)
    asrkit("init", "--data", feats, "--lexicon", tones / "lexicon.txt", "--out", tmp_path / "flat.npz")
    asrkit("train", "--data", feats, "--model", tmp_path / "flat.npz", "--gaussians", 1, "--out", model)
    said = read_corpus(tones / "data/test")[0]
    assert asrkit("decode", "--model", model, said.audio).stdout.split()[1:] == list(said.words)
    assert "too many" in refusal(
        "featurize", "--data", tones / "data", "--kind", kind, "--filters", 400, "--out", tmp_path / "more"
    )


@pytest.mark.parametrize(
    ("change", "hertz", "seconds"),
    [
        (Change(speed=1.25), 625, 0.8),
        (Change(tempo=1.25), 500, 0.8),
        (Change(pitch=-12), 250, 1),
        (Change(0.625, 1, 12), 625, 1.6),
    ],
)
def test_changes_move_a_tone_as_they_say(librosa, change, hertz, seconds):
    square = 32767 * np.sign(np.sin(2 * np.pi * 500 * (np.arange(RATE) + 0.5) / RATE)).astype(np.float32)
    found = change.applied(square, RATE)
    assert len(found) == pytest.approx(seconds * RATE, abs=2)
    assert np.abs(np.fft.rfft(found)).argmax() / seconds == pytest.approx(hertz, abs=2)
    assert np.abs(found).max() <= 32767.01


def test_only_training_speech_is_copied_and_it_keeps_its_speaker(tones, tmp_path):
    asrkit("prepare", "augment", tones / "data", "--speed", "0.8,1,1.25", "--out", tmp_path / "more")
    for name in ("dev", "test"):
        assert (tmp_path / "more" / name / "text").read_text() == (tones / "data" / name / "text").read_text()
    copies, reader = {u.id: u for u in read_corpus(tmp_path / "more/train")}, SignalReader(RATE)
    originals = read_corpus(tones / "data/train")
    assert len(copies) == 3 * len(originals)
    for original in originals:
        samples = reader.read(original)
        assert np.array_equal(reader.read(copies[original.id]), samples)
        fast = copies[f"{original.id}-speed1.25"]
        assert (fast.speaker, fast.words, fast.tags) == (original.speaker, original.words, {"speed": "1.25"})
        np.testing.assert_allclose(reader.read(fast), Change(speed=1.25).applied(samples, RATE), atol=0.51)
    assert "two utterances would get" in refusal(
        "prepare", "augment", tmp_path / "more", "--speed", 0.8, "--out", tmp_path / "again"
    )


def test_folds_test_on_originals_alone(tones, tmp_path):
    asrkit("prepare", "merge", tones / "data/train", "--folds", 2, "--out", tmp_path / "folds")
    asrkit("prepare", "augment", tmp_path / "folds", "--speed", 1.1, "--out", tmp_path / "more")
    train, test = (read_corpus(tmp_path / "more/fold1" / name) for name in ("train", "test"))
    assert all("speed" in u.id for u in train) and not any("speed" in u.id for u in test)
    assert not {u.speaker for u in train} & {u.speaker for u in test}
    assert len(read_corpus(tmp_path / "more")) == 2 * len(train + test)


def test_draws_depend_on_the_utterance_and_the_seed_alone(tones, tmp_path):
    def drawn(name, source, *options):
        options = ["--speed", "0.8,0.9,1.1,1.2", "--copies", 2, "--out", tmp_path / name, *options]
        asrkit("prepare", "augment", source, *options)
        return {utterance.id for utterance in read_corpus(tmp_path / name)}

    asrkit("prepare", "merge", tones / "data/train", "--per-speaker", 3, "--out", tmp_path / "few")
    whole = drawn("one", tones / "data/train", "--jobs", 1)
    assert len(whole) == 80 and len({name.split("speed")[1] for name in whole}) == 4
    assert drawn("part", tmp_path / "few") < whole != drawn("other", tones / "data/train", "--seed", 1)
    drawn("two", tones / "data/train", "--jobs", 2)
    for path in (tmp_path / "one/audio").iterdir():
        assert path.read_bytes() == (tmp_path / "two/audio" / path.name).read_bytes()


def test_utterances_that_cannot_be_changed_are_named(tones, tmp_path):
    shutil.copytree(tones / "audio/s0", tmp_path / "audio")
    soundfile.write(write(tmp_path / "audio/brief.txt", "up").with_suffix(".wav"), np.full(9, 0.1), RATE)
    asrkit("prepare", "folder", tmp_path / "audio", "--out", tmp_path / "data")
    log = asrkit("prepare", "augment", tmp_path / "data", "--speed", 1.1, "--out", tmp_path / "more").stderr
    assert "brief: it has 9 samples" in log
    assert len(read_corpus(tmp_path / "more")) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--speed", 1], "must change something"),
        (["--tempo", 90], "not between 0.5 and 2"),
        (["--tempo", 0.5, "--pitch", 1], "too slow"),
        (["--pitch", "1,1"], "twice"),
        (["--speed", "0.9,1.1", "--copies", 3], "number of combinations, 2"),
        (["--pitch", 1], "'librosa' extra"),
    ],
)
def test_bad_augmentation_is_refused(tones, tmp_path, monkeypatch, options, message):
    monkeypatch.setitem(sys.modules, "librosa.effects", None)
    assert message in refusal("prepare", "augment", tones / "data", *options, "--out", tmp_path / "more")


def test_the_front_ends_name_their_extra(tones, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "librosa.filters", None)
    assert "'librosa' extra" in refusal(
        "featurize", "--data", tones / "data", "--kind", "pcen", "--out", tmp_path / "f"
    )
