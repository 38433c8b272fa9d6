"""Levels, channels, `prepare noise` and `prepare merge`."""

from collections import Counter, defaultdict

import numpy as np
import pytest
import soundfile
from scipy.signal import freqz, lfilter, welch

from asrkit.corpus.channels import g712, in_cabin, mirs
from asrkit.corpus.data import read_corpus
from asrkit.corpus.joining import Joining
from asrkit.corpus.levels import active_level
from asrkit.corpus.mixing import Noise, Speech, mixed
from asrkit.corpus.noises import babble, synthetic
from asrkit.corpus.signals import SignalReader

from helpers import RATE, asrkit, refusal, tone_speech, write

PARTS = ("train", "dev", "test")


def tone(hertz, seconds, amplitude=0.1):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(samples / 32768, dtype=float)))


def strongest(samples):
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples)), RATE * 4)).argmax() / 4


def signals(folder):
    reader = SignalReader(RATE)
    return [(utterance, reader.read(utterance)) for utterance in read_corpus(folder)]


def added_noise(folder, clean, channel=lambda samples: samples):
    """Each copy, its clean speech, and the difference."""
    originals = {utterance.id: samples for utterance, samples in signals(clean)}
    for copy, samples in signals(folder):
        original = originals["-".join(copy.id.split("-")[:2])]
        yield copy, original, samples - channel(original)


def level_sample_by_sample(samples, rate):
    """P.56 as the recommendation words it, with a counter and a hangover for each threshold."""
    signal, pole, hangover = samples / 32768, np.exp(-1 / (0.03 * rate)), round(0.2 * rate)
    thresholds, counts, waited, p, q = 2.0 ** np.arange(-15, 0), np.zeros(15), np.full(15, hangover), 0, 0
    for value in signal:
        p = pole * p + (1 - pole) * abs(value)
        q = pole * q + (1 - pole) * p
        counts += (q >= thresholds) | (waited < hangover)
        waited = np.where(q >= thresholds, 0, waited + 1)
    previous = None
    for count, threshold in zip(counts, thresholds, strict=True):
        level = 10 * np.log10(signal @ signal / count)
        excess = level - 20 * np.log10(threshold) - 15.9
        if excess <= 0:
            return level + (previous[0] - level) * excess / (excess - previous[1])
        previous = level, excess


@pytest.mark.parametrize(("rate", "scale"), [(8000, 32768), (8000, 900), (11025, 20000)])
def test_the_active_level_is_that_of_a_meter_run_sample_by_sample(rate, scale):
    speech = tone_speech(["up", "hop"], np.random.default_rng(1))[0]
    samples = scale * np.concatenate([speech, np.zeros(5000), 0.3 * speech[:3000]])
    assert active_level(samples, rate) == pytest.approx(level_sample_by_sample(samples, rate), abs=1e-6)


def test_the_active_level_ignores_pauses():
    steady = 32768 * tone(1000, 10)
    assert active_level(steady, RATE) == pytest.approx(-23.01, abs=0.05)
    assert active_level(np.pad(steady, 10 * RATE), RATE) == pytest.approx(-23.01, abs=0.2)
    assert active_level(np.zeros(RATE), RATE) == active_level(np.zeros(0), RATE) == -100


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (g712, {200: -5.6, 300: -0.5, 1000: -0.4, 3400: -0.5, 3600: -5.8}),
        (mirs, {100: -31.7, 200: -13.3, 300: -8.6, 500: -6.3, 1000: -3.6, 2000: -0.2, 3000: 2.1, 3700: -11.6}),
    ],
)
def test_the_filters_have_their_published_gains(channel, expected):
    response = freqz(channel(np.eye(1, 2000, 500)[0]), worN=list(expected), fs=RATE)[1]
    np.testing.assert_allclose(20 * np.log10(np.abs(response)), list(expected.values()), atol=0.1)


