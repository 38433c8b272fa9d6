"""A set of hypotheses against its references: in all, by speaker and by tag."""

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.corpus.data import Utterance
from asrkit.evaluation.errors import Comparison, Counts, compare
from asrkit.evaluation.statistics import interval, paired_p_value
from asrkit.formats.text import folded
from asrkit.frontend.known_gaps import TAG as GAPS

log = logging.getLogger(__name__)

_NAMED = 50


@dataclass(frozen=True)
class Scores:
    """A comparison for each reference. `missing` references had no hypothesis; `extra` hypotheses had no reference."""

    references: Sequence[Utterance]
    comparisons: Sequence[Comparison]
    missing: Sequence[str]
    extra: Sequence[str]

    @property
    def total(self) -> Counts:
        return Counts.total([comparison.counts for comparison in self.comparisons])

    def grouped(self, key: Callable[[Utterance], str | None]) -> dict[str, Counts]:
        groups = defaultdict(list)
        for utterance, comparison in zip(self.references, self.comparisons, strict=True):
            if (name := key(utterance)) is not None:
                groups[name].append(comparison.counts)
        return {name: Counts.total(groups[name]) for name in sorted(groups, key=_naturally)}

    def by_speaker(self) -> dict[str, Counts]:
        return self.grouped(lambda utterance: utterance.speaker)

    def by_tag(self, tag: str) -> dict[str, Counts]:
        return self.grouped(lambda utterance: utterance.tags.get(tag))

    def crossed(self, tags: Sequence[str]) -> dict[str, Any]:
        """For JSON: a table with a column for each value of the last tag, and a row for each combination of the rest.

        Rows and columns end in their totals, named `all`.
        """
        cells: dict[tuple[tuple[str, ...], str | None], list[Counts]] = defaultdict(list)
        for utterance, comparison in zip(self.references, self.comparisons, strict=True):
            *row, column = (utterance.tags.get(tag, "-") for tag in tags)
            for cell in itertools.product([tuple(row), ()], [column, None]):
                cells[cell].append(comparison.counts)
        rows = sorted({row for row, _ in cells}, key=lambda row: (not row, [*map(_naturally, row)]))
        columns = [*sorted({column for _, column in cells if column is not None}, key=_naturally), None]
        return {
            "tags": list(tags),
            "columns": [column or "all" for column in columns],
            "rows": [
                {
                    "values": list(row) or ["all"] * len(tags[1:]),
                    "cells": [_fields(Counts.total(cells[row, c])) if (row, c) in cells else None for c in columns],
                }
                for row in rows
            ],
        }

    @property
    def tags(self) -> list[str]:
        """But for the known gaps, which are no way to group utterances."""
        return sorted({tag for utterance in self.references for tag in utterance.tags} - {GAPS})

    @property
    def resampled(self) -> str:
        """What intervals and tests treat as independent."""
        return "speakers" if len({utterance.speaker for utterance in self.references} - {None}) > 1 else "utterances"

    def _independent(self) -> tuple[np.ndarray, np.ndarray]:
        by_speaker = self.resampled == "speakers"
        groups = self.grouped(lambda utterance: utterance.voice if by_speaker else utterance.id).values()
        return np.array([counts.errors for counts in groups]), np.array([counts.words for counts in groups])

    def confusions(self) -> list[tuple[str | None, str | None, int]]:
        """Reference word, hypothesis word and count, commonest first. None is a deletion's or an insertion's gap."""
        pairs = Counter(
            pair
            for comparison in self.comparisons
            for pair, operation in zip(comparison.pairs(), comparison.operations, strict=True)
            if operation != "C"
        )
        return sorted(((*pair, count) for pair, count in pairs.items()), key=lambda row: (-row[2], str(row)))

    def against(self, other: "Scores") -> dict[str, Any]:
        """A paired comparison with another system on the same references. A negative difference favours this one."""
        (ours, words), (theirs, _) = self._independent(), other._independent()
        return {
            "wer": other.total.wer,
            "difference": float(100 * (ours - theirs).sum() / words.sum()) if words.any() else None,
            "ci95": interval(ours - theirs, words),
            "p_value": paired_p_value(ours - theirs),
            "differing_utterances": sum(
                one.operations != two.operations or [*map(folded, one.hypothesis)] != [*map(folded, two.hypothesis)]
                for one, two in zip(self.comparisons, other.comparisons, strict=True)
            ),
        }

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        return {
            **_fields(self.total),
            "ci95": interval(*self._independent()),
            "resampled": self.resampled,
            "missing": list(self.missing),
            "extra": list(self.extra),
            "speakers": {name: _fields(counts) for name, counts in self.by_speaker().items()},
            "tags": {tag: {name: _fields(counts) for name, counts in self.by_tag(tag).items()} for tag in self.tags},
            "confusions": [{"ref": ref, "hyp": hyp, "count": count} for ref, hyp, count in self.confusions()],
        }


def _fields(counts: Counts) -> dict[str, Any]:
    return {
        "wer": counts.wer,
        "errors": counts.errors,
        **{name: int(value) for name, value in counts._asdict().items()},
    }


def _naturally(name: str) -> tuple[bool, int, str]:
    """Sorts -5, 0, 5, 10 as numbers, and before words."""
    numeric = name.removeprefix("-").isdecimal() and len(name) < 100
    return not numeric, int(name) if numeric else 0, name


def score(
    references: Sequence[Utterance],
    hypotheses: Mapping[str, Sequence[str]],
    case_sensitive: bool = False,
    characters: bool = False,
) -> Scores:
    """A reference without a hypothesis counts as deleted. Ids that either side lacks are named in a warning."""
    if not references:
        raise AsrkitError("there are no references to score against")
    known = {utterance.id for utterance in references}
    missing = [utterance.id for utterance in references if utterance.id not in hypotheses]
    extra = [name for name in hypotheses if name not in known]
    if extra and len(missing) == len(references):
        raise AsrkitError(
            f"the references ({listed(missing, 3)}) and the hypotheses ({listed(extra, 3)}) have no id in common",
            cure="Are they of the same test set? Each line must start with its utterance's id.",
        )
    for names, lacking, fate in ((missing, "hypothesis", "scored as deleted"), (extra, "reference", "left unscored")):
        if names:
            rest = " (--json lists them all)" * (len(names) > _NAMED)
            log.warning(
                "no %s for %s, %s: %s%s", lacking, counted(len(names), "utterance"), fate, listed(names, _NAMED), rest
            )
    comparisons = []
    for utterance in references:
        reference, hypothesis = utterance.words or (), hypotheses.get(utterance.id, ())
        if characters:
            reference, hypothesis = tuple("".join(reference)), tuple("".join(hypothesis))
        try:
            comparisons.append(compare(reference, hypothesis, case_sensitive))
        except AsrkitError as error:
            raise AsrkitError(f"utterance {utterance.id}: {error.cause}", utterance.place, cure=error.cure) from None
    return Scores(references, comparisons, missing, extra)
