"""The ten digits of the Arabic Speech Commands Dataset. Its own subsets share no speaker."""

import re

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.importers.fsdd import DIGITS
from asrkit.corpus.splits import Subsets
from asrkit.formats.text import read_lines

# The folders have English names. These are the words that are spoken.
WORDS = ("sifr", "wahid", "ithnan", "thalatha", "arbaa", "khamsa", "sitta", "sabaa", "thamaniya", "tisaa")
_LISTS = {"train": "train.csv", "dev": "val.csv", "test": "test.csv"}
_NAME = re.compile(r"([0-9]{8})_NO_([0-9]+)")


def read(request: Request) -> Imported:
    root = request.source / "dataset" if (request.source / "dataset").is_dir() else request.source
    utterances = []
    for folder, word in zip(DIGITS, WORDS, strict=True):
        for path in audio_files(root / folder):
            if not (match := _NAME.fullmatch(path.stem)):
                raise AsrkitError("a recording of this corpus is named like 00000014_NO_01", path)
            speaker = f"ar{match[1]}"
            utterances.append(Utterance(f"{speaker}-{word}-{match[2]}", path, (word,), speaker))
    sets: Subsets = {}
    for name, file in _LISTS.items():
        if (request.source / file).is_file():
            rows = (_NAME.search(line) for _, line in read_lines(request.source / file))
            speakers = {f"ar{match[1]}" for match in rows if match}
            sets[name] = [utterance for utterance in utterances if utterance.speaker in speakers]
    return Imported(utterances, {name: members for name, members in sets.items() if members})