def test_the_handset_and_the_cabin_keep_word_times():
    click = np.eye(1, 2000, 500)[0]
    assert np.abs(mirs(click)).argmax() == 500
    response = in_cabin(click, RATE, np.random.default_rng(0))
    assert np.abs(response).argmax() == 500
    assert response @ response == pytest.approx(1)
    assert 0.3 < response[501:] @ response[501:] < 0.7


@pytest.fixture
def hum(tmp_path):
    """Its first half is at 500 Hz, its next fifth at 1,300 Hz and its rest at 3,100 Hz, each at its own level."""
    pieces = [tone(500, 5, 0.5), tone(1300, 2, 0.01), tone(3100, 3, 0.1)]
    soundfile.write(tmp_path / "hum.wav", np.concatenate(pieces), RATE)
    return tmp_path / "hum.wav"


@pytest.mark.parametrize(("channel", "response"), [("g712", g712), ("mirs", mirs)])
def test_the_ratio_is_reached_in_the_telephone_band(tones, tmp_path, channel, response):
    soundfile.write(tmp_path / "low.wav", tone(200, 1), RATE)  # shorter than most utterances, so it is looped
    noise = ["--noise", tmp_path / "low.wav", "--snr", "20,7.5,-5", "--channel", channel]
    asrkit("prepare", "noise", tones / "data/dev", *noise, "--out", tmp_path / "out")
    found = list(added_noise(tmp_path / "out", tones / "data", response))
    assert len(found) == 30
    # At 200 Hz the handset passes 7.7 dB less than the band in which the ratio is set.
    loss = 13.3 - 5.6 if channel == "mirs" else 0
    for copy, clean, noise in found:
        if np.abs(noise + response(clean)).max() < 32767:
            ratio = active_level(g712(clean), RATE) - decibels(noise)
            assert ratio == pytest.approx(float(copy.tags["snr"]) + loss, abs=0.15)
        assert (copy.tags["noise"], copy.tags["channel"], copy.speaker) == ("low", channel, copy.id[:2])


def test_a_loud_sum_is_scaled_and_not_clipped():
    random = np.random.default_rng(0)
    speech = Speech(32768 * tone(440, 1, 0.9), RATE, "none", random)
    samples = mixed(speech, [(Noise(tone(1000, 2), "none"), 0.0)], random)
    spectrum = np.abs(np.fft.rfft(samples))
    assert np.abs(samples).max() == pytest.approx(32767)
    assert np.delete(spectrum, [440, 1000]).max() < 1e-4 * spectrum[440]


def test_subsets_get_separate_stretches_and_keep_their_speakers(tones, hum, tmp_path):
    options = ["--noise", hum, "--snr", "clean,10", "--channel", "none"]
    asrkit("prepare", "noise", tones / "data", *options, "--out", tmp_path / "out")
    for part, hertz in zip(PARTS, (500, 1300, 3100), strict=True):
        found = list(added_noise(tmp_path / "out" / part, tones / "data"))
        expected = [(u.speaker, u.words) for u in read_corpus(tones / "data" / part)] * 2
        assert Counter((copy.speaker, copy.words) for copy, _, _ in found) == Counter(expected)
        for copy, _, noise in found:
            if copy.tags["snr"] == "clean":
                assert not noise.any()
            else:
                power = np.abs(np.fft.rfft(noise * np.hanning(len(noise)))) ** 2
                assert power[np.abs(np.fft.rfftfreq(len(noise), 1 / RATE) - hertz) > 200].sum() < 1e-3 * power.sum()


def test_a_copy_depends_on_its_id_and_the_seed_alone(tones, tmp_path):
    def made(name, source, *options):
        mixing = ["--noises", "car,white", "--snr", "10", "--channel", "distant"]
        asrkit("prepare", "noise", source, *mixing, *options, "--out", tmp_path / name)
        return {utterance.id: samples.tobytes() for utterance, samples in signals(tmp_path / name)}

    asrkit("prepare", "merge", tones / "data", "--per-speaker", 2, "--out", tmp_path / "few")
    whole = made("one", tones / "data", "--jobs", 1)
    assert made("two", tones / "data", "--jobs", 2) == whole
    assert len(list((tmp_path / "two/audio").iterdir())) == 2
    assert made("part", tmp_path / "few").items() < whole.items()
    assert not made("seeded", tmp_path / "few", "--seed", 1).items() & whole.items()


