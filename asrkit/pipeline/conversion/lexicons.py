"""HTK's dictionaries as lexicons, and the reverse."""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.formats.htk_lists import Entry, read_dictionary
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.topology import Topology

# HTK's usual names for the words that stand for the silence at each end.
ENTER, EXIT = "!ENTER", "!EXIT"
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def read_htk_lexicon(path: Path, units: Collection[str] | None = None) -> tuple[Lexicon, dict[str, Place]]:
    """The lexicon, and each word's first line. If `units` are given, it may use no others."""
    pairs, outputs, places = [], dict[str, str](), dict[str, Place]()
    for place, entry in read_dictionary(path):
        word = _VARIANT.sub("", entry.word)
        output = word if entry.output == entry.word else entry.output
        if not entry.units:
            if word == "!NULL":
                continue
            raise AsrkitError(
                f"the word '{word}' has no pronunciation",
                place,
                cure="Give it one, or remove it and write !NULL for it in grammars.",
            )
        for name in (word, output or word, *entry.units):
            if name.split() != [name]:
                raise AsrkitError(f"the name '{name}' is empty or holds a space", place, cure="Use _ for a space.")
        if units is not None and (unknown := [unit for unit in entry.units if unit not in units]):
            raise AsrkitError(f"there is no HMM for the unit '{unknown[0]}'", place, cure=suggest(unknown[0], units))
        if outputs.setdefault(word, output) != output:
            raise AsrkitError(
                f"'{word}' has another output symbol on line {places[word].line}, and a word can have only one",
                place,
                cure="Make two words of it.",
            )
        places.setdefault(word, place)
        pairs.append((word, Pronunciation(entry.units, math.log(entry.probability))))
    if not pairs:
        raise AsrkitError("the dictionary is empty", path)
    return Lexicon.of(pairs, {word: output for word, output in outputs.items() if output != word}), places


def entries(lexicon: Lexicon) -> Iterator[Entry]:
    for word, variants in lexicon.entries.items():
        for units, log_probability in variants:
            yield Entry(word, lexicon.outputs.get(word, word), math.exp(log_probability), units)


def htk_entries(lexicon: Lexicon, place: Path, topology: Topology | None = None) -> list[Entry]:
    """A dictionary's lines. With a topology, they spell out the silences that graphs get as arcs."""
    endings: list[tuple[str, ...]] = [()]
    marks = []
    if topology:
        between, edge = topology.silence.between, topology.silence.edge
        endings = [()] * (not any(map(topology.can_be_skipped, between))) + [(unit,) for unit in between]
        marks = [Entry(word, "", 1.0, (edge,)) for word in (ENTER, EXIT) if edge and word not in lexicon.entries]
    for unit in lexicon.units:
        if unit.startswith("[") and unit.endswith("]"):
            raise AsrkitError(f"HTK would take the unit '{unit}' for an output symbol", place, cure="Rename it.")
    return marks + [entry._replace(units=entry.units + ending) for entry in entries(lexicon) for ending in endings]


def lexicon_lines(lexicon: Lexicon) -> Iterator[str]:
    """As `read_lexicon` reads them: HTK's layout, without its quoting."""
    weighted = any(entry.probability != 1 or entry.units[0][0].isdigit() for entry in entries(lexicon))
    for word, output, probability, units in entries(lexicon):
        fields = [f"[{output}]"] * (output != word) + [repr(float(f"{probability:.7g}"))] * weighted
        yield " ".join([word, *fields, *units])
