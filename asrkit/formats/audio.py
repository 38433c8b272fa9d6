"""Audio files, as mono float32 samples on the 16-bit scale."""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.formats.audio_damage import require_read, require_whole, unreadable

if TYPE_CHECKING:
    import soundfile

AURORA_SUFFIX = ".08"
SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".aiff", ".aif", ".au", AURORA_SUFFIX)
FULL_SCALE = 32768
MOST_HOURS = 6
LOWEST_RATE, HIGHEST_RATE = 1000, 768_000
# An unused input holds hiss or dither more often than zeros. This is 40 dB.
_SILENT_SHARE = 1e-4
_UNKNOWN_LENGTH = 2**63 - 1


class Recording(NamedTuple):
    """What a file's header says."""

    rate: int
    channels: int
    samples: int

    @property
    def seconds(self) -> float:
        return self.samples / self.rate


def read_recording(path: Path) -> Recording:
    """Refuses a file whose header shows that it cannot be read to its end."""
    with _opened(path) as (recording, _):
        return recording


def sample_rate(path: Path) -> int:
    """The rate in a file's header."""
    return read_recording(path).rate


def duration(path: Path) -> float:
    """In seconds, by the file's header."""
    return read_recording(path).seconds


def read_audio(path: Path, span: tuple[float, float] | None = None) -> tuple[np.ndarray, int]:
    """The samples and their rate. Channels that are not silent are averaged.

    `span` chooses a start and an end in seconds, where an end of -1 is the file's.
    """
    with _opened(path) as (recording, file):
        start, end = (round(min(time, recording.seconds) * recording.rate) for time in span or (0, -1))
        count = max(0, (recording.samples if end < 0 else end) - start)
        if count > MOST_HOURS * 3600 * recording.rate:
            raise AsrkitError(
                f"it lasts {count / recording.rate / 3600:.1f} hours, and the limit for one utterance is {MOST_HOURS}",
                path,
                cure="Divide it into utterances with a `segments` file.",
            )
        if isinstance(file, io.BufferedReader):
            file.seek(2 * start * recording.channels, os.SEEK_CUR)
            channels = np.frombuffer(file.read(2 * count * recording.channels), "<i2").reshape(-1, recording.channels)
        else:
            channels = _decoded(file, start, count, path)
    return _mono(channels), recording.rate


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Recording, "io.BufferedReader | soundfile.SoundFile"]]:
    """Plain 16-bit WAV files need no libsndfile, which is slow to load and takes several times as long to open one."""
    if not (os.access(path, os.R_OK) and path.is_file()):
        raise unreadable(path)
    with path.open("rb") as raw:
        if plain := _plain_wav(raw):
            yield _checked(plain, path), raw
            return

    import soundfile

    # Aurora 2's .08 files have no header: they are 16-bit, big-endian and at 8 kHz.
    layout = (8000, 1, "PCM_16", "BIG", "RAW") if path.suffix == AURORA_SUFFIX else ()
    try:
        with soundfile.SoundFile(os.fsencode(path), "r", *layout) as file:
            if file.format == "RAW" and not layout:  # a guess from the suffix
                raise unreadable(path)
            recording = _checked(Recording(file.samplerate, file.channels, file.frames), path)
            require_whole(file, path)
            yield recording, file
    except (soundfile.SoundFileError, TypeError) as error:
        raise unreadable(path, getattr(error, "error_string", "its suffix says that it has no header")) from None


def _plain_wav(raw: io.BufferedReader) -> Recording | None:
    """The header, if this is a whole 16-bit WAV file. It is left at its first sample."""
    head, at, rate, channels = raw.peek(), 12, 0, 0
    while head.startswith(b"RIFF") and head.startswith(b"WAVE", 8) and at + 24 <= len(head):
        name, size, *layout = struct.unpack_from("<4sIHHI6xH", head, at)
        at += 8
        if name == b"fmt " and layout[0] == 1 and layout[3] == 16:
            channels, rate = layout[1:3]
        elif name == b"data":
            whole = channels and 0 < size <= os.fstat(raw.fileno()).st_size - raw.seek(at)
            return Recording(rate, channels, size // (2 * channels)) if whole else None
        at += size + size % 2
    return None


def _checked(recording: Recording, path: Path) -> Recording:
    if not LOWEST_RATE <= recording.rate <= HIGHEST_RATE:
        raise AsrkitError(f"the header is damaged: it gives a rate of {recording.rate:,} Hz", path)
    if recording.samples == _UNKNOWN_LENGTH:
        cure = "A program that writes to a pipe leaves it out. Save the file again: sox IN OUT.wav"
        raise AsrkitError("the header does not give the length of the audio", path, cure=cure)
    return recording


def _decoded(file: "soundfile.SoundFile", start: int, count: int, path: Path) -> np.ndarray:
    """(samples, channels) on the 16-bit scale."""
    if start:
        file.seek(start)
    # Integers are read several times faster than floats, and need no scaling.
    try:
        channels = file.read(count, dtype="int16" if file.subtype == "PCM_16" else "float32", always_2d=True)
    except MemoryError:
        raise AsrkitError(f"{count:,} samples in {file.channels} channels do not fit in memory", path) from None
    require_read(file, start + len(channels), start + count, path)
    if channels.dtype == np.float32:
        if not -FULL_SCALE <= channels.min(initial=0) <= channels.max(initial=0) <= FULL_SCALE:
            raise AsrkitError("some samples are not numbers, or are far beyond full scale", path)
        channels *= FULL_SCALE
    return channels


def _mono(channels: np.ndarray) -> np.ndarray:
    if channels.shape[1] == 1:
        return channels[:, 0].astype(np.float32, copy=False)
    energies = np.einsum("ij,ij->j", channels, channels, dtype=np.float64)
    sounding = np.flatnonzero(energies >= _SILENT_SHARE * energies.max())
    mixed = channels[:, sounding[0]].astype(np.float32)
    for channel in sounding[1:]:
        mixed += channels[:, channel]
    mixed /= len(sounding)
    # A balanced microphone on a stereo input gives opposite signs, which cancel.
    cancelled = np.einsum("i,i", mixed, mixed, dtype=np.float64) < 0.01 * energies[sounding].min()
    return channels[:, energies.argmax()].astype(np.float32) if cancelled else mixed


def resampled(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    """The signal at another rate."""
    if rate == wanted:
        return samples
    import soxr

    return soxr.resample(samples, rate, wanted)


def write_audio(path: Path, samples: np.ndarray, rate: int) -> None:
    """16-bit audio, in the format that the suffix names."""
    whole = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    write_encoded(path, whole, rate, "PCM_16", path.suffix[1:].upper())


def write_encoded(path: Path, samples: np.ndarray, rate: int, subtype: str, container: str) -> None:
    """By way of memory, since libsndfile would not say that the disk is full."""
    import soundfile

    soundfile.write(content := io.BytesIO(), samples, rate, subtype, format=container)
    path.write_bytes(content.getbuffer())
