"""HTK's parameter kinds and feature files (Young et al., The HTK Book, section 5.10)."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.formats.text import read_bytes

# In the order of their codes.
BASES = "WAVEFORM LPC LPREFC LPCEPSTRA LPDELCEP IREFC MFCC FBANK MELSPEC USER DISCRETE PLP ANON".split()  # noqa: SIM905
_BITS = {letter: 64 << place for place, letter in enumerate("ENDACZK0VT")}
HEADER_BYTES = 12
_CHECKSUM_MODULUS = 36897
_SHORT = 32767
# A compressed file's two vectors of floats count as this many frames.
_SCALE_ROWS = 4


class Kind(NamedTuple):
    """Such as MFCC_0_D_A. _C and _K say only how a file is stored, and are no part of it."""

    base: str
    qualifiers: frozenset[str] = frozenset()

    @staticmethod
    def parse(text: str) -> "Kind | None":
        base, *letters = text.upper().split("_")
        return Kind(base, frozenset(letters) - {"C", "K"}) if base in BASES and set(letters) <= set(_BITS) else None

    def __str__(self) -> str:
        return "_".join([self.base, *(letter for letter in "0ENDATZV" if letter in self.qualifiers)])


class Features(NamedTuple):
    frames: np.ndarray  # (frames, dimension) float32
    kind: Kind
    period: int  # in units of 100 ns


def byte_order(header: bytes, size: int) -> str | None:
    """'>' or '<' if this is the header of a feature file of this many bytes."""
    for order in "><" if len(header) >= HEADER_BYTES else "":
        rows, period, width, code = struct.unpack_from(f"{order}iiHH", header)
        expected = HEADER_BYTES + rows * width + 2 * bool(code & _BITS["K"])
        if rows >= 0 and period > 0 and width and code % 64 < len(BASES) and size == expected:
            return order
    return None


def read_features(path: Path) -> Features:
    """In either byte order. The checksum, if there is one, is tested."""
    data = read_bytes(path)
    if not (order := byte_order(data, len(data))):
        raise AsrkitError(
            "this is not an HTK feature file, or it is cut off: its length is not what its header says",
            path,
            cure="Copy it again, or make it again.",
        )
    rows, period, width, code = struct.unpack_from(f"{order}iiHH", data)
    letters = {letter for letter, bit in _BITS.items() if code & bit}
    kind, body = Kind(BASES[code % 64], frozenset(letters - {"C", "K"})), data[HEADER_BYTES:][: rows * width]
    if kind.base in ("WAVEFORM", "DISCRETE", "IREFC") or "V" in letters:
        cure = "Save it as WAV: HCopy with TARGETFORMAT = WAV." if kind.base == "WAVEFORM" else ""
        raise AsrkitError(f"the kind {kind} holds integers, not feature vectors, and cannot be read", path, cure=cure)
    if "K" in letters and struct.unpack(f"{order}H", data[-2:])[0] != _checksum(body, order):
        raise AsrkitError("the file is damaged: its checksum is wrong", path, cure="Copy it again, or make it again.")
    if width % (2 if "C" in letters else 4) or ("C" in letters and rows < _SCALE_ROWS):
        raise AsrkitError(f"the file is damaged: {rows} frames of {width} bytes cannot be {kind}", path)
    with np.errstate(all="ignore"):
        if "C" in letters:
            scale, offset = np.frombuffer(body, f"{order}f4", width).reshape(2, -1)
            frames = (np.frombuffer(body[_SCALE_ROWS * width :], f"{order}i2").reshape(-1, width // 2) + offset) / scale
        else:
            frames = np.frombuffer(body, f"{order}f4").reshape(-1, width // 4)
        return Features(frames.astype(np.float32), kind, period)


def feature_bytes(features: Features, compress: bool = False) -> bytes:
    """A big-endian file. A compressed one has 16 bits a value, and a checksum."""
    frames, kind, period = features
    rows, width = len(frames), frames.shape[1] * (2 if compress else 4)
    if width > _SHORT:
        raise AsrkitError(f"HTK's files cannot hold frames of {frames.shape[1]:,} values")
    code = BASES.index(kind.base) + sum(_BITS[letter] for letter in kind.qualifiers)
    if not compress:
        return struct.pack(">iiHH", rows, period, width, code) + frames.astype(">f4").tobytes()
    values = frames.astype(float) if rows else np.zeros((1, frames.shape[1]))
    low, high = values.min(axis=0), values.max(axis=0)
    # The offset is stored in 24 bits, so a column that hardly varies must not be stretched to the full range.
    scale = (2 * _SHORT / np.maximum(high - low, np.maximum(np.abs(high) / 64, 1e-20))).astype(">f4")
    offset = (scale * (high + low) / 2).astype(">f4")
    shorts = np.clip(np.rint(values[:rows] * scale - offset), -_SHORT, _SHORT).astype(">i2")
    body = scale.tobytes() + offset.tobytes() + shorts.tobytes()
    header = struct.pack(">iiHH", rows + _SCALE_ROWS, period, width, code | _BITS["C"] | _BITS["K"])
    return header + body + struct.pack(">H", _checksum(body, ">"))


def _checksum(body: bytes, order: str) -> int:
    """The remainder of the 16-bit words, read as the digits of one long number."""
    words = np.frombuffer(body, f"{order}u2", len(body) // 2)
    return int.from_bytes(words.astype(">u2").tobytes(), "big") % _CHECKSUM_MODULUS
