"""Word errors, counted as NIST's sclite counts them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.formats.text import folded
from asrkit.kernels.edit_distance import edit_operations

# The alignment takes a byte for each pair of words.
MOST_PAIRS = 5_000_000_000


class Counts(NamedTuple):
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """In percent. With no reference words there is no rate."""
        return 100 * self.errors / self.words if self.words else None

    @staticmethod
    def total(parts: "Sequence[Counts]") -> "Counts":
        return Counts(*map(sum, zip(*parts, strict=True)))


class Comparison(NamedTuple):
    """`operations` has a letter per position: C (correct), S (substitution), D (deletion) or I (insertion)."""

    reference: Sequence[str]
    hypothesis: Sequence[str]
    operations: str

    @property
    def counts(self) -> Counts:
        count = self.operations.count
        return Counts(len(self.reference), count("S"), count("D"), count("I"), 1, count("C") < len(self.operations))

    def pairs(self) -> list[tuple[str | None, str | None]]:
        """The reference word and the hypothesis word at each position."""
        reference, hypothesis = iter(self.reference), iter(self.hypothesis)
        return [
            (None if op == "I" else next(reference), None if op == "D" else next(hypothesis)) for op in self.operations
        ]


def compare(reference: Sequence[str], hypothesis: Sequence[str], case_sensitive: bool = False) -> Comparison:
    if len(reference) * len(hypothesis) > MOST_PAIRS:
        raise AsrkitError(
            f"{len(reference):,} words cannot be aligned with {len(hypothesis):,}: the limit is {MOST_PAIRS:,} pairs",
            cure="Divide the utterance into shorter ones.",
        )
    numbers: dict[str, int] = {}
    first, second = (
        np.array(
            [numbers.setdefault(word if case_sensitive else folded(word), len(numbers)) for word in words], np.int32
        )
        for words in (reference, hypothesis)
    )
    return Comparison(reference, hypothesis, edit_operations(first, second))
