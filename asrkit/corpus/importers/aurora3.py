"""Headerless 16-bit audio at 8 kHz, named by lists: one split of one language of Aurora 3.

The folder holds train.list, test.list and perhaps dev.list, with lines of `FILE [SPEAKER] [TAG=VALUE]...`. The words
are in `transcripts`, there or in the folder above.
"""

from pathlib import Path

from asrkit.base.errors import AsrkitError, Place
from asrkit.base.settings import SettingError
from asrkit.corpus.data import Utterance, find_audio
from asrkit.corpus.importers import Imported, Request
from asrkit.corpus.references import SENTENCE_MARKS, read_labelled
from asrkit.corpus.selection import check_tags
from asrkit.corpus.splits import Subsets
from asrkit.formats.text import read_lines

RATE = 8000
_NOT_WORDS = SENTENCE_MARKS | {"sil", "sp"}


def read(request: Request) -> Imported:
    home = request.source.absolute()
    lists = {name: path for name in ("train", "dev", "test") if (path := home / f"{name}.list").is_file()}
    if not lists:
        raise AsrkitError("there is no train.list or test.list here", home, cure="List the audio files, one a line.")
    transcripts = _transcripts(home)
    labelled = read_labelled(transcripts)
    sets: Subsets = {name: [] for name in lists}
    seen: dict[str, Place] = {}
    for subset, path in lists.items():
        for place, line in read_lines(path):
            written, *rest = line.split()
            raw = find_audio(written, [home, home.parent])
            # The suffix says which microphone it was, so it belongs in the id.
            name = raw.name.replace(".", "-")
            if seen.setdefault(name, place) != place:
                raise AsrkitError(f"a file named {raw.name} is already listed, at {seen[name]}", place)
            if (key := next((key for key in (raw.name, raw.stem) if key in labelled), None)) is None:
                raise AsrkitError(f"{transcripts} has no words for '{raw.name}' or '{raw.stem}'", place)
            words = tuple(label.name for label in labelled[key][0] if label.name not in _NOT_WORDS)
            speaker, tags = _labels(rest, place)
            sets[subset].append(Utterance(name, raw, words, speaker, tags, place=place))
    everything = [utterance for members in sets.values() for utterance in members]
    return Imported(everything, {name: members for name, members in sets.items() if members})


def _transcripts(home: Path) -> Path:
    for folder in (home, home.parent):
        for suffix in ("", ".txt", ".trn", ".mlf"):
            if (path := folder / f"transcripts{suffix}").is_file():
                return path
    raise AsrkitError(
        "there is no file named transcripts here or in the folder above",
        home,
        cure="Write lines of `NAME word word ...` into it, or give transcripts.mlf or transcripts.trn.",
    )


def _labels(fields: list[str], place: Place) -> tuple[str | None, dict[str, str]]:
    speakers = [field for field in fields if "=" not in field]
    if len(speakers) > 1:
        raise AsrkitError("expected: FILE [SPEAKER] [TAG=VALUE]...", place, cure="A path cannot hold spaces here.")
    tags = dict(field.split("=", 1) for field in fields if "=" in field)
    try:
        check_tags(tags)
    except SettingError as error:
        raise AsrkitError(f"a line {error.problem}", place, cure=error.cure) from None
    return speakers[0] if speakers else None, tags
