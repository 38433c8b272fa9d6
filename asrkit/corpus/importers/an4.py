"""CMU's AN4: letters, digits and commands, with its own training and test speakers."""

import re
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.formats.text import read_lines

_TRANSCRIPT = re.compile(r"(.*)\((\w+-(\w+)-\w+)\)")


def read(request: Request) -> Imported:
    etc = request.source / "etc"
    if not (etc / "an4.dic").is_file():
        raise AsrkitError("this is not the AN4 corpus: it has no etc/an4.dic", request.source)
    audio = {path.stem: path for path in audio_files(request.source / "wav")}
    sets = {name: _utterances(etc / f"an4_{name}.transcription", audio) for name in ("train", "test")}
    lexicon = [" ".join(re.sub(r"\(\d+\)", "", line).split()) for _, line in read_lines(etc / "an4.dic")]
    return Imported(sets["train"] + sets["test"], sets, {"lexicon.txt": lexicon})


def _utterances(transcription: Path, audio: dict[str, Path]) -> list[Utterance]:
    utterances = []
    for place, line in read_lines(transcription):
        if not (match := _TRANSCRIPT.fullmatch(line)):
            raise AsrkitError("expected words and then (an-utterance-id)", place)
        text, name, speaker = match.groups()
        if name not in audio:
            raise AsrkitError(f"there is no audio file for '{name}' under wav/", place)
        words = tuple(word for word in text.split() if word not in ("<s>", "</s>"))
        utterances.append(Utterance(name, audio[name], words, speaker, {"gender": speaker[0]}))
    return utterances
