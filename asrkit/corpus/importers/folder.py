"""Audio files, each with its transcript beside it as NAME.txt or NAME.lab. A subfolder's name is the speaker."""

import logging
from collections import Counter
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.formats.text import read_lines

log = logging.getLogger(__name__)

_TRANSCRIPTS = (".txt", ".lab")


def read(request: Request) -> Imported:
    root = request.source.absolute()
    found = audio_files(root, (*request.suffixes, *_TRANSCRIPTS))
    files = [path for path in found if path.suffix.lower() not in _TRANSCRIPTS]
    # Of the two kinds, .txt sorts last and wins.
    texts = sorted(
        (path for path in found if path.suffix.lower() in _TRANSCRIPTS), key=lambda path: path.suffix.lower()
    )
    transcripts = {_pairing(path): path for path in texts}
    utterances = []
    for name, path in zip(names_for(files, root), files, strict=True):
        beside = transcripts.get(_pairing(path))
        words, place = (_words(beside), Place(beside)) if beside else (None, None)
        speaker = as_id(path.parent.name) if path.parent != root else None
        utterances.append(Utterance(name, path, words, speaker, place=place))
    if bare := [utterance.audio for utterance in utterances if utterance.words is None]:
        log.warning("no transcript (.txt or .lab) beside %s: %s", counted(len(bare), "audio file"), listed(bare))
    if unheard := sorted(transcripts[key] for key in transcripts.keys() - map(_pairing, files)):
        cure = f"Audio files end in {' '.join(request.suffixes)}. Raw ones are found only with --raw-rate."
        log.warning("no audio beside %s: %s\n  %s", counted(len(unheard), "transcript"), listed(unheard), cure)
    return Imported(utterances)


def _pairing(path: Path) -> tuple[str, str]:
    """The same for a recording and its transcript."""
    return str(path.parent), as_id(path.stem)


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
