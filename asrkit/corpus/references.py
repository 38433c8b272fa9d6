"""Transcripts to be scored, with speakers and tags where those can be found."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from asrkit.base.errors import AsrkitError, listed
from asrkit.corpus.data import Utterance, read_labels
from asrkit.formats import nist
from asrkit.formats.mlf import HEADER, Label, Labelled, read_mlf
from asrkit.formats.text import read_keyed, read_lines

log = logging.getLogger(__name__)

Format = Literal["text", "trn", "ctm", "mlf"]
SENTENCE_MARKS = frozenset({"<s>", "</s>", "!ENTER", "!EXIT", "!NULL", "SENT-START", "SENT-END"})


def transcript_format(path: Path) -> Format:
    """By content. The file's name decides only where the lines could be read in two ways."""
    lines = nist.without_comments(list(read_lines(path)))
    if lines and (lines[0][1].upper() == HEADER or (path.suffix.lower() == ".mlf" and lines[0][1][0] == '"')):
        return "mlf"
    if lines and lines[0][1].startswith('{"'):
        raise AsrkitError("this is JSON, not transcripts", path, cure="Decode with --format text, trn, ctm or mlf.")
    if path.name == "text":
        return "text"
    if nist.looks_like_trn(lines):
        return "trn"
    if nist.looks_like_ctm(lines) or path.suffix.lower() == ".ctm":
        return "ctm"
    return "trn" if path.suffix.lower() == ".trn" and any(line.endswith(")") for _, line in lines) else "text"


def read_labelled(path: Path) -> Labelled:
    """Each utterance's words, with their times if the file has any."""
    kind = transcript_format(path)
    if kind == "mlf":
        return read_mlf(path)
    if kind == "text":
        return {name: (list(map(Label, words.split())), place) for name, (words, place) in read_keyed(path).items()}
    return (nist.parse_trn if kind == "trn" else nist.parse_ctm)(nist.without_comments(list(read_lines(path))))


def read_transcripts(paths: Sequence[Path]) -> list[Utterance]:
    """From text, trn, CTM or MLF files, or data directories. A file named `text` brings the tables beside it.

    The marks for the ends of a sentence are not words, and are left out.
    """
    utterances: dict[str, Utterance] = {}
    for path in paths:
        path = path / "text" if path.is_dir() else path
        labelled = read_labelled(path)
        tables = read_labels(path.parent, labelled) if path.name == "text" else {}
        for name, (labels, place) in labelled.items():
            if name in utterances:
                raise AsrkitError(f"utterance '{name}' is also at {utterances[name].place}", place)
            words = tuple(label.name for label in labels if label.name not in SENTENCE_MARKS)
            utterances[name] = Utterance(name, None, words, *tables.get(name, (None, {})), place=place)
        if marks := SENTENCE_MARKS.intersection(label.name for labels, _ in labelled.values() for label in labels):
            log.warning("%s: the sentence marks %s are not counted as words", path, listed(sorted(marks)))
    return [utterances[name] for name in sorted(utterances)]