def test_mixes_deal_conditions_evenly_and_a_noise_keeps_its_share(tones, tmp_path):
    config = """
        mixes:
          - {subset: train, noises: [idle, white], snr: [clean, 20, 5], copies: 2}
          - {subset: test, into: final, noises: [idle, white], snr: [10, 0, -5], copies: 3, tags: {set: A}}
    """
    asrkit("prepare", "noise", tones / "data", "--config", write(tmp_path / "c.yaml", config), "--out", tmp_path / "o")
    scenes = Counter((u.speaker, u.tags["noise"], u.tags["snr"]) for u in read_corpus(tmp_path / "o/train"))
    assert (len(scenes), set(scenes.values())) == (4 * 5, {4})
    heard = defaultdict(set)
    for copy in read_corpus(tmp_path / "o/final"):
        heard[copy.tags["set"], copy.tags["noise"], copy.tags["snr"]].add(copy.id[:4])
    assert heard["A", "idle", "10"] == heard["A", "idle", "-5"]
    assert len(heard["A", "idle", "0"] ^ heard["A", "white", "0"]) == 20


def test_noise_changes_in_the_middle_as_the_tags_say(tones, tmp_path):
    pitches = {"low": 600, "high": 3000}
    (tmp_path / "noises").mkdir()
    for name, hertz in pitches.items():
        soundfile.write(tmp_path / f"noises/{name}.wav", tone(hertz, 5), RATE)
    options = ["--noise", tmp_path / "noises", "--snr", "20,5", "--change", "--channel", "none"]
    asrkit("prepare", "noise", tones / "data/dev", *options, "--out", tmp_path / "out")
    found = list(added_noise(tmp_path / "out", tones / "data"))
    assert {copy.tags["noise"] for copy, _, _ in found} == {"low+high", "high+low"}
    for copy, clean, noise in found:
        ends = noise[: len(noise) // 4], noise[-len(noise) // 4 :]
        for end, name, snr in zip(ends, copy.tags["noise"].split("+"), copy.tags["snr"].split("+"), strict=True):
            assert strongest(end) == pytest.approx(pitches[name], abs=2)
            assert active_level(clean, RATE) - decibels(end) == pytest.approx(float(snr), abs=0.1)


def test_no_talker_is_in_the_babble_of_two_subsets(tmp_path):
    pitches = np.arange(400, 3400, 300)
    for hertz in pitches:
        soundfile.write(tmp_path / f"{hertz}.wav", tone(hertz, 1, hertz / 4000), RATE)
    write(tmp_path / "wav.scp", "".join(f"{hertz} {hertz}.wav\n" for hertz in pitches))
    talkers = []
    for noise in babble(tmp_path, PARTS, RATE, 0).values():
        power = welch(noise, RATE, nperseg=400)[1][pitches // 20]
        talkers.append(pitches[power > 1e-2 * power.max()])
    assert sorted(np.concatenate(talkers)) == list(pitches)
    assert len(talkers[0]) > len(talkers[1]) > 0


def test_car_noise_is_low_pitched_and_brighter_at_speed():
    def treble(name):
        hertz, power = welch(synthetic(name, "dev", RATE, 0), RATE)
        return power[hertz > 1000].sum() / power.sum()

    assert treble("idle") < treble("town") < treble("highway") < 0.1
    train, test = (lfilter([1, -1], 1, synthetic("car", part, RATE, 0)[: 10 * RATE]) for part in ("train", "test"))
    assert abs(np.corrcoef(train, test)[0, 1]) < 0.05


def test_silent_speech_is_reported(tmp_path):
    for name, samples in {"loud": tone(500, 1), "mute": np.zeros(RATE)}.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE)
    data = write(tmp_path / "data/wav.scp", "loud ../loud.wav\nmute ../mute.wav\n").parent
    command = ["prepare", "noise", data, "--noises", "white", "--snr", 5, "--out", tmp_path / "out"]
    assert "utterance mute: it is silent" in refusal(*command)
    asrkit(*command, "--max-failures", 0.5)
    assert [u.speaker for u in read_corpus(tmp_path / "out")] == ["loud"]
    assert "too short or too quiet" in refusal(*command[:3], "--noise", tmp_path / "mute.wav", "--out", tmp_path / "o")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("snr: 10", "'noises' is empty"),
        ("noises: cra", "Did you mean 'car'"),
        ("{noises: car, snr: [loud]}", "neither clean nor decibels"),
        ("{noises: car, snr: [5, 5]}", "holds a value twice"),
        ("{noises: car, copies: 5}", "cannot exceed the number of conditions, 4"),
        ("{noises: car, snr: 5, change: true}", "needs two conditions"),
        ("{noises: car, sample_rate: 16000}", "must be 8000"),
        ("{noises: car, tags: {spk: x}}", "cannot hold a tag named 'spk'"),
        ("{noises: car, mixes: [{snr: clean}]}", "set them there"),
        ("mixes: [{snr: clean}, {snr: clean}]", "two copies would get the id"),
        ("mixes: [{snr: clean, into: ../up}]", "cannot be '../up'"),
        ("mixes: [{snr: clean, where: {gender: f}}]", "no utterance with gender=f"),
    ],
)
def test_bad_mixing_is_refused(tones, tmp_path, config, message):
    config = write(tmp_path / "mix.yaml", config)
    assert message in refusal("prepare", "noise", tones / "data", "--config", config, "--out", tmp_path / "out")


