"""Noise to add to speech: recorded, summed from other speech, or synthetic."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.randomness import generator
from asrkit.corpus.data import Utterance, as_id, is_data_directory, read_corpus
from asrkit.corpus.importers import audio_files
from asrkit.corpus.levels import SILENT, active_level, loud_part, power_of
from asrkit.corpus.signals import SignalReader

CLEAN, BABBLE, WHITE = "clean", "babble", "white"
# The slowest and the fastest that each synthetic car goes, as a share of its top speed.
VEHICLES = {"idle": (0.0, 0.05), "town": (0.15, 0.5), "highway": (0.75, 1.0), "car": (0.3, 1.0)}
SYNTHETIC = (*VEHICLES, WHITE)
# The parts of an experiment, and how much of a noise each gets. The empty name is data that is not split.
PARTS = {"train": 5, "dev": 2, "test": 3, "": 10}

_SECONDS_PER_SHARE = 12
_TALKERS = 6
_LEVEL = -30.0


def noise_recordings(paths: Sequence[Path]) -> dict[str, Utterance]:
    """By name, from audio files, folders of them, or data directories."""
    found: dict[str, Utterance] = {}
    for path in paths:
        if is_data_directory(path):
            recordings = read_corpus(path)
        else:
            recordings = [
                Utterance(as_id(file.stem), file) for file in (audio_files(path) if path.is_dir() else [path])
            ]
        if not recordings:
            raise AsrkitError("there are no audio files here", path)
        for recording in recordings:
            if recording.id in found or recording.id == CLEAN:
                raise AsrkitError(f"the noise name '{recording.id}' is taken", recording.audio, cure="Rename the file.")
            found[recording.id] = recording
    return found


def stretches(length: int, parts: Sequence[str]) -> dict[str, slice]:
    """Consecutive slices, one for each of these parts, in proportion to their shares."""
    edges = np.cumsum([0, *(PARTS[part] for part in parts)])
    edges = (edges * length // edges[-1]).tolist()
    return {part: slice(start, stop) for part, start, stop in zip(parts, edges, edges[1:], strict=False)}


def recorded(recording: Utterance, parts: Sequence[str], rate: int) -> dict[str, np.ndarray]:
    """A stretch of the recording for each part."""
    samples = SignalReader(rate).read(recording)
    found = {part: samples[stretch] for part, stretch in stretches(len(samples), parts).items()}
    if any(len(stretch) < rate // 10 or not np.ptp(stretch) for stretch in found.values()):
        raise AsrkitError(
            f"the noise '{recording.id}' is too short or too quiet to give {counted(len(parts), 'piece')} of sound",
            recording.audio,
            cure="Use a recording of some seconds or more, without long digital silences.",
        )
    return found


def babble(folder: Path, parts: Sequence[str], rate: int, seed: int) -> dict[str, np.ndarray]:
    """Six streams of equally loud speech at once. No speaker of the data directory is heard in two parts."""
    utterances = read_corpus(folder)
    voices = sorted({u.voice for u in utterances}, key=lambda voice: generator(seed, BABBLE, voice).random())
    if len(voices) < len(parts):
        raise AsrkitError(f"babble for {len(parts)} subsets needs as many speakers, not {len(voices)}", folder)
    found = {}
    for number, (part, more) in enumerate(stretches(len(voices) - len(parts), parts).items()):
        own = {voices[number], *voices[len(parts) :][more]}
        speech = [utterance for utterance in utterances if utterance.voice in own]
        found[part] = _summed(speech, PARTS[part] * _SECONDS_PER_SHARE * rate, rate, generator(seed, BABBLE, part))
    return found


def _summed(speech: Sequence[Utterance], length: int, rate: int, random: np.random.Generator) -> np.ndarray:
    reader, pieces, total = SignalReader(rate), [], 0
    for index in random.permutation(len(speech)):
        if total >= _TALKERS * length:
            break
        samples = loud_part(reader.read(speech[index]), rate, 25, 0.05)
        if (level := active_level(samples, rate)) > SILENT:
            pieces.append(samples * 10 ** ((_LEVEL - level) / 20))
            total += len(samples)
    if not pieces:
        raise AsrkitError("the speech for the babble is silent", speech[0].audio)
    mixed, endless = np.zeros(length), cycle(pieces)
    for _ in range(_TALKERS):
        stream, filled = [], 0
        while filled < length:
            stream.append(next(endless))
            filled += len(stream[-1])
        mixed += np.roll(np.concatenate(stream)[:length], random.integers(length))
    return mixed


def synthetic(name: str, part: str, rate: int, seed: int) -> np.ndarray:
    """Each part's noise is drawn on its own."""
    random, length = generator(seed, "noise", name, part), PARTS[part] * _SECONDS_PER_SHARE * rate
    noise = random.normal(size=length) if name == WHITE else _vehicle(VEHICLES[name], length, rate, random)
    return noise * np.sqrt(power_of(_LEVEL)) / noise.std()


def _vehicle(speeds: tuple[float, float], length: int, rate: int, random: np.random.Generator) -> np.ndarray:
    """The harmonics of an engine, the rumble of a road with bumps, and wind. Speed shifts the balance to the last."""
    from scipy.signal import lfilter

    time = np.arange(length) / rate

    def wandering(low: float, high: float, seconds: float) -> np.ndarray:
        knots = np.arange(0, time[-1] + seconds, seconds)
        return np.interp(time, knots, random.uniform(low, high, len(knots)))

    def rumble(*corners: float) -> np.ndarray:
        noise = lfilter([1], np.poly(np.exp(-2 * np.pi * np.array(corners) / rate)), random.normal(size=length))
        return noise / noise.std()

    speed = wandering(*speeds, 4)
    orders = np.arange(1, 25)
    period = np.fft.irfft(np.append(0, np.exp(2j * np.pi * random.random(len(orders))) / orders), 4096)
    firing_hz = (28 + 70 * speed) * wandering(0.97, 1.03, 0.5)
    engine = period[(np.cumsum(firing_hz) * (len(period) / rate)).astype(np.int64) % len(period)] / period.std()
    bumps = lfilter([1], [1, -np.exp(-1 / (0.06 * rate))], random.random(length) < 0.7 / rate)
    road = rumble(120, 900) * (0.3 + 1.5 * speed) * (wandering(0.8, 1.2, 0.3) + 3 * np.minimum(speed, 0.4) * bumps)
    wind = rumble(1500) * (0.02 + 0.45 * speed**2) * wandering(0.6, 1.4, 0.8)
    return 0.6 * engine + road + wind
