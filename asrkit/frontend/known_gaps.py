"""The table utt2gaps of a data directory: where frames are known to be missing.

A line is an id and then `none`, or gaps as TIME:DURATION in seconds, with commas between. A time counts only the signal
that arrived. The table is a tag, so it goes wherever its utterances go, and enters fingerprints as any tag does.
"""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, Place
from asrkit.corpus.data import Utterance
from asrkit.formats.text import read_keyed
from asrkit.frontend.batch import Batch

log = logging.getLogger(__name__)

TAG = "gaps"
LONGEST_SECONDS = 600
# A signal outlasts its last frame's start by about a window.
_OVERHANG_SECONDS = 0.1


def written(gaps: Iterable[tuple[int, int]], frame_seconds: float) -> str:
    """The tag for gaps that are each the frames that arrived before it, and the frames that it hides."""
    return ",".join(f"{at * frame_seconds:.10g}:{length * frame_seconds:.10g}" for at, length in gaps) or "none"


def _parsed(value: str, name: str, timed: bool, place: Place | None = None) -> list[tuple[float, float]]:
    """Times and durations. Unless they must be `timed`, a duration may be left out, and is then 0."""
    gaps = []
    # In a tag, spaces have become underscores.
    for item in [] if value == "none" else re.findall(r"[^\s,_]+", value):
        time, colon, duration = item.partition(":")
        try:
            gap = float(time), float(duration) if colon else 0.0
        except ValueError:
            gap = math.nan, math.nan
        if not (0 <= gap[0] < math.inf and (not colon or 0 < gap[1] <= LONGEST_SECONDS)):
            cure = f"Write TIME:DURATION in seconds, such as 1.25:0.2. A gap lasts up to {LONGEST_SECONDS} seconds."
            raise AsrkitError(f"'{item}' of the utterance '{name}' is not a gap", place, cure=cure)
        if timed and not colon:
            cure = "Write TIME:DURATION, or use the form `restricted`, which needs only the time."
            raise AsrkitError(f"the gap at {item} in the utterance '{name}' has no duration", place, cure=cure)
        gaps.append(gap)
    return gaps


def check_table(folder: Path, utterances: Sequence[Utterance], timed: bool) -> None:
    """Raise at the first bad line."""
    path, names = folder / f"utt2{TAG}", {utterance.id for utterance in utterances}
    if not path.is_file():
        log.warning("the model is for known gaps, and there is no %s: every utterance is taken to be whole", path)
        return
    for name, (value, place) in read_keyed(path).items():
        if name not in names:
            raise AsrkitError(f"there is no utterance '{name}'", place, cure="Correct the id, or remove the line.")
        _parsed(value, name, timed, place)


def known_gaps(batch: Batch, index: int, frame_seconds: float, timed: bool) -> np.ndarray:
    """(frames + 1): how many frames are missing before each of an utterance's, and after the last.

    Unless the gaps are `timed`, each counts as one frame. So does one that is shorter than that.
    """
    utterance, numbers = batch.utterances[index], batch.frame_numbers(index)
    missing, end = np.zeros(len(numbers) + 1, np.int64), len(batch.whole.features(index)) * frame_seconds
    for time, duration in _parsed(utterance.tags.get(TAG, ""), utterance.id, timed) if len(numbers) else ():
        if time > end + frame_seconds + _OVERHANG_SECONDS:
            raise AsrkitError(
                f"utt2{TAG} has a gap at {time:g} s in the utterance '{utterance.id}', which lasts {end:g} s",
                cure="A gap's time is in seconds, and counts only the signal that arrived.",
            )
        missing[np.searchsorted(numbers, round(time / frame_seconds))] += max(round(duration / frame_seconds), 1)
    return missing if timed else np.minimum(missing, 1)
