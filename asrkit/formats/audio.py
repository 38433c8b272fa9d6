"""Audio files, as mono float32 samples on the 16-bit scale."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from asrkit.base.errors import AsrkitError

if TYPE_CHECKING:
    import soundfile

AURORA_SUFFIX = ".08"
SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif", ".au", AURORA_SUFFIX)
FULL_SCALE = 32768
ByteOrder = Literal["little", "big"]


def open_audio(path: Path) -> "soundfile.SoundFile":
    """Aurora 2's .08 files have no header: they are 16-bit, big-endian and at 8 kHz."""
    import soundfile

    if path.suffix == AURORA_SUFFIX:
        return soundfile.SoundFile(os.fsencode(path), "r", 8000, 1, "PCM_16", "BIG", "RAW")
    return soundfile.SoundFile(os.fsencode(path))


def _unreadable(path: Path, error: Exception) -> AsrkitError:
    if not path.exists():
        return AsrkitError("the audio file does not exist", path)
    reason = (
        "the file is empty" if path.is_file() and not path.stat().st_size else getattr(error, "error_string", error)
    )
    return AsrkitError(f"cannot be read as audio: {reason}", path)


def sample_rate(path: Path) -> int:
    """The rate in a file's header."""
    return _header(path)[0]


def duration(path: Path) -> float:
    """In seconds, by the file's header."""
    rate, samples = _header(path)
    return samples / rate


def _header(path: Path) -> tuple[int, int]:
    import soundfile

    try:
        with open_audio(path) as file:
            return file.samplerate, file.frames
    except (soundfile.SoundFileError, TypeError) as error:
        raise _unreadable(path, error) from None


def read_audio(path: Path, rate: int | None = None) -> tuple[np.ndarray, int]:
    """The samples and their rate, which is `rate` if one is given. Channels that are not silent are averaged."""
    import soundfile

    try:
        with open_audio(path) as file:
            # Integers are read several times faster than floats, and need no scaling.
            whole = file.subtype == "PCM_16"
            channels, stored = file.read(dtype="int16" if whole else "float32", always_2d=True), file.samplerate
    except (soundfile.SoundFileError, TypeError, ValueError) as error:
        raise _unreadable(path, error) from None
    if not whole and not np.abs(channels).max(initial=0) <= FULL_SCALE:
        raise AsrkitError("some samples are not numbers, or are far beyond full scale", path)
    if channels.shape[1] > 1:
        sounding = channels.any(axis=0)
        channels = channels[:, sounding if sounding.any() else slice(1)].mean(axis=1, dtype=np.float32, keepdims=True)
    samples = channels[:, 0].astype(np.float32) if whole else channels[:, 0] * np.float32(FULL_SCALE)
    return resampled(samples, stored, rate or stored), rate or stored


def read_raw(path: Path, order: ByteOrder) -> np.ndarray:
    """The int16 samples of a file that has no header."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from None
    if not data or len(data) % 2:
        raise AsrkitError(f"{len(data)} bytes cannot be 16-bit audio", path)
    return np.frombuffer(data, ">i2" if order == "big" else "<i2").astype(np.int16)


def resampled(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    """The signal at another rate."""
    if rate == wanted:
        return samples
    import soxr

    return soxr.resample(samples, rate, wanted)


def write_audio(path: Path, samples: np.ndarray, rate: int) -> None:
    """16-bit audio, in the format that the suffix names."""
    import soundfile

    whole = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    soundfile.write(os.fsencode(path), whole, rate, format=path.suffix[1:].upper(), subtype="PCM_16")
