"""Words and their pronunciations."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.base.errors import AsrkitError, Place, counted, listed, suggest
from asrkit.base.problems import Report, stop
from asrkit.corpus.data import Utterance
from asrkit.formats.text import folded, read_lines, require_spaced

# Each hint searches the whole lexicon.
_MOST_HINTS = 10
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_HEADER = re.compile(r"words?\s+(pronunciation|transcription|phone(me)?|unit)s?", re.IGNORECASE)
_PROBABILITY = re.compile(r"\d*[.,]\d+(e-?\d+)?|\d+e-\d+|[01]")


class Pronunciation(NamedTuple):
    units: tuple[str, ...]
    log_probability: float = 0.0


class Spellings:
    """Finds a word among these: itself, or else the only one that differs just in letter case or apostrophes."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = set(words)
        self._folded: dict[str, str | None] = {}
        for word in self._words:
            self._folded[folded(word)] = None if folded(word) in self._folded else word

    def find(self, word: str) -> str | None:
        return word if word in self._words else self._folded.get(folded(word))


@dataclass(frozen=True)
class Lexicon:
    """`outputs` holds the words that the decoder prints as something else, or as nothing."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    outputs: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def of(pairs: Iterable[tuple[str, Pronunciation]], outputs: Mapping[str, str] | None = None) -> "Lexicon":
        """Sorted by word. A pronunciation that is given twice counts once."""
        words: dict[str, dict[tuple[str, ...], Pronunciation]] = {}
        for word, pronunciation in pairs:
            words.setdefault(word, {}).setdefault(pronunciation.units, pronunciation)
        return Lexicon({word: tuple(words[word].values()) for word in sorted(words)}, outputs or {})

    @staticmethod
    def whole_words(words: Iterable[str]) -> "Lexicon":
        """Each word is its own unit. Words that differ only in letter case are one word, spelt as it first was."""
        spellings: dict[str, str] = {}
        for word in words:
            spellings.setdefault(folded(word), word)
        return Lexicon.of((word, Pronunciation((word,))) for word in spellings.values())

    @property
    def units(self) -> list[str]:
        return sorted({unit for variants in self.entries.values() for variant in variants for unit in variant.units})

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.entries)

    def find(self, word: str) -> str | None:
        """The entry for a word: itself, or else the only one that differs from it just in letter case."""
        return word if word in self.entries else self._spellings.find(word)

    def without_stress(self) -> "Lexicon":
        """With the digits of AH0 and AH1 taken off."""
        pairs = [
            (word, variant._replace(units=tuple(unit.rstrip("012") or unit for unit in variant.units)))
            for word, variants in self.entries.items()
            for variant in variants
        ]
        return Lexicon.of(pairs, self.outputs)

    def unknown_words(self, utterances: Iterable[Utterance]) -> dict[str, Utterance]:
        """Each word that has no entry, with the first utterance that holds it."""
        unknown: dict[str, Utterance] = {}
        for utterance in utterances:
            for word in utterance.words or ():
                if self.find(word) is None:
                    unknown.setdefault(word, utterance)
        return unknown

    def hint(self, word: str) -> str:
        """A question that names a similar word, if there is one."""
        hint = suggest(word, self.entries)
        return hint if hint.startswith("Did") else ""

    def require_words(self, utterances: Sequence[Utterance], report: Report = stop) -> None:
        """Report each word of the transcripts that has no entry. If that is to raise, the first names the others."""
        unknown = self.unknown_words(utterances)
        others = list(unknown)[1:] if report is stop else []
        more = f"; nor are {counted(len(others), 'other')}: {listed(others)}" if others else ""
        for number, (word, utterance) in enumerate(unknown.items()):
            hint = self.hint(word) if number < _MOST_HINTS else ""
            cause = f"the word '{word}' in utterance {utterance.id} is not in the lexicon{more}"
            cure = f"{hint} Correct the transcript, or give `asrkit init` a lexicon or data with the word."
            report(AsrkitError(cause, utterance.place, cure=cure.strip()))

    def stored(self) -> dict[str, Any]:
        entries = {word: [[" ".join(v.units), v.log_probability] for v in vs] for word, vs in self.entries.items()}
        return {"entries": entries, "outputs": dict(self.outputs)}

    @staticmethod
    def restore(stored: dict[str, Any]) -> "Lexicon":
        entries = {
            word: tuple(Pronunciation(tuple(units.split()), float(weight)) for units, weight in variants)
            for word, variants in stored["entries"].items()
        }
        return Lexicon(entries, dict(stored["outputs"]))


def read_lexicon(path: Path, report: Report = stop) -> Lexicon:
    """Lines of `word [output] probability unit unit ...`, where the output and the probability may be left out.

    That covers the lexicons of Kaldi, Sphinx and HTK, and CMUdict with its comments and its `WORD(2)`.
    """
    lines = [(place, line) for place, line in read_lines(path) if not line.startswith((";;;", "##", "# "))]
    # A spreadsheet's header row, and any title above it.
    lines = lines[next((n + 1 for n, (_, line) in enumerate(lines[:5]) if _HEADER.fullmatch(line)), 0) :]
    _check_columns(lines, path, report)
    return _lexicon_of([(place, _fields(line)) for place, line in lines], path, report)


def _check_columns(lines: Sequence[tuple[Place, str]], path: Path, report: Report) -> None:
    require_spaced((line for _, line in lines), ",;", path)
    if all("\t" in line for _, line in lines):
        for place, line in lines:
            word, *more = line.partition("\t")[0].split()
            if more and more[0][0] != "[" and not _PROBABILITY.fullmatch(more[0]):
                cure = f"Join its parts, as in {'_'.join((word, *more))}, here and in the transcripts."
                report(AsrkitError(f"the word '{' '.join((word, *more))}' has a space in it", place, cure=cure))


def _lexicon_of(rows: Sequence[tuple[Place, Sequence[str]]], path: Path, report: Report = stop) -> Lexicon:
    """A lexicon from the fields of each line."""
    if not rows:
        raise AsrkitError("the lexicon is empty", path)
    # A bare 1 could be a unit, unless every line has a number there.
    weighted = all(len(fields) > 2 and _PROBABILITY.fullmatch(fields[1]) for _, fields in rows)
    pairs, outputs = [], {}
    for place, (word, *units) in rows:
        word, log_probability = _VARIANT.sub("", word), 0.0
        if len(units) > 1 and units[0].startswith("[") and units[0].endswith("]"):
            outputs[word] = units.pop(0)[1:-1]
        if units and _PROBABILITY.fullmatch(units[0]) and (weighted or not units[0].isdigit()):
            probability = float(units.pop(0).replace(",", "."))
            if not 0 < probability <= 1:
                report(AsrkitError(f"the probability {probability:g} is not above 0 and at most 1", place))
                probability = 1
            log_probability = math.log(probability)
        if not units:
            report(AsrkitError(f"the word '{word}' has no pronunciation", place, cure="Write: word unit unit ..."))
            continue
        pairs.append((word, Pronunciation(tuple(units), log_probability)))
    return Lexicon.of(pairs, {word: output for word, output in outputs.items() if output != word})


def _fields(line: str) -> list[str]:
    fields = line.split()
    return fields[: fields.index("#", 2)] if "#" in fields[2:] else fields
