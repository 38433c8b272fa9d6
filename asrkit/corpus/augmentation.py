"""Speech made faster, slower, higher or lower, so that a few speakers stand for more.

Speed and tempo are those of Ko, Peddinti, Povey and Khudanpur, "Audio augmentation for speech recognition".
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, missing_extra
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.formats.audio import FULL_SCALE

# librosa's own frame of 2,048 samples suits music, and would smear a phone over its neighbours.
_VOCODER_SECONDS = 0.032


class Change(NamedTuple):
    """Speed and tempo are factors, and pitch is in semitones."""

    speed: float = 1.0
    tempo: float = 1.0
    pitch: float = 0.0

    @property
    def label(self) -> str:
        """A suffix for ids, such as -speed0.9-pitch2. It is empty if nothing changes."""
        values = zip(self._fields, self, Change(), strict=True)
        return "".join(f"-{name}{value:g}" for name, value, neutral in values if value != neutral)

    @property
    def higher(self) -> float:
        """The pitch as a factor."""
        return 2 ** (self.pitch / 12)

    @property
    def needs_vocoder(self) -> bool:
        return self.tempo != 1 or self.pitch != 0

    def applied(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """Resampling scales frequency and time together, and a phase vocoder then makes up the difference in time."""
        import soxr

        frame = 1 << round(math.log2(_VOCODER_SECONDS * rate))
        if len(samples) < frame:
            raise AsrkitError(f"it has {len(samples)} samples, and at least {frame} are needed to change it")
        if self.needs_vocoder:
            samples = vocoder()(samples, rate=self.tempo / self.higher, n_fft=frame)
        if self.speed * self.higher != 1:
            samples = soxr.resample(samples, rate * self.speed * self.higher, rate)
        return samples * min(1.0, (FULL_SCALE - 1) / max(float(np.abs(samples).max()), 1))


def vocoder() -> Callable[..., np.ndarray]:
    try:
        from librosa.effects import time_stretch
    except ImportError:
        raise missing_extra("librosa", "changing the tempo or the pitch") from None
    return time_stretch


class Augmentation(Settings):
    speed: tuple[float, ...] = setting((), "Factors by which to play it faster, which also raises every frequency.")
    tempo: tuple[float, ...] = setting((), "Factors by which to make it faster at the same pitch. Needs librosa.")
    pitch: tuple[float, ...] = setting((), "Semitones by which to raise it at the same tempo. Needs librosa.")
    copies: int | None = setting(None, "Give each utterance this many of the combinations. By default, all.", ge=1)

    def check(self) -> None:
        for key, low, high in ("speed", 0.5, 2), ("tempo", 0.5, 2), ("pitch", -12, 12):
            values = getattr(self, key)
            if outside := [value for value in values if not low <= value <= high]:
                raise SettingError(key, f"holds {outside[0]:g}, which is not between {low} and {high}")
            if len({f"{value + 0:g}" for value in values}) < len(values):
                raise SettingError(key, "holds a value twice")
        if any(change.tempo / change.higher < 0.5 for change in self.changes()):
            raise SettingError("tempo", "is too slow for the pitch: the vocoder cannot more than double a length")
        if self.changes() == [Change()]:
            raise SettingError("speed", "or tempo or pitch must change something", cure="Try --speed 0.9,1,1.1")
        if self.copies and self.copies > len(self.changes()):
            raise SettingError("copies", f"cannot exceed the number of combinations, {len(self.changes())}")

    def changes(self) -> list[Change]:
        """Every combination of the values."""
        return [Change(*one) for one in itertools.product(self.speed or [1], self.tempo or [1], self.pitch or [0])]

    def drawn(self, random: np.random.Generator) -> list[Change]:
        """The changes of one utterance."""
        changes = self.changes()
        return [changes[index] for index in sorted(random.permutation(len(changes))[: self.copies])]

    def tags(self, change: Change) -> dict[str, str]:
        return {name: f"{value:g}" for name, value in change._asdict().items() if getattr(self, name)}
