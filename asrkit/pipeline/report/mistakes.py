"""What each system got wrong: its confusions, and its worst utterances."""

import heapq
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrkit.evaluation.errors import Comparison, Counts, compare
from asrkit.formats.text import folded, read_keyed
from asrkit.pipeline.report.folder import Folder, Result

_WORST, _CONFUSIONS = 6, 12
_LONGEST = 60  # aligned positions of one utterance
_MOST_FOR_MATRIX = 16  # words

Pair = tuple[str | None, str | None]


class Aligned(NamedTuple):
    """`steps` are the operation, the word said and the word recognised. A long utterance loses some on either side."""

    id: str
    counts: Counts
    direction: str
    steps: list[tuple[str, str | None, str | None]]
    before: int
    after: int


class Mistakes(NamedTuple):
    """`pairs` counts each word said with each word recognised. A small vocabulary is listed, for a matrix."""

    result: Result
    total: Counts
    confusions: list[tuple[Pair, int]]
    pairs: Counter[Pair]
    vocabulary: list[str]
    worst: list[Aligned]


def mistakes(folder: Folder) -> Iterator[Mistakes]:
    for result in folder.results:
        if result.summary:
            with folder.reading(result.stage.name, "score") as path:
                said, heard = (read_keyed(path / name) for name in ("ref.txt", "hyp.txt"))
                yield _mistakes(result, {key: (words, heard[key][0]) for key, (words, _) in said.items()})


def _mistakes(result: Result, lines: dict[str, tuple[str, str]]) -> Mistakes:
    exact = bool(result.stage.settings.get("case_sensitive"))
    wrong = {key: compare(ref.split(), hyp.split(), exact) for key, (ref, hyp) in lines.items() if ref != hyp}
    errors = {key: len(found.operations.replace("C", "")) for key, found in wrong.items()}
    worst = heapq.nlargest(_WORST, filter(errors.get, errors), lambda key: (errors[key], -len(wrong[key].reference)))

    confusions = [((row["ref"], row["hyp"]), int(row["count"])) for row in result.summary["confusions"]]
    spellings: dict[str, str] = {}

    def spelt(word: str | None) -> str | None:
        """Where case is no error, each word goes by its first spelling."""
        return word if exact or not word else spellings.setdefault(folded(word), word)

    pairs = Counter[Pair]()
    for word, count in Counter(" ".join(ref for ref, _ in lines.values()).split()).items():
        pairs[spelt(word), spelt(word)] += count
    for (ref, hyp), count in confusions:
        pairs[spelt(ref), spelt(hyp)] += count
        pairs[spelt(ref), spelt(ref)] -= count
    vocabulary = sorted({word for pair in pairs for word in pair if word})
    small = len(vocabulary) <= _MOST_FOR_MATRIX and confusions
    total = Counts(*(int(result.summary[key]) for key in Counts._fields))
    aligned = [_aligned(key, wrong[key]) for key in worst]
    return Mistakes(result, total, confusions[:_CONFUSIONS], pairs, vocabulary if small else [], aligned)


def _aligned(key: str, comparison: Comparison) -> Aligned:
    """Of a long utterance, the stretch with the most errors."""
    steps = [(operation, *pair) for operation, pair in zip(comparison.operations, comparison.pairs(), strict=True)]
    length = min(len(steps), _LONGEST)
    start = int(np.convolve([step[0] != "C" for step in steps], np.ones(length), "valid").argmax())
    direction = _direction(comparison.reference or comparison.hypothesis)
    return Aligned(key, comparison.counts, direction, steps[start : start + length], start, len(steps) - start - length)


def _direction(words: Sequence[str]) -> str:
    """That of most of the letters. A browser would go by the first, which may be a foreign word's or a noise mark's."""
    classes = Counter(map(unicodedata.bidirectional, "".join(words)))
    return "rtl" if classes["R"] + classes["AL"] > classes["L"] else "ltr"
