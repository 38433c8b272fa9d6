"""The SPEECHDATA tree of Aurora 2. A file's name gives its speaker and words, and its folders give its condition.

`train` is the multi-condition training set, `train_clean` the clean one, and `test` holds the sets A, B and C.
"""

import re
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.importers.fsdd import DIGITS
from asrkit.corpus.splits import Subsets

_SEEN = ("subway", "babble", "car", "exhibition")
_NOISES = {
    "train": _SEEN,
    "testa": _SEEN,
    "testb": ("restaurant", "street", "airport", "station"),
    "testc": ("subway", "street"),
}
_WORDS = {**dict(zip("z123456789", DIGITS, strict=True)), "o": "oh"}
_CONDITION = re.compile(r"clean[1-4]?|n([1-4])_snr(-?[0-9]+)")
_NAME = re.compile(r"([fm][a-z]{2})_([1-9oz]+)[ab]")


def read(request: Request) -> Imported:
    top = _folders(request.source)
    top = _folders(top["speechdata"]) if "speechdata" in top else top
    if not top.keys() & _NOISES.keys():
        raise AsrkitError(
            "this is not the Aurora 2 corpus: it has no TRAIN, TESTA, TESTB or TESTC",
            request.source,
            cure="Give the folder SPEECHDATA, with the contents of all the discs in it.",
        )
    sets: Subsets = {}
    for part in sorted(top.keys() & _NOISES.keys()):
        for condition, folder in _folders(top[part]).items():
            subset = "test" if part != "train" else "train_clean" if condition == "clean" else "train"
            tags = _tags(part, condition, folder)
            for path in audio_files(folder):
                sets.setdefault(subset, []).append(_utterance(path, f"{part}-{condition}", tags))
    return Imported([utterance for members in sets.values() for utterance in members], sets)


def _folders(parent: Path) -> dict[str, Path]:
    """By their names in lower case: copies of the discs differ in that."""
    return {path.name.lower(): path for path in sorted(parent.glob("*/")) if path.is_dir() and path.name[0] != "."}


def _tags(part: str, condition: str, folder: Path) -> dict[str, str]:
    match = _CONDITION.fullmatch(condition)
    if not match or int(match[1] or 1) > len(_NOISES[part]):
        raise AsrkitError(
            "Aurora 2 has no such condition", folder, cure="Its folders are named like CLEAN1 and N2_SNR10."
        )
    tags = {
        "noise": _NOISES[part][int(match[1]) - 1] if match[1] else "clean",
        "snr": match[2] or "clean",
        "channel": "mirs" if part == "testc" else "g712",
    }
    return tags if part == "train" else {**tags, "set": part[-1].upper()}


def _utterance(path: Path, home: str, tags: dict[str, str]) -> Utterance:
    if not (match := _NAME.fullmatch(path.stem.lower())):
        raise AsrkitError("an Aurora 2 recording is named like MAH_27O6571A.08", path)
    speaker, words = match[1], tuple(_WORDS[letter] for letter in match[2])
    return Utterance(f"{match[0]}-{home}", path, words, speaker, {**tags, "gender": speaker[0]})
