"""What the headers of a corpus's audio files say."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from asrkit.base.errors import AsrkitError, listed
from asrkit.corpus.data import Utterance
from asrkit.formats.audio import Recording, read_recording


def read_recordings(utterances: Iterable[Utterance]) -> dict[Path, Recording]:
    """Those that can be read. The others are reported when their samples are wanted."""
    recordings = {}
    for path in dict.fromkeys(utterance.audio for utterance in utterances if utterance.audio):
        with suppress(AsrkitError):
            recordings[path] = read_recording(path)
    return recordings


def count_rates(utterances: Iterable[Utterance]) -> Counter[int]:
    """The number of files at each sample rate. One with no samples has no say."""
    return Counter(recording.rate for recording in read_recordings(utterances).values() if recording.samples)


def several_rates(rates: Counter[int]) -> str:
    return "the audio files have several rates: " + listed(
        f"{count} at {rate} Hz" for rate, count in sorted(rates.items())
    )


def duration(utterance: Utterance, recordings: Mapping[Path, Recording]) -> float | None:
    """In seconds; None if its audio cannot be read."""
    if utterance.audio is None or utterance.audio not in recordings:
        return None
    (start, end), length = utterance.span or (0, -1), recordings[utterance.audio].seconds
    return max(0, (length if end < 0 else min(end, length)) - start)
