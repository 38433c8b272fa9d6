"""Audio files, each with its transcript beside it as NAME.txt or NAME.lab. A subfolder's name is the speaker."""

import logging
from collections import Counter
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.formats.text import read_lines

log = logging.getLogger(__name__)

_TRANSCRIPTS = (".txt", ".lab", ".TXT", ".LAB")


def read(request: Request) -> Imported:
    root = request.source.absolute()
    files = audio_files(root)
    utterances = []
    for name, path in zip(names_for(files, root), files, strict=True):
        beside = [candidate for suffix in _TRANSCRIPTS if (candidate := path.with_suffix(suffix)).is_file()]
        words, place = (_words(beside[0]), Place(beside[0])) if beside else (None, None)
        speaker = as_id(path.parent.name) if path.parent != root else None
        utterances.append(Utterance(name, path, words, speaker, place=place))
    if bare := [utterance.audio for utterance in utterances if utterance.words is None]:
        log.warning("no transcript (.txt or .lab) beside %s: %s", counted(len(bare), "audio file"), listed(bare))
    return Imported(utterances)


def names_for(files: list[Path], root: Path) -> list[str]:
    """An id per file: its stem or, if stems repeat, its folders and its stem."""
    names = [as_id(path.stem) for path in files]
    if len(set(names)) < len(names):
        names = [as_id("-".join(path.relative_to(root).with_suffix("").parts)) for path in files]
    for name, count in Counter(names).items():
        if count > 1:
            same = [path for path, other in zip(files, names, strict=True) if other == name]
            raise AsrkitError(f"these files would all get the id '{name}': {listed(same)}", cure="Keep one of them.")
    return names


def _words(transcript: Path) -> tuple[str, ...]:
    rows = [line.split() for _, line in read_lines(transcript)]
    # HTK's label files have a word per line, after its start and end.
    if transcript.suffix.lower() == ".lab" and all(len(r) > 2 and r[0].isdigit() and r[1].isdigit() for r in rows):
        return tuple(row[2] for row in rows)
    return tuple(word for row in rows for word in row)
