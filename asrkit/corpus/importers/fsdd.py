"""The Free Spoken Digit Dataset. Its own test set is recordings 0 to 4 of every speaker."""

import re

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.splits import Subsets

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_NAME = re.compile(r"([0-9])_(.+)_([0-9]+)")


def read(request: Request) -> Imported:
    recordings = request.source / "recordings"
    sets: Subsets = {"train": [], "test": []}
    for path in audio_files(recordings if recordings.is_dir() else request.source):
        if not (match := _NAME.fullmatch(as_id(path.stem))):
            raise AsrkitError("an FSDD recording is named DIGIT_SPEAKER_INDEX", path)
        name, digit, speaker, index = match[0], *match.groups()
        sets["test" if int(index) < 5 else "train"].append(Utterance(name, path, (DIGITS[int(digit)],), speaker))
    return Imported(sets["train"] + sets["test"], {name: members for name, members in sets.items() if members})
