"""Speech in noise, as Hirsch and Pearce mix it in "The Aurora experimental framework for the performance evaluation of
speech recognition systems under noisy conditions".

The ratio is that of the speech's active level to the mean power of the noise, both in the telephone band.
"""

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.corpus.channels import Channel, g712, in_cabin, mirs
from asrkit.corpus.data import Utterance
from asrkit.corpus.levels import SILENT, active_level, power_of
from asrkit.corpus.noises import CLEAN
from asrkit.corpus.selection import check_tags
from asrkit.formats.audio import FULL_SCALE

_CROSSFADE_SECONDS = 0.05
_PLACINGS = 20


class Condition(NamedTuple):
    """A noise and a ratio in dB, as they are written in tags. For clean speech both are `clean`."""

    noise: str
    snr: str


class Mixing(Settings):
    noises: tuple[str, ...] = setting(
        (), "Recordings by name, babble, or car, idle, town, highway, white. By default, the recordings and babble."
    )
    snr: tuple[str, ...] = setting(("20", "15", "10", "5"), "Signal-to-noise ratios in dB, and clean for no noise.")
    channel: Channel = setting("g712", "Telephone band, handset, or distant microphone in a car. They need 8 kHz.")
    copies: int | None = setting(None, "Copy each utterance into this many of the conditions. By default, all.", ge=1)
    change: bool = setting(False, "Change to another noise and ratio part of the way through each utterance.")
    tags: dict[str, str] = setting({}, "Further tags for the copies, as TAG=VALUE.")

    def check(self) -> None:
        for value in self.snr:
            if value != CLEAN and not (re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value) and abs(float(value)) <= 100):
                raise SettingError("snr", f"holds '{value}', which is neither clean nor decibels from -100 to 100")
        if not self.snr:
            raise SettingError("snr", "is empty")
        for key in ("snr", "noises"):
            if len(set(values := getattr(self, key))) < len(values):
                raise SettingError(key, "holds a value twice")
        check_tags(self.tags)

    def conditions(self, given: Collection[str]) -> list[Condition]:
        """Clean speech once, and then each noise at all its ratios. `given` are the noises to use if none is named."""
        ratios = [snr for snr in self.snr if snr != CLEAN]
        if ratios and not (self.noises or given):
            raise SettingError("noises", "is empty", cure="Give recordings, babble, or a synthetic noise such as car.")
        found = [Condition(CLEAN, CLEAN)] * (CLEAN in self.snr)
        found += [Condition(noise, snr) for noise in self.noises or given for snr in ratios]
        if self.copies and self.copies > len(found):
            raise SettingError("copies", f"cannot exceed the number of conditions, {len(found)}")
        if self.change and len(found) < 2:
            raise SettingError("change", "needs two conditions or more")
        return found

    def dealt(self, utterances: Sequence[Utterance], conditions: Sequence[Condition]) -> dict[str, list[Condition]]:
        """Each utterance's conditions, dealt in turn so that every speaker meets them all about equally."""
        copies = self.copies or len(conditions)
        return {
            utterance.id: [conditions[(place * copies + copy) % len(conditions)] for copy in range(copies)]
            for place, utterance in enumerate(sorted(utterances, key=lambda u: (u.voice, u.id)))
        }


def successor(first: Condition, conditions: Sequence[Condition], random: np.random.Generator) -> Condition:
    """What a condition changes to: another noise if there is one, and otherwise another ratio."""
    others = [c for c in conditions if c.noise != first.noise] or [c for c in conditions if c != first]
    return others[random.integers(len(others))]


class Heard(NamedTuple):
    """A signal after a channel, and the version of it whose level counts."""

    samples: np.ndarray
    measured: np.ndarray

    @staticmethod
    def through(channel: Channel, samples: np.ndarray) -> "Heard":
        measured = samples if channel == "none" else g712(samples)
        return Heard((mirs(samples) if channel == "mirs" else measured).astype(np.float32), measured)


class Speech:
    """An utterance after a channel. `cabin` draws the acoustics of the distant one."""

    def __init__(self, samples: np.ndarray, rate: int, channel: Channel, cabin: np.random.Generator) -> None:
        if not len(samples):
            raise AsrkitError("it has no samples")
        heard = Heard.through(channel, in_cabin(samples, rate, cabin) if channel == "distant" else samples)
        self.samples, self.rate, self.level = heard.samples, rate, active_level(heard.measured, rate)


class Noise:
    """A stretch of noise after a channel. It is filtered once, and a piece's power is a difference of two sums."""

    def __init__(self, samples: np.ndarray, channel: Channel) -> None:
        heard = Heard.through(channel, samples - samples.mean())
        self._samples = heard.samples
        self._energy = np.append(0, np.cumsum(np.square(heard.measured, dtype=np.float64)))

    def piece(self, length: int, power: float, random: np.random.Generator) -> np.ndarray:
        """From a random place, scaled to this mean square. A stretch that is too short is looped."""
        size = len(self._samples)
        for _ in range(_PLACINGS):
            start = int(random.integers(size - length + 1 if length <= size else size))
            loops, rest = divmod(start + length, size)
            energy = loops * self._energy[-1] + self._energy[rest] - self._energy[start]
            if energy / length > 1e-8 * self._energy[-1] / size:
                looped = np.tile(self._samples, loops + 1) if length > size else self._samples
                return looped[start : start + length] * math.sqrt(power * length / energy)
        raise AsrkitError("the noise is digital silence wherever it was tried", cure="Cut its silences out.")


def mixed(speech: Speech, layers: Sequence[tuple[Noise, float] | None], random: np.random.Generator) -> np.ndarray:
    """The speech in one noise at its ratio in dB, or in two, one after the other. None stands for no noise.

    A change comes 30% to 70% of the way through. A sum that would clip is scaled down as a whole.
    """
    length = len(speech.samples)

    def noise(layer: tuple[Noise, float] | None, size: int) -> np.ndarray:
        if layer is None or not size:
            return np.zeros(size, np.float32)
        if speech.level <= SILENT:
            raise AsrkitError("it is silent, so it has no level to set the noise by")
        return layer[0].piece(size, power_of(speech.level - layer[1]), random)

    if len(layers) == 1:
        samples = speech.samples + noise(layers[0], length)
    else:
        fade = min(round(_CROSSFADE_SECONDS * speech.rate), length // 4)
        start = int(random.uniform(0.3, 0.7) * length) - fade // 2
        before, after = noise(layers[0], start + fade), noise(layers[1], length - start)
        angle = np.linspace(0, np.pi / 2, fade)
        both = before[start:] * np.cos(angle) + after[:fade] * np.sin(angle)
        samples = speech.samples + np.concatenate([before[:start], both, after[fade:]], dtype=np.float32)
    peak = float(np.abs(samples).max())
    return samples * ((FULL_SCALE - 1) / peak) if peak > FULL_SCALE - 1 else samples
