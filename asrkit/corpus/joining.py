"""Strings made by joining isolated words of one speaker."""

from collections.abc import Iterator, Sequence

import numpy as np

from asrkit.base.settings import SettingError, Settings, setting
from asrkit.corpus.data import Utterance
from asrkit.corpus.levels import loud_part

_FADE_SECONDS = 0.005
_FRAME_SECONDS = 0.02
_TRIM_MARGIN = 0.03
_LOUDEST_ROOM = 10 ** (-35 / 20)  # relative to the speech; tightly trimmed clips have no quieter frame to go by


class Joining(Settings):
    min_words: int = setting(1, "Fewest clips in a string. A speaker's last string may have fewer.", ge=1)
    max_words: int = setting(7, "Most clips in a string.", ge=1)
    pause: float = setting(0.15, "Pauses between clips last from 0 to this many seconds.", ge=0, le=60)
    lead: float = setting(0.25, "Seconds before the first clip and after the last.", ge=0, le=60)
    trim: float | None = setting(None, "Cut off the ends of a clip that lie this many dB below its peak.", gt=0)
    per_speaker: int | None = setting(None, "Use at most this many of a speaker's clips in each subset.", ge=1)
    sample_rate: int | None = setting(None, "By default, the lowest rate in the data.", ge=1000, le=384_000)

    def check(self) -> None:
        if self.min_words > self.max_words:
            raise SettingError("min_words", f"cannot exceed max_words, {self.max_words}")

    def strings(self, clips: Sequence[Utterance], random: np.random.Generator) -> Iterator[list[Utterance]]:
        """The clips in a random order, each used once."""
        waiting = [clips[index] for index in random.permutation(len(clips))][: self.per_speaker]
        while waiting:
            size = random.integers(self.min_words, self.max_words + 1)
            yield waiting[:size]
            del waiting[:size]

    def joined(
        self, clips: Sequence[np.ndarray], rate: int, random: np.random.Generator
    ) -> tuple[np.ndarray, list[tuple[float, float]]]:
        """The samples, and each clip's start and end in seconds.

        Digital silence would be trivially easy to tell from speech, so the pauses hold noise that has the spectrum of
        the clips' quietest frames, and each clip fades into it.
        """
        whole = clips
        if self.trim:
            clips = [loud_part(clip, rate, self.trim, _TRIM_MARGIN) for clip in whole]
        gaps = np.rint(rate * np.append(self.lead, random.uniform(0, self.pause, len(clips) - 1))).astype(int)
        ends = np.cumsum(gaps + [len(clip) for clip in clips])
        samples = _room_tone(whole, rate, int(ends[-1] + gaps[0]), random)
        for clip, end in zip(clips, ends, strict=True):
            from_edge = np.minimum(np.arange(len(clip)), np.arange(len(clip))[::-1])
            gain = np.minimum(1, (from_edge + 1) / (_FADE_SECONDS * rate))
            # Clips differ in their offset from zero, which would click.
            samples[end - len(clip) : end] += gain * (clip - clip.mean() - samples[end - len(clip) : end])
        return samples, [((end - len(clip)) / rate, end / rate) for clip, end in zip(clips, ends.tolist(), strict=True)]


def _room_tone(clips: Sequence[np.ndarray], rate: int, length: int, random: np.random.Generator) -> np.ndarray:
    size = round(_FRAME_SECONDS * rate)
    speech = np.concatenate([clip - clip.mean() for clip in clips])
    frames = np.resize(speech, (max(1, len(speech) // size), size))
    frames = frames[np.argsort(frames.var(axis=1), kind="stable")[: max(1, len(frames) // 20)]]
    frames = frames - frames.mean(axis=1, keepdims=True)
    spectrum = np.sqrt(np.mean(np.abs(np.fft.rfft(frames * np.hanning(size))) ** 2, axis=0)) + 1e-3
    padded = 1 << length.bit_length()
    shape = np.interp(np.fft.rfftfreq(padded), np.fft.rfftfreq(size), spectrum)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=padded)) * shape)[:length]
    return noise * max(1.0, min(frames.std(), _LOUDEST_ROOM * speech.std())) / max(noise.std(), 1e-9)
