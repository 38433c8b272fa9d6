"""Sentences for language models, from plain text or from the transcripts of data directories."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import is_data_directory
from asrkit.formats.arpa import BEGIN, END
from asrkit.formats.text import read_keyed, read_lines

log = logging.getLogger(__name__)

_LINES_SAMPLED = 200


def read_sentences(paths: Iterable[Path], keyed: bool = False) -> Iterator[Sequence[str]]:
    """A sentence for each line. Lines start with an id in a data directory's `text` and, with `keyed`, in any file."""
    for path in paths:
        if keyed or path.is_dir() or (path.name == "text" and is_data_directory(path.parent)):
            path = path / "text" if path.is_dir() else path
            lines = [words for words, _ in read_keyed(path).values()]
        else:
            lines = [line for _, line in read_lines(path)]
            _warn_of_ids(path, lines[:_LINES_SAMPLED])
        if not any(lines):
            raise AsrkitError("there are no sentences here", path)
        for line in lines:
            yield from _between_marks(line.split()) if "s>" in line or "S>" in line else (line.split(),)


def _between_marks(words: Sequence[str]) -> Iterator[list[str]]:
    """Text that was prepared for another toolkit has <s> and </s> written out."""
    return (list(run) for mark, run in groupby(words, lambda word: word.lower() in (BEGIN, END)) if not mark)


def _warn_of_ids(path: Path, lines: Sequence[str]) -> None:
    firsts = {line.split(None, 1)[0] for line in lines}
    if len(firsts) == len(lines) > 2 and all(any(map(str.isdigit, word)) for word in firsts):
        log.warning(
            "%s: each line seems to start with an id, such as '%s', which counts as a word here. "
            "Give the data directory in its place, or remove the ids.",
            path,
            min(firsts),
        )
