"""TIMIT for phone recognition, with the 48 phones of Lee and Hon, "Speaker-independent phone recognition using hidden
Markov models".

`test` is the core test set, and `test_complete` all the test speakers. The two sentences that everyone read (SA1 and
SA2) are left out. `fold39.txt` holds the map to the 39 classes that are scored, for `asrkit prepare map`.
"""

from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.formats.text import read_lines

# Two men and a woman from each dialect region.
_CORE = (
    "mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0 "
    "mbpm0 mklt0 fnlp0 mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0"
)
CORE_SPEAKERS = frozenset(_CORE.split())
_UNCHANGED = (
    "aa ae ah ao aw ax ay b ch d dh dx eh el en epi er ey f g hh ih "
    "ix iy jh k l m n ng ow oy p r s sh t th uh uw v w y z zh"
)
# The glottal stop is deleted.
TO_48: dict[str, tuple[str, ...]] = {
    **{phone: (phone,) for phone in _UNCHANGED.split()},
    **{"ax-h": ("ax",), "axr": ("er",), "em": ("m",), "eng": ("ng",), "hv": ("hh",), "nx": ("n",), "ux": ("uw",)},
    **dict.fromkeys(("bcl", "dcl", "gcl"), ("vcl",)),
    **dict.fromkeys(("pcl", "tcl", "kcl"), ("cl",)),
    **dict.fromkeys(("h#", "pau"), ("sil",)),
    "q": (),
}
TO_39 = {"ao": "aa", "ax": "ah", "ix": "ih", "el": "l", "en": "n", "zh": "sh", "cl": "sil", "vcl": "sil", "epi": "sil"}


def read(request: Request) -> Imported:
    train, test = (_utterances(_half(request.source, name)) for name in ("train", "test"))
    core = [utterance for utterance in test if utterance.speaker in CORE_SPEAKERS]
    if not core:
        raise AsrkitError("no speaker of the core test set is here", request.source, cure="Copy all of TEST.")
    folding = [f"{phone} {target}" for phone, target in TO_39.items()]
    return Imported(train + test, {"train": train, "test": core, "test_complete": test}, {"fold39.txt": folding})


def _half(source: Path, name: str) -> Path:
    """The discs keep TRAIN and TEST inside TIMIT, and copies have them in either letter case."""
    for folder in (*sorted(source.glob("*/")), *sorted(source.glob("*/*/"))):
        if folder.name.lower() == name and any(folder.glob("[Dd][Rr][1-8]")):
            return folder
    raise AsrkitError(f"this is not the TIMIT corpus: it has no {name.upper()}/DR1 to DR8", source)


def _utterances(half: Path) -> list[Utterance]:
    # Some copies have SI648.WAV.wav beside SI648.WAV. The shorter name, which is the original, comes last and wins.
    audio = {(path.parent, path.name.lower().split(".")[0]): path for path in reversed(audio_files(half))}
    labels = {(path.parent, path.stem.lower()): path for path in half.absolute().glob("*/*/[!.]*.[Pp][Hh][Nn]")}
    utterances = []
    for key in sorted({*audio, *labels}):
        folder, sentence = key
        if sentence.startswith("sa"):
            continue
        if key not in audio or key not in labels:
            lacking, found = ("audio", labels[key]) if key in labels else (".PHN", audio[key])
            raise AsrkitError(f"there is no {lacking} file beside this one", found, cure="Copy the corpus again.")
        speaker = as_id(folder.name.lower())
        tags = {"gender": speaker[0], "dialect": as_id(folder.parent.name.lower())}
        name, place = f"{speaker}_{as_id(sentence)}", Place(labels[key])
        utterances.append(Utterance(name, audio[key], _phones(labels[key]), speaker, tags, place=place))
    if not utterances:
        raise AsrkitError("there are no SI or SX sentences here", half, cure="Copy the corpus again.")
    return utterances


def _phones(path: Path) -> tuple[str, ...]:
    phones: list[str] = []
    for place, line in read_lines(path):
        fields = line.lower().split()
        if len(fields) != 3 or not (fields[0] + fields[1]).isdigit():
            raise AsrkitError("expected: first-sample last-sample phone", place)
        if fields[2] not in TO_48:
            raise AsrkitError(f"'{fields[2]}' is not one of TIMIT's 61 phones", place, cure=suggest(fields[2], TO_48))
        phones += TO_48[fields[2]]
    if not phones:
        raise AsrkitError("the file lists no phones", path, cure="Copy the corpus again.")
    return tuple(phones)
