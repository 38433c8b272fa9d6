"""Samples with no header, in a layout that the user states."""

import io
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.formats.audio import write_encoded

SUFFIXES = (".raw", ".pcm", ".sw", ".ul", ".al", ".ulaw", ".alaw")
ByteOrder = Literal["little", "big"]
Encoding = Literal["int8", "uint8", "int16", "int24", "int32", "float32", "mu-law", "a-law"]
# libsndfile's name, and the bytes of a sample.
_SUBTYPES = {
    "int8": ("PCM_S8", 1),
    "uint8": ("PCM_U8", 1),
    "int16": ("PCM_16", 2),
    "int24": ("PCM_24", 3),
    "int32": ("PCM_32", 4),
    "float32": ("FLOAT", 4),
    "mu-law": ("ULAW", 1),
    "a-law": ("ALAW", 1),
}
_JUDGED_SAMPLES = 1 << 18


class RawLayout(NamedTuple):
    rate: int
    order: ByteOrder = "little"
    encoding: Encoding = "int16"
    channels: int = 1

    @property
    def swapped(self) -> "RawLayout":
        return self._replace(order="big" if self.order == "little" else "little")


def copy_as_wav(source: Path, target: Path, layout: RawLayout) -> np.ndarray:
    """Returns how rough the signal is in this byte order and in the other. Swapped bytes make loud white noise."""
    import soundfile

    subtype, width = _SUBTYPES[layout.encoding]
    data = source.read_bytes()
    if not data or len(data) % (width * layout.channels):
        frames = layout.encoding + (f" in {layout.channels} channels" if layout.channels > 1 else "")
        raise AsrkitError(f"{len(data):,} bytes cannot be samples of {frames}", source)

    def read(order: ByteOrder, dtype: str, count: int) -> np.ndarray:
        with soundfile.SoundFile(io.BytesIO(data), "r", layout.rate, layout.channels, subtype, order, "RAW") as file:
            return file.read(count, dtype)

    dtype, kept = ("int16", "PCM_16") if width <= 2 else ("float32", "FLOAT")
    write_encoded(target, read(layout.order, dtype, -1), layout.rate, kept, "WAV")
    judged = "float32" if layout.encoding == "float32" else "int32"
    return np.array(
        [_roughness(read(order, judged, _JUDGED_SAMPLES)) for order in (layout.order, layout.swapped.order)]
    )


def _roughness(samples: np.ndarray) -> float:
    """Swapped floats have absurd exponents. Integers are judged by their steps, without any bits that only pad them."""
    if samples.dtype == np.float32:
        with np.errstate(invalid="ignore"):
            return float(np.sum(~(np.abs(samples) < 1e6) | ((samples != 0) & (np.abs(samples) < 1e-20))))
    steps = np.abs(np.diff(samples.astype(np.int64), axis=0))
    used = int(np.bitwise_or.reduce(steps, axis=None))
    return float(steps.sum() / max(used & -used, 1))
