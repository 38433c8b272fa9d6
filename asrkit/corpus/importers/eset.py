"""The letters B, C, D, E, G, P, T and V, from a folder of recordings of one spoken letter each.

A recording's letter is in NAME.txt or NAME.lab beside it, or else its folder's name, or else a part of its own name,
as in anna_b_2.wav. A subfolder that is not named after a letter is the speaker.
"""

import logging
import re
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.importers.folder import names_for
from asrkit.formats.text import read_lines

log = logging.getLogger(__name__)

LETTERS = tuple("BCDEGPTV")
_TRANSCRIPTS = (".txt", ".lab", ".TXT", ".LAB")
_LONE_LETTER = re.compile(r"(?<![^\W\d_])[A-Za-z](?![^\W\d_])")


def read(request: Request) -> Imported:
    root = request.source.absolute()
    files = audio_files(root)
    utterances, others = [], []
    for name, path in zip(names_for(files, root), files, strict=True):
        folders = path.relative_to(root).parts[:-1]
        speakers = [folder for folder in folders if not _LONE_LETTER.fullmatch(folder)]
        letter = _letter(path, [folder for folder in folders if folder not in speakers], speakers)
        if letter in LETTERS:
            utterances.append(Utterance(name, path, (letter,), as_id(speakers[-1]) if speakers else None))
        else:
            others.append(letter)
    if others:
        log.warning(
            "left out %s of other letters: %s", counted(len(others), "recording"), listed(sorted({*others}), 26)
        )
    if utterances and (absent := [letter for letter in LETTERS if all(u.words != (letter,) for u in utterances)]):
        raise AsrkitError(f"there is no recording of {listed(absent)}", root, cure=f"The E-set is {listed(LETTERS)}.")
    return Imported(utterances)


def _letter(path: Path, letter_folders: list[str], speakers: list[str]) -> str:
    for transcript in filter(Path.is_file, map(path.with_suffix, _TRANSCRIPTS)):
        # HTK's label files have times and silences too.
        words = [word.strip(".") for _, line in read_lines(transcript) for word in line.split()]
        said = [word for word in words if word and not word.isdigit() and word.lower() not in ("sil", "sp")]
        if len(said) != 1 or not _LONE_LETTER.fullmatch(said[0]):
            cure = "To take letters out of longer speech, use `asrkit align` and `asrkit prepare cut`."
            raise AsrkitError(f"expected one letter, not '{' '.join(words)}'", transcript, cure=cure)
        return said[0].upper()
    # The s of a speaker s01 is not the letter.
    stem = path.stem.replace(speakers[-1], "_", 1) if speakers else path.stem
    found = {letter.upper() for letter in letter_folders[-1:] or _LONE_LETTER.findall(stem)}
    if len(found) != 1:
        cure = f"Write the letter in {path.with_suffix('.txt').name}, or name the file like anna_b_2{path.suffix}."
        raise AsrkitError("the name does not say which letter this is", path, cure=cure)
    return found.pop()
