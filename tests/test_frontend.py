"""Features against HTK's own and against a NumPy twin, and their storage."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from asrkit.corpus.data import Utterance, loose_files, read_corpus
from asrkit.formats.audio import read_audio
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.mel import MelAnalysis, cepstral_transform, mel_weights
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures
from asrkit.kernels.filterbank import with_deltas

from helpers import RATE, asrkit, refusal, tone_speech, write

HTK_KINDS = {
    "mfcc_0": Frontend(deltas=0, normalize="none"),
    "mfcc_0_d_a_z": Frontend(),
    "mfcc_e_d_a": Frontend(c0=False, energy=True, normalize="none"),
    "fbank": Frontend(kind="fbank", deltas=0, normalize="none"),
}


def features_of(source):
    batches = [source.load(chunk) for chunk in source.chunks()]
    return {u.id: batch.features(n) for batch in batches for n, u in enumerate(batch.utterances)}


@pytest.mark.parametrize("kind", HTK_KINDS)
def test_features_equal_htk(reference, vector_path, kind):
    found = features_of(AudioFeatures(loose_files(sorted((reference / "htk/wav").glob("*.wav"))), HTK_KINDS[kind]))
    assert len(found) == 5
    for name, frames in found.items():
        expected = np.fromfile(reference / f"htk/feat/{kind}/{name}.htk", ">f4", offset=12)
        np.testing.assert_allclose(frames, expected.reshape(frames.shape), atol=2e-3)


@pytest.mark.parametrize(
    "frontend",
    [
        Frontend(sample_rate=8000, energy=True, normalize_energy=False),
        Frontend(sample_rate=22050, power=True, remove_dc=True, low_hz=64, high_hz=8000, lifter=0),
        Frontend(sample_rate=8000, window_ms=32, shift_ms=15, window="rectangular", filters=13, preemphasis=0),
        Frontend(sample_rate=16000, window_ms=8, filters=12, energy=True, normalize_energy=False, raw_energy=False),
    ],
)
def test_analysis_equals_numpy(vector_path, frontend):
    signal = np.random.default_rng(0).normal(300, 1000, 5000).astype(np.float32)
    length, shift = frontend.samples(frontend.window_ms), frontend.samples(frontend.shift_ms)
    raw = np.lib.stride_tricks.sliding_window_view(signal.astype(float), length)[::shift]
    raw = raw - raw.mean(axis=1, keepdims=True) * frontend.remove_dc
    frames = raw - frontend.preemphasis * np.hstack([raw[:, :1], raw[:, :-1]])
    frames *= np.hamming(length) if frontend.window == "hamming" else 1
    size = 2 ** int(np.ceil(np.log2(length)))
    bands = np.abs(np.fft.rfft(frames, size)) ** (1 + frontend.power) @ mel_weights(frontend, size).T
    expected = np.log(np.maximum(bands, 1)) @ cepstral_transform(frontend).T
    if frontend.energy:
        expected = np.column_stack([expected, np.log(np.sum((raw if frontend.raw_energy else frames) ** 2, axis=1))])
    np.testing.assert_allclose(MelAnalysis(frontend)(signal), expected, atol=1e-3)


def test_deltas_are_the_slope_and_the_curvature():
    time = np.arange(30, dtype=np.float32)[:, None]
    found = with_deltas(time**2, [3, 2])
    np.testing.assert_allclose(found[5:-5], np.hstack([time**2, 2 * time, 2 + 0 * time])[5:-5], rtol=1e-5)
    assert with_deltas(time[:1], [2, 2]).tolist() == [[0, 0, 0]]


def test_normalisation_by_speaker_pools_the_speakers_frames(tones, tmp_path):
    options = ["--normalize", "mean_variance", "--normalize-over", "speaker"]
    asrkit("featurize", "--data", tones / "data/train", "--out", tmp_path / "feats", *options)
    stored = StoredFeatures(tmp_path / "feats")
    found = features_of(stored)
    own = [found[u.id][:, :13] for u in stored.utterances if u.speaker == stored.utterances[0].speaker]
    np.testing.assert_allclose(np.concatenate(own).mean(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(np.concatenate(own).std(axis=0), 1, atol=1e-4)
    assert np.abs(own[0].mean(axis=0)).max() > 0.05


def test_stored_features_equal_computed_ones_across_shards(tones, tmp_path, monkeypatch):
    monkeypatch.setattr("asrkit.frontend.store.SHARD_BYTES", 100_000)
    asrkit("featurize", "--data", tones / "data", "--out", tmp_path / "feats", "--dither", 1)
    assert len(list((tmp_path / "feats").glob("*.f32"))) > 2
    stored = StoredFeatures((tmp_path / "feats").rename(tmp_path / "moved") / "test")
    found, expected = features_of(stored), features_of(AudioFeatures(stored.utterances[::-1], Frontend(dither=1)))
    assert len(found) == 20
    for name, frames in found.items():
        assert np.array_equal(frames, expected[name])


@pytest.mark.parametrize("normalize", ["none", "mean", "mean_variance"])
def test_digital_silence_gives_numbers(tmp_path, normalize):
    soundfile.write(tmp_path / "zero.wav", np.zeros(RATE), RATE)
    frames = features_of(
        AudioFeatures(loose_files([tmp_path / "zero.wav"]), Frontend(energy=True, normalize=normalize))
    )
    assert frames["zero"].shape == (98, 42)
    assert np.abs(frames["zero"]).max() <= 1


def test_a_corpus_of_digital_silence_is_refused(tmp_path):
    soundfile.write(write(tmp_path / "audio/a.txt", "hush").with_suffix(".wav"), np.full(RATE, 0.1), RATE)
    asrkit("prepare", "folder", tmp_path / "audio", "--out", tmp_path / "data")
    asrkit("featurize", "--data", tmp_path / "data", "--out", tmp_path / "feats")
    assert "digital silence" in refusal("init", "--data", tmp_path / "feats", "--out", tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("name", "subtype", "channels"),
    [("a.wav", "PCM_24", [1]), ("a.wav", "FLOAT", [1, 1]), ("a.flac", "PCM_16", [0, 1]), ("a b é.aiff", "PCM_32", [1])],
)
def test_encodings_and_channels_give_the_same_samples(tmp_path, name, subtype, channels):
    samples = tone_speech(["up"], np.random.default_rng(0))[0]
    soundfile.write(tmp_path / name, np.outer(samples, channels), RATE, subtype)
    np.testing.assert_allclose(read_audio(tmp_path / name)[0], samples * 32768, atol=1)


def test_segments_are_cut_from_their_recording(tones):
    whole = Utterance("whole", tones / "audio/s0/s0-0.wav")
    parts = [replace(whole, id="part", span=(0.1, 0.4)), replace(whole, id="late", span=(50, 51))]
    source = AudioFeatures([whole, *parts], Frontend(deltas=0, normalize="none"))
    found = features_of(source)
    assert np.array_equal(found["part"], found["whole"][10:38])
    assert "runs from 50 to 51 s" in source.load(parts).problems["late"]


def test_bad_files_are_named_and_stay_in_the_data_directory(tones, tmp_path):
    shutil.copytree(tones / "audio", tmp_path / "audio")
    (tmp_path / "audio/s0/s0-0.wav").write_bytes(b"")
    (tmp_path / "audio/s0/s0-1.wav").write_bytes(b"not audio")
    soundfile.write(tmp_path / "audio/s0/s0-2.wav", np.full(10, 0.1), RATE)
    soundfile.write(tmp_path / "audio/s0/s0-3.wav", np.full(32000, 0.1), 16000)
    asrkit("prepare", "folder", tmp_path / "audio", "--out", tmp_path / "data")
    log = asrkit("featurize", "--data", tmp_path / "data", "--out", tmp_path / "feats").stderr
    for expected in (
        "s0-0.wav: cannot be read as audio: the file is empty",
        "s0-1.wav: cannot",
        "10 samples",
        "1 at 16000",
    ):
        assert expected in log
    result = asrkit("decode", "--model", tones / "model.npz", "--data", tmp_path / "feats")
    assert result.stdout.splitlines()[0] == "s0-0"
    assert "the file is empty" in result.stderr
    assert "3 of 70" in refusal(
        "featurize", "--data", tmp_path / "data", "--out", tmp_path / "f", "--max-failures", 0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--filters", 200], "too many"), (["--high-hz", 7000], "half the sample rate"), (["--cepstra", 40], "--cepstra")],
)
def test_impossible_front_ends_are_refused(tones, tmp_path, options, message):
    assert message in refusal("featurize", "--data", tones / "data/dev", "--out", tmp_path / "feats", *options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["mfcc", "etsi_standard", "etsi_advanced"])
def test_a_pickled_source_gives_the_same_features(tones, kind):
    source = AudioFeatures(read_corpus(tones / "data")[:2], Frontend(kind=kind))
    frames = source.load(source.utterances).frames
    assert np.array_equal(pickle.loads(pickle.dumps(source)).load(source.utterances).frames, frames)
