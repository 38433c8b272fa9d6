"""What the headers of a corpus's audio files say."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from asrkit.corpus.data import Utterance
from asrkit.formats.audio import open_audio


class Recording(NamedTuple):
    rate: int
    channels: int
    seconds: float


def read_recordings(utterances: Iterable[Utterance]) -> dict[Path, Recording]:
    """Those that can be read."""
    import soundfile

    recordings = {}
    for path in dict.fromkeys(utterance.audio for utterance in utterances if utterance.audio):
        with suppress(soundfile.SoundFileError, TypeError), open_audio(path) as file:
            recordings[path] = Recording(file.samplerate, file.channels, file.frames / file.samplerate)
    return recordings


def duration(utterance: Utterance, recordings: Mapping[Path, Recording]) -> float | None:
    """In seconds; None if its audio cannot be read."""
    if utterance.audio is None or utterance.audio not in recordings:
        return None
    (start, end), length = utterance.span or (0, -1), recordings[utterance.audio].seconds
    return max(0, (length if end < 0 else min(end, length)) - start)
