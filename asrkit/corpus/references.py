"""Transcripts to be scored, with speakers and tags where those can be found."""

from collections.abc import Sequence
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance, read_labels
from asrkit.formats.text import read_keyed


def read_transcripts(paths: Sequence[Path]) -> list[Utterance]:
    """From files of `id word word ...`, or data directories. A file named `text` brings the tables beside it."""
    utterances: dict[str, Utterance] = {}
    for path in paths:
        path = path / "text" if path.is_dir() else path
        lines = read_keyed(path)
        labels = read_labels(path.parent, lines) if path.name == "text" else {}
        for name, (words, place) in lines.items():
            if name in utterances:
                raise AsrkitError(f"utterance '{name}' is also at {utterances[name].place}", place)
            utterances[name] = Utterance(name, None, tuple(words.split()), *labels.get(name, (None, {})), place=place)
    return [utterances[name] for name in sorted(utterances)]