def test_merging_unites_subsets_and_spellings(tones, tmp_path):
    data, other, both = tones / "data", tmp_path / "other", tmp_path / "both"
    asrkit("prepare", "merge", data, "--prefix", "b-", "--spelling", "up=UP", "--tags", "room=b", "--out", other)
    assert "is also in" in refusal("prepare", "merge", data, "--add", data, "--out", both)
    assert "lower case: UP" in asrkit("prepare", "merge", data, "--add", other, "--out", both).stderr
    asrkit("prepare", "merge", data, "--add", other, "--normalize-text", "--tags", "room=a", "--out", both)
    expected = {
        (prefix + u.id, prefix + u.speaker, u.words, u.audio, room)
        for u in read_corpus(data / "test")
        for prefix, room in (("", "a"), ("b-", "b"))
    }
    assert {(u.id, u.speaker, u.words, u.audio, u.tags["room"]) for u in read_corpus(both / "test")} == expected

    choice = ["--where", "room=b", "--subsets", "test", "--per-speaker", 3]
    asrkit("prepare", "merge", both, *choice, "--out", tmp_path / "few")
    tested = {f"b-{u.speaker}" for u in read_corpus(data / "test")}
    assert Counter(u.speaker for u in read_corpus(tmp_path / "few")) == dict.fromkeys(tested, 3)
    assert not (tmp_path / "few/train").exists()
    asrkit("prepare", "merge", both, "--speakers", "s1,b-s2", "--out", tmp_path / "two")
    assert Counter(u.speaker for u in read_corpus(tmp_path / "two")) == {"s1": 10, "b-s2": 10}
    assert "names 's9', which the data lacks" in refusal("prepare", "merge", data, "--speakers", "s9", "--out", both)


def test_joining_trims_the_quiet_ends_of_clips():
    random = np.random.default_rng(0)
    clip = np.pad(32768 * tone(500, 0.4), 2400) + random.normal(scale=5, size=RATE)
    samples, times = Joining(trim=40, pause=0).joined([clip, clip], RATE, random)
    np.testing.assert_allclose(times, [(0.25, 0.71), (0.71, 1.17)])
    assert samples[:2000].std() == pytest.approx(5, rel=0.3)
