"""Condition and frame labelling against SciPy, and clustering on corpora whose conditions are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from asrkit.acoustic.labeller import Labeller, loudness_weights, voice_activity
from asrkit.acoustic.model import Model
from asrkit.base.failures import Failures
from asrkit.clustering.conditions import ConditionSettings, find_conditions
from asrkit.corpus.data import Utterance
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend

from helpers import asrkit, batch_of, random_mixtures, refusal, store


def scores_of(mixtures, frames):
    """For each state, (frames, components)."""
    scores = norm.logpdf(frames[:, None].astype(float), mixtures.means, np.sqrt(mixtures.variances)).sum(axis=2)
    return np.split(scores + np.log(mixtures.weights), mixtures.first[1:-1], axis=1)


def with_vad(features, flags):
    return Batch.of([Utterance(f"u{n:03d}") for n in range(len(features))], features, speech=flags)


@pytest.mark.parametrize("evidence", ["speech", "non-speech", "both"])
@pytest.mark.parametrize("dropping", [False, True])
def test_labels_equal_scipy(vector_path, evidence, dropping):
    random = np.random.default_rng(0)
    labeller = Labeller(evidence, *(random_mixtures(random, sizes, 5, 0.3) for sizes in ([1, 19, 4], [2, 3, 1])))
    features = [random.normal(random.normal(size=5), size=(length, 5)) for length in (4, 40, 0, 17, 70, 33, 8, 9)]
    flags = [np.arange(len(frames)) % 3 > 0 for frames in features]
    batch = with_vad(features, flags).dropping_non_speech() if dropping else with_vad(features, flags)

    conditions, classes = [], []
    for index, (frames, speech) in enumerate(zip(features, flags, strict=True)):
        spoken = np.array([logsumexp(s, axis=1).sum() for s in scores_of(labeller.speech, frames[speech])])
        quiet = np.array([logsumexp(s, axis=1).sum() for s in scores_of(labeller.non_speech, frames[~speech])])
        conditions.append(e := {"speech": spoken, "non-speech": quiet, "both": spoken + quiet}[evidence].argmax())
        classes += list(labeller.speech.first[e] + scores_of(labeller.speech, batch.features(index))[e].argmax(axis=1))
    assert len(set(conditions)) > 1
    assert labeller.conditions_of(batch).tolist() == conditions
    assert labeller.classes_of(batch).tolist() == classes


@pytest.mark.parametrize("verdict", [None, True, False])
def test_without_a_useful_vad_the_quietest_quarter_is_non_speech(verdict):
    frames = np.array([[9, 5], [8, 1], [7, 7], [6, 8], [5, 0], [4, 3], [3, 4], [2, 6]])
    batch = with_vad([frames], None if verdict is None else [np.full(8, verdict)])
    speech, non_speech = voice_activity(batch, np.array([0.0, 1]))
    assert (speech.frames[:, 0].tolist(), non_speech.frames[:, 0].tolist()) == ([9, 7, 6, 4, 3, 2], [8, 5])
    assert [len(part.frames) for part in voice_activity(batch, None)] == [8, 0]


def test_loudness_is_c0_or_the_energy_or_the_bands():
    assert np.flatnonzero(loudness_weights(Frontend(cepstra=7), 24)).tolist() == [7]
    assert np.flatnonzero(loudness_weights(Frontend(kind="fbank", filters=3), 9)).tolist() == [0, 1, 2]
    assert loudness_weights(Frontend(c0=False), 36) is None


class Cars:
    """A feature source. Utterance n has the noise n % 2, and in speech the channel `channels[n]`."""

    frontend, dimension = Frontend(kind="external"), 3

    def __init__(self, channels):
        random, self.flags = np.random.default_rng(0), np.arange(100) >= 30
        self.utterances = [Utterance(f"u{n:03d}") for n in range(len(channels))]
        self.features = {}
        for n, (utterance, channel) in enumerate(zip(self.utterances, channels, strict=True)):
            frames = random.normal(size=(100, 3))
            frames[~self.flags] += 3 * (n % 2)
            frames[self.flags] += 4 * channel
            self.features[utterance.id] = frames

    def chunks(self):
        return [self.utterances[first : first + 7] for first in range(0, len(self.utterances), 7)]

    def load(self, chunk):
        features = [self.features[utterance.id] for utterance in chunk]
        return Batch.of(chunk, features, speech=[self.flags] * len(chunk)).dropping_non_speech()


def same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


@pytest.mark.parametrize(
    ("approach", "in_training", "in_use"),
    [
        ("A1", "noise", "noise"),
        ("A2", "channel", "channel"),
        ("A3", "channel", "channel"),
        ("A4", "noise", "noise"),
        ("A5", "noise", "channel"),
    ],
)
def test_each_approach_follows_its_own_evidence(approach, in_training, in_use):
    # The channel goes with the noise, but for every fifth utterance.
    noise = np.arange(40) % 2
    truth = {"noise": noise, "channel": noise ^ (np.arange(40) % 5 == 0)}
    source = Cars(truth["channel"])
    found = find_conditions(source, ConditionSettings(approach=approach, conditions=2, classes=2), 1, Failures())
    assert same_partition(list(found.labels.values()), truth[in_training])
    assert same_partition(found.labeller.conditions_of(source.load(source.utterances)), truth[in_use])
    assert found.sizes == [20, 20] and found.labeller.classes == 4


@pytest.mark.parametrize(("approach", "follows_channel"), [("A2", False), ("A3", True)])
def test_a2_starts_from_non_speech_and_a3_from_speech(approach, follows_channel):
    channel = np.arange(40) // 20
    settings = ConditionSettings(approach=approach, conditions=2, classes=1, rounds=0)
    labels = list(find_conditions(Cars(channel), settings, 1, Failures()).labels.values())
    assert same_partition(labels, channel if follows_channel else np.arange(40) % 2)


def test_little_data_gets_fewer_conditions_and_classes():
    found = find_conditions(Cars([0, 1, 0]), ConditionSettings(approach="A1", conditions=8), 1, Failures())
    assert min(found.sizes) > 0 and sum(found.sizes) == 3
    assert found.labeller.classes <= 3 * 70 // 50


def test_the_command_makes_a_model_that_trains_and_decodes_audio(tones, tmp_path):
    data = ["--data", tones / "feats/train"]
    cluster = ["cluster", "conditions", *data, "--model", tones / "model.npz", "--conditions", 2, "--classes", 4]
    for jobs in (1, 2):
        asrkit(*cluster, "--jobs", jobs, "--out", tmp_path / f"biased{jobs}.npz")
    assert (tmp_path / "biased1.npz").read_bytes() == (tmp_path / "biased2.npz").read_bytes()
    train = ["train", *data, "--gaussians", 2, "--passes", 2, "--model"]
    asrkit(*train, tmp_path / "biased1.npz", "--out", tmp_path / "trained.npz")
    asrkit(*train, tones / "model.npz", "--out", tmp_path / "plain.npz")
    switching, plain = (Model.load(tmp_path / name) for name in ("trained.npz", "plain.npz"))
    assert switching.density.kind == "switching"
    assert switching.history[-1]["log_likelihood"] > plain.history[-1]["log_likelihood"]
    audio = tones / "audio/s0/s0-0.wav"
    heard = asrkit("decode", "--model", tmp_path / "trained.npz", audio).stdout.split()[1:]
    assert heard == audio.with_suffix(".txt").read_text().split()

    again = ["cluster", "conditions", *data, "--model", tmp_path / "trained.npz", "--out", tmp_path / "twice.npz"]
    asrkit(*again, "--conditions", 1)
    assert Model.load(tmp_path / "twice.npz").density.labeller.conditions == 1


def test_without_a_model_the_command_lists_the_conditions(tmp_path):
    random = np.random.default_rng(0)
    data = store(tmp_path / "feats", [random.normal(5 * (n % 2), size=(60, 2)) for n in range(12)] + [np.empty((0, 2))])
    cluster = ["cluster", "conditions", "--data", data, "--conditions", 2, "--out", tmp_path / "utt2condition"]
    assert "Use A3" in refusal(*cluster)
    assert "u00012" in asrkit(*cluster, "--approach", "A3").stderr
    names, labels = zip(*map(str.split, (tmp_path / "utt2condition").read_text().splitlines()), strict=True)
    assert names == tuple(f"u{n:05d}" for n in range(12)) and same_partition(labels, np.arange(12) % 2)


def test_frames_that_were_lost_do_not_decide_the_condition():
    speech = random_mixtures(np.random.default_rng(0), [1, 1], 1)
    labeller = Labeller("speech", replace(speech, means=np.array([[0.0], [9]])))
    batch = batch_of([np.array([[9.0], [9], [9], [0]])])
    assert [labeller.conditions_of(b).item() for b in (batch, batch.keeping(np.arange(4) == 3))] == [1, 0]
