"""speechocean762 for phone recognition: a transcript is the canonical phones of its words, without stress."""

import re
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance, read_corpus
from asrkit.corpus.importers import Imported, Request
from asrkit.formats.text import read_keyed

# A phone, its stress, and whether it begins, is inside, ends or is the whole of its word.
_PHONE = re.compile(r"([A-Z]+)[012]?(?:_[BIES])?")


def read(request: Request) -> Imported:
    table = request.source / "resource" / "text-phone"
    if not table.is_file():
        raise AsrkitError("this is not the speechocean762 corpus: it has no resource/text-phone", request.source)
    pronunciations = {}
    for key, (value, place) in read_keyed(table).items():
        matches = [_PHONE.fullmatch(token) for token in value.split()]
        if not matches or not all(matches):
            raise AsrkitError("expected UTTERANCE.WORD and then phones, such as: 000010011.0 W_B IY0_E", place)
        pronunciations[key] = [match[1] for match in matches if match]
    sets = {
        name: [_as_phones(utterance, pronunciations, table) for utterance in read_corpus(request.source / name)]
        for name in ("train", "test")
    }
    return Imported(sets["train"] + sets["test"], sets)


def _as_phones(utterance: Utterance, pronunciations: dict[str, list[str]], table: Path) -> Utterance:
    if utterance.words is None:
        return utterance
    keys = [f"{utterance.id}.{index}" for index in range(len(utterance.words))]
    for key, word in zip(keys, utterance.words, strict=True):
        if key not in pronunciations:
            raise AsrkitError(f"there is no line '{key}' for the word {word}", table, cure="Copy the corpus again.")
    return replace(utterance, words=tuple(phone for key in keys for phone in pronunciations[key]))
