"""Why an audio file cannot be read, or not to its end. libsndfile reads most cut-off files without complaint."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from asrkit.base.errors import AsrkitError

if TYPE_CHECKING:
    import soundfile

# Writers miscount by a header's length, or by a sample after resampling.
_SLACK_SECONDS = 0.02
# A writer that cannot go back to its header, as in a pipe, puts a size of this or more there.
_PLACEHOLDER = 0x7F000000
_OVERSTATED = re.compile(r"(?:data|SSND|Data Size) *: (\d+) \(should be (\d+)\)")
_SPHERE_COUNT = re.compile(rb"sample_count -i (\d{1,18})")
_HEAD_BYTES = 4096
_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"NIST_1A", b"FORM", b".snd", b"caff", b"ID3")


def unreadable(path: Path, reason: str = "") -> AsrkitError:
    """The error for a file that could not be opened or decoded. What the file shows outranks the library's reason."""
    if not os.path.exists(path):  # noqa: PTH110 (the method can raise)
        return AsrkitError("the audio file does not exist", path)
    cure = ""
    if not path.is_file():
        reason = "it is a folder" if path.is_dir() else "it is a pipe or a device"
    elif not os.access(path, os.R_OK):
        reason = "permission denied"
    elif not (head := _head(path)):
        reason = "the file is empty"
    elif not head.strip(b"\0"):
        reason = "where a header should be, the file holds only zero bytes"
    elif head.startswith(b"NIST_1A") and b"shorten" in head:
        reason = "this SPHERE file is compressed with shorten"
        cure = "Unpack it: sph2pipe -f wav IN OUT.wav"
    elif head[4:8] == b"ftyp" or head.startswith((b"\x1aE\xdf\xa3", b"0&\xb2u", b"#!AMR")):
        reason, cure = "MP4, M4A, WebM, WMA and AMR are not supported", "Convert it: ffmpeg -i IN OUT.wav"
    elif head.startswith(b"version https://git-lfs"):
        reason, cure = "it is a Git LFS pointer", "Fetch the audio: git lfs pull"
    elif head.startswith(b"fLaC"):
        reason = "the FLAC file is damaged or cut off"
    elif not head.startswith(_MARKS):
        reason = "it has no header of a known format"
        cure = "If it is raw samples, give their rate to `asrkit prepare` as --raw-rate."
    return AsrkitError(f"cannot be read as audio: {reason}", path, cure=cure)


def has_header(path: Path) -> bool:
    """An MP3 without tags is known by its suffix, since raw samples often start as its frames do."""
    return path.suffix.lower() == ".mp3" or _head(path).startswith(_MARKS)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def require_whole(file: "soundfile.SoundFile", path: Path) -> None:
    """Raise if the file holds less than its header says. Only libsndfile's log tells of that."""
    log, declared = file.extra_info, float(file.frames)
    if (sizes := _OVERSTATED.search(log)) and int(sizes[1]) < _PLACEHOLDER:
        if not int(sizes[2]):
            raise _cut_off("nothing follows its header", path)
        declared *= int(sizes[1]) / int(sizes[2])
    elif count := re.search(r"'ds64' chunk of (\d+)", log):
        declared = int(count[1])
    elif file.format == "NIST" and (written := _SPHERE_COUNT.search(_head(path))):
        # Some writers count the samples of all the channels together.
        declared = int(written[1]) if int(written[1]) != file.frames * file.channels else file.frames
    elif "lacks an end-of-stream bit" in log and "Junk after the last page" in log:
        raise _cut_off("it ends in the middle of a page", path)
    _require_length(file.frames, declared, file.samplerate, path)
    if not file.frames and path.stat().st_size > _HEAD_BYTES:
        raise AsrkitError(
            "the header gives a length of zero, as when a recorder is stopped before it closes the file",
            path,
            cure="Recover the audio: sox --ignore-length IN OUT.wav",
        )


def require_read(file: "soundfile.SoundFile", reached: int, wanted: int, path: Path) -> None:
    """For after reading, which was to end at the sample `wanted`. Only then is a compressed file seen to be short."""
    if file.format != "MP3" or _states_length(path):
        _require_length(reached, wanted, file.samplerate, path)
    elif 0 < reached == file.frames and _share_after(reached, path) > 0.02:
        raise AsrkitError(
            "this MP3 has a variable bit rate and does not state its length, so only a part could be read",
            path,
            cure="Convert it: ffmpeg -i IN OUT.wav",
        )


def _states_length(mp3: Path) -> bool:
    """Without a Xing or Info frame, libsndfile guesses from the first bit rate, and reads no further than its guess."""
    with mp3.open("rb") as raw:
        tags = raw.read(10)
        raw.seek(sum(byte << 7 * n for n, byte in enumerate(tags[:5:-1])) if tags.startswith(b"ID3") else 0)
        return bool(re.search(b"Xing|Info", raw.read(_HEAD_BYTES)))


def _share_after(sample: int, mp3: Path) -> float:
    """The share of the file's bytes that follow this sample, but for a kilobyte of tags."""
    import soundfile

    with mp3.open("rb", buffering=0) as raw, suppress(soundfile.SoundFileError), soundfile.SoundFile(raw) as file:
        file.seek(sample - 1)
        file.read(1)
        return 1 - (raw.tell() + 1024) / mp3.stat().st_size
    return 0  # it starts with padding, and was known only by its suffix


def _require_length(present: int, declared: float, rate: int, path: Path) -> None:
    if declared - present > _SLACK_SECONDS * rate:
        raise _cut_off(f"it holds {present / rate:.2f} of its {declared / rate:.2f} seconds", path)


def _cut_off(evidence: str, path: Path) -> AsrkitError:
    return AsrkitError(
        f"the audio file is cut off: {evidence}", path, cure="Copy it again. To use what is there: sox IN OUT.wav"
    )
