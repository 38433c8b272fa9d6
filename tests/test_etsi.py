"""The ETSI front ends against the reference vectors and a NumPy twin, and what frame dropping must leave true."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import etsi_twin as twin
import numpy as np
import pytest
import soundfile

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance, loose_files
from asrkit.formats.audio import read_audio
from asrkit.frontend.batch import Batch
from asrkit.frontend.etsi import AdvancedAnalysis, StandardAnalysis, advanced_cepstra, noise_reduction
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures, write_features
from asrkit.kernels import etsi
from asrkit.search.alignment import transcribed

from helpers import RATE, TONE_WORDS, asrkit, json_lines, refusal, tone_speech, write

CONFIGS = Path(__file__).parents[1] / "configs/frontend"
ADVANCED = Frontend(kind="etsi_advanced", normalize="none")
BASIC = replace(ADVANCED, kind="etsi_basic")


def noise(samples, level=100):
    return np.random.default_rng(0).normal(0, level, samples).astype(np.float32)


@cache
def hard_signal():
    """What the reference clips lack: speech in the lead-in, whispers, digital silence, full scale, and length."""
    random = np.random.default_rng(1)
    speech = [tone_speech(list(TONE_WORDS)[:n], random)[0] * 32768 for n in (2, 3, 1)]
    parts = [speech[0][900:], noise(6000, 160), speech[1], noise(4000, 0.6), np.zeros(4000), speech[2] * 4.5]
    return np.rint(np.concatenate([*parts, noise(8033, 160)])).astype(np.float32)


@cache
def twin_denoising(scale):
    halfway, sums, measures = twin.wiener(np.rint(hard_signal().astype(float) * scale))
    return twin.wiener(halfway, sums)[0], twin.vad_flags(measures)


@pytest.mark.parametrize("clip", ["0_jackson_0", "6_theo_1", "7_nicolas_2"])
def test_the_advanced_front_end_equals_the_reference_vectors(reference, vector_path, clip):
    def expected(kind):
        return np.loadtxt(reference / f"etsi-afe/{clip}_snr10.{kind}.txt")

    samples = read_audio(reference / f"etsi-afe/{clip}_snr10.wav")[0]
    denoised, flags = noise_reduction()(samples)
    signal, (frames, speech) = etsi.without_offset(denoised, 1023 / 1024), AdvancedAnalysis(ADVANCED).terminal(samples)
    np.testing.assert_allclose(signal[1:], expected("denoised"), atol=0.05, rtol=0)
    np.testing.assert_allclose(advanced_cepstra()(signal), expected("cep_noswp"), atol=1e-3, rtol=0)
    weighted = advanced_cepstra(201)(etsi.weighted_frames(signal).ravel())
    np.testing.assert_allclose(weighted, expected("cep"), atol=1e-3, rtol=0)
    np.testing.assert_allclose(frames, expected("afe")[:, :14], atol=1e-3, rtol=0)
    assert np.array_equal(flags, expected("vadflags")[:, 1:])
    assert np.array_equal(speech, expected("afe")[:, 14])
    assert np.array_equal(AdvancedAnalysis(BASIC).terminal(samples)[1], speech)


@pytest.mark.parametrize("scale", [1, 0.003])
def test_noise_reduction_equals_numpy(vector_path, scale):
    (denoised, flags), expected = noise_reduction()(np.rint(hard_signal() * scale)), twin_denoising(scale)
    np.testing.assert_allclose(denoised, expected[0], atol=0.05 * scale, rtol=0)
    assert np.array_equal(flags, expected[1])
    assert flags.any(axis=0).all()


@pytest.mark.parametrize("level", [0.4, 0.9, 3, 1000])
def test_waveform_processing_equals_numpy(vector_path, level):
    """Whole numbers make the arithmetic exact, and at low levels they are full of ties."""
    signal = np.rint(np.concatenate([noise(4000, level), np.full(400, 5), np.zeros(300), noise(300, level)]))
    expected = [[frame[0], *twin.weighted(frame[1:])] for frame in twin.framed(signal)]
    np.testing.assert_allclose(etsi.weighted_frames(np.append(0, signal).astype(np.float32)), expected, rtol=1e-6)


def test_a_long_signal_is_equalised_across_pieces(vector_path):
    signal = etsi.without_offset(noise_reduction()(hard_signal())[0], 1023 / 1024)
    cepstra = advanced_cepstra(201)(etsi.weighted_frames(signal).ravel()).astype(float)
    assert len(cepstra) > 512 and cepstra[:, 13].min() < 3
    found = AdvancedAnalysis(ADVANCED).terminal(hard_signal())[0]
    np.testing.assert_allclose(found, twin.equalized(cepstra), atol=1e-4)


@pytest.mark.parametrize(("rate", "length", "shift"), [(8000, 200, 80), (11000, 256, 110), (16000, 400, 160)])
def test_the_standard_front_end_equals_numpy(vector_path, rate, length, shift):
    signal = np.concatenate([np.zeros(600, np.float32), noise(5003, 1000) + 500])
    found = StandardAnalysis(Frontend(kind="etsi_standard", sample_rate=rate, energy=True))(signal)
    np.testing.assert_allclose(found, twin.standard(signal.astype(float), rate, length, shift), atol=1e-3)
    np.testing.assert_allclose(found[0, 12:], [-50 * 23, -50], rtol=1e-6)


def test_the_basic_front_end_is_cepstra_and_server_processing(vector_path, tmp_path):
    signal = np.rint(np.concatenate([noise(3000), np.zeros(500), noise(1000)]))
    soundfile.write(tmp_path / "a.wav", signal.astype(np.int16), RATE)
    source = AudioFeatures(loose_files([tmp_path / "a.wav"]), BASIC)
    cepstra = twin.advanced_cepstra(twin.framed(signal))[: len(signal) // 80 - 6]
    statics = np.column_stack([cepstra[:, :12], 0.6 * cepstra[:, 12] / 23 + 0.4 * cepstra[:, 13]])
    around = np.lib.stride_tricks.sliding_window_view(np.pad(statics, [(4, 4), (0, 0)], "edge"), 9, axis=0)
    velocity = around @ [-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1]
    acceleration = around @ [1, 0.25, -0.285714, -0.607143, -0.714286, -0.607143, -0.285714, 0.25, 1]
    found = source.load(source.utterances).frames
    np.testing.assert_allclose(found, np.hstack([statics, velocity, acceleration]), atol=1e-3)


@pytest.mark.parametrize(
    ("raised", "kept"),
    [
        ([40, 41], []),
        ([40, 41, 42], range(36, 45)),
        ([40, 41, 42, 43], range(36, 64)),
        ([10, 11, 12, 13], range(6, 61)),
        ([93, 98, 99], range(94, 100)),
    ],
)
def test_runs_of_flags_start_the_hangovers(raised, kept):
    """Speech starts when three flags are in the window of seven. Timers of 5, 23 and 50 start when they leave it."""
    flags = np.zeros((100, 4), bool)
    flags[raised, np.arange(len(raised))] = True
    assert np.flatnonzero(etsi.speech_decisions(flags)).tolist() == list(kept)


@pytest.mark.parametrize("frontend", [ADVANCED, BASIC])
def test_leading_zeros_advance_nothing_and_short_signals_are_safe(vector_path, frontend):
    analysis, signal = AdvancedAnalysis(frontend), hard_signal()[:8000]
    frames, speech = analysis(np.concatenate([np.zeros(800, np.float32), signal]))
    assert not frames[:10].any() and not speech[:10].any()
    assert np.array_equal(frames[10:], analysis(signal)[0]) and np.array_equal(speech[10:], analysis(signal)[1])
    for length in range(0, 2000, 40):
        short = analysis(signal[:length])[0]
        assert len(short) == max(length // 80 - 6, 0)
        np.testing.assert_allclose(short, frames[10 : 10 + len(short)], atol=1e-3)
    extreme = np.concatenate([noise(900, 1e-30), np.sign(noise(900)) * 2**30, np.zeros(200_000, np.float32)])
    assert np.abs(analysis(extreme)[0]).max() < 1000


def flagged_batch():
    speech = [np.array(flags, bool) for flags in ([0, 1, 1, 0, 1], [], [0, 0], [1, 0])]
    features = [np.arange(len(flags))[:, None] + np.full(13, 10 * n) for n, flags in enumerate(speech)]
    utterances = [Utterance(f"u{n}", words=("a",) if n else None) for n in range(4)]
    return Batch.of(utterances, features, {"u1": "it is empty"}, speech)


def stored(folder, batch, drop=True):
    folder.mkdir()
    write_features(folder, replace(BASIC, deltas=0, drop_frames=drop), [batch])
    return StoredFeatures(folder)


@pytest.mark.parametrize("drop", [False, True])
def test_dropped_frames_survive_storage(tmp_path, drop):
    source = stored(tmp_path / "feats", flagged_batch().dropping_non_speech(), drop)
    batch = source.load(source.utterances)
    numbers = [[1, 2, 4], [], [0, 1], [0]] if drop else [[0, 1, 2, 3, 4], [], [0, 1], [0, 1]]
    assert [batch.frame_numbers(n).tolist() for n in range(4)] == numbers
    assert [(batch.features(n)[:, 0] % 10).tolist() for n in range(4)] == numbers
    assert [entry.frames for entry in source.entries.values()] == list(map(len, numbers))
    assert [batch.non_speech(n)[:, 0].tolist() for n in range(4)] == [[0, 3], [], [20, 21], [31]]
    assert batch.frames[batch.speech, 0].tolist() == [1, 2, 4, 30]
    assert batch.problems == {"u1": "it is empty"}
    assert transcribed(batch).frame_numbers(3).tolist() == numbers[3]
    assert transcribed(batch).non_speech(3)[:, 0].tolist() == [31]


def test_the_decisions_are_in_the_digests_and_are_checked(tmp_path):
    batch = flagged_batch()
    ours, theirs = stored(tmp_path / "a", batch), stored(tmp_path / "b", replace(batch, speech=~batch.speech))
    assert ours.entries["u3"].digest != theirs.entries["u3"].digest
    shutil.copy(tmp_path / "b/features.0.vad", tmp_path / "a")
    with pytest.raises(AsrkitError, match="do not match the index"):
        ours.load(ours.utterances)
    (tmp_path / "a/features.0.vad").write_bytes(b"\1")
    with pytest.raises(AsrkitError, match=r"features\.0\.vad: the features file is damaged"):
        StoredFeatures(tmp_path / "a")


@pytest.fixture(scope="module")
def dropping(tmp_path_factory):
    """Phone models trained with frame dropping on tone words that are far apart, and the words' true times."""
    home, random, times = tmp_path_factory.mktemp("dropping"), np.random.default_rng(0), {}
    for take in range(24):
        samples, spans = random.normal(0, 0.005, RATE // 2), []
        for word in random.choice(list(TONE_WORDS), 3):
            said, [(_, start, end)] = tone_speech([word], random)
            spans.append((word, len(samples) / RATE + start, len(samples) / RATE + end))
            samples = np.concatenate([samples, said, random.normal(0, 0.005, RATE // 2)])
        transcript = write(home / f"audio/t{take}.txt", " ".join(span[0] for span in spans))
        soundfile.write(transcript.with_suffix(".wav"), samples, RATE)
        times[f"t{take}"] = spans, len(samples) / RATE
    lexicon = write(home / "lexicon.txt", "".join(f"{word} {phones}\n" for word, phones in TONE_WORDS.items()))
    asrkit("prepare", "folder", home / "audio", "--out", home / "data")
    asrkit("featurize", "--data", home / "data", "--out", home / "feats", "--config", CONFIGS / "etsi_basic.yaml")
    asrkit("init", "--data", home / "feats", "--lexicon", lexicon, "--out", home / "flat.npz")
    asrkit("train", "--data", home / "feats", "--model", home / "flat.npz", "--out", home / "m.npz", "--gaussians", 2)
    return home, times


@pytest.mark.parametrize("command", ["decode", "align"])
def test_times_stay_true_when_frames_are_dropped(dropping, command):
    home, times = dropping
    assert min(entry.dropped for entry in StoredFeatures(home / "feats").entries.values()) > 100
    run = [command, "--model", home / "m.npz", "--format", "json", "--data"]
    results = json_lines(asrkit(*run, home / "feats"))
    assert results == json_lines(asrkit(*run, home / "data")) and len(results) == len(times)
    for result in results:
        spans, duration = times[result["id"]]
        assert result["duration"] == pytest.approx(duration - 0.065, abs=0.006)
        assert [word["word"] for word in result["words"]] == [span[0] for span in spans]
        found = [(word["start"], word["end"]) for word in result["words"]]
        np.testing.assert_allclose(found, [span[1:] for span in spans], atol=0.08)


def test_stored_features_equal_computed_ones_for_any_jobs(dropping, tmp_path, monkeypatch):
    monkeypatch.setattr("asrkit.frontend.store.SHARD_BYTES", 100_000)
    options = ["--data", dropping[0] / "data", "--config", CONFIGS / "etsi_advanced.yaml", "--jobs", 2]
    asrkit("featurize", *options, "--out", tmp_path / "feats")
    assert len(list((tmp_path / "feats").glob("*.vad"))) > 1
    source = StoredFeatures(tmp_path / "feats")
    found = source.load(source.utterances)
    expected = AudioFeatures(source.utterances, source.frontend).load(source.utterances)
    for name in "frames", "offsets", "speech", "numbers":
        assert np.array_equal(getattr(found, name), getattr(expected, name))
    assert np.array_equal(found.non_speech(23), expected.non_speech(23))


def test_audio_without_speech_is_kept_whole_and_named(tmp_path):
    for name, samples in {"hiss": noise(RATE, 0.01), "zero": np.zeros(RATE), "click": noise(500, 0.01)}.items():
        soundfile.write(write(tmp_path / f"audio/{name}.txt", "").with_suffix(".wav"), samples, RATE)
    asrkit("prepare", "folder", tmp_path / "audio", "--out", tmp_path / "data")
    options = ["--config", CONFIGS / "etsi_advanced.yaml", "--max-failures", 1]
    log = asrkit("featurize", "--data", tmp_path / "data", "--out", tmp_path / "feats", *options).stderr
    assert "no speech in 2 utterances, so every frame is kept: hiss, zero" in log
    assert "500 samples are less than the 560" in log
    assert [entry.frames for entry in StoredFeatures(tmp_path / "feats").entries.values()] == [0, 94, 100]


@pytest.mark.parametrize(
    ("kind", "given", "used"),
    [("standard", 44100, 16000), ("standard", 11025, 11000), ("standard", 6000, 8000), ("advanced", 16000, 8000)],
)
def test_audio_is_resampled_to_a_rate_of_the_standard(tmp_path, kind, given, used):
    soundfile.write(write(tmp_path / "audio/a.txt", "up").with_suffix(".wav"), noise(given, 0.1), given)
    asrkit("prepare", "folder", tmp_path / "audio", "--out", tmp_path / "data")
    asrkit("featurize", "--data", tmp_path / "data", "--out", tmp_path / "f", "--config", CONFIGS / f"etsi_{kind}.yaml")
    header = json.loads((tmp_path / "f/features.json").read_text())
    assert (header["frontend"]["sample_rate"], header["dimension"]) == (used, 39)
    assert f"kind: etsi_{kind}" in refusal("convert", tmp_path / "f", tmp_path / "hcopy.config")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--kind", "etsi_standard", "--filters", 30], "--filters"),
        (["--kind", "etsi_advanced", "--delta-window", 3], "is fixed by the kind 'etsi_advanced'"),
        (["--kind", "etsi_basic", "--sample-rate", 16000], "must be 8000"),
        (["--kind", "etsi_basic", "--deltas", 3], "at most 2"),
        (["--kind", "etsi_standard", "--drop-frames"], "needs a VAD"),
    ],
)
def test_settings_that_a_kind_cannot_follow_are_refused(dropping, tmp_path, options, message):
    assert message in refusal("featurize", "--data", dropping[0] / "data", "--out", tmp_path / "feats", *options)
