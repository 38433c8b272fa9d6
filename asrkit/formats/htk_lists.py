"""HTK's files of one item a line: dictionaries, model lists and scripts."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.htk_strings import escape, split_fields
from asrkit.formats.mlf import file_id
from asrkit.formats.text import read_lines

_NUMBER = re.compile(r"-?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
# HTK would take a first unit that starts like this for an output symbol or a probability.
_AMBIGUOUS = re.compile(r"[-+.0-9\[]|inf|nan", re.IGNORECASE)
_SCRIPT_FIELD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[([0-9]{1,18}),([0-9]{1,18})\])?")


class Entry(NamedTuple):
    """A line of a dictionary. The recogniser prints `output`, which may be empty."""

    word: str
    output: str
    probability: float
    units: tuple[str, ...]


def read_dictionary(path: Path) -> list[tuple[Place, Entry]]:
    """Lines of `WORD [OUTPUT] PROBABILITY unit unit ...`, where all but the word may be left out."""
    entries = []
    for place, line in read_lines(path):
        if line.startswith((";;;", "##", "# ")) or line == "#":
            continue
        word, *units = split_fields(line)
        output, probability = word, 1.0
        if units and units[0].startswith("[") and units[0].endswith("]"):
            output = units.pop(0)[1:-1]
        if len(units) > 1 and _NUMBER.fullmatch(units[0]):
            probability = float(units.pop(0).replace(",", "."))
            if not 0 < probability <= 1:
                raise AsrkitError(f"the probability {probability:g} is not above 0 and at most 1", place)
        entries.append((place, Entry(word, output, probability, tuple(units))))
    return entries


def dictionary_lines(entries: Iterable[Entry]) -> Iterator[str]:
    for word, output, probability, units in entries:
        explicit = bool(units and _AMBIGUOUS.match(units[0]))
        fields = [f"\\{escape(word)}" if word[0] in "#;" else escape(word)]
        fields += [escape(f"[{output}]")] if output != word or explicit else []
        fields += [repr(float(f"{probability:.7g}"))] if probability != 1 or explicit else []
        yield " ".join([*fields, *map(escape, units)])


def read_model_list(path: Path) -> dict[str, tuple[str, Place]]:
    """The physical model of each logical name."""
    models: dict[str, tuple[str, Place]] = {}
    for place, line in read_lines(path):
        names = split_fields(line)
        if len(names) > 2:
            raise AsrkitError(
                "a line of a model list holds a name, or a logical name and a physical one",
                place,
                cure="If this is the dictionary, give it with --lexicon.",
            )
        if models.setdefault(names[0], (names[-1], place))[0] != names[-1]:
            raise AsrkitError(f"'{names[0]}' is another model on line {models[names[0]][1].line}", place)
    return models


class Listed(NamedTuple):
    """A file in a script, or some of its frames."""

    id: str
    file: str
    frames: range | None
    place: Place


def read_script(path: Path) -> list[Listed]:
    """Lines of `file` or `name=file[first,last]`. Of HCopy's `source target`, the source."""
    listed = []
    for place, line in read_lines(path):
        fields = [match[match.lastindex or 0] for match in _SCRIPT_FIELD.finditer(line)]
        pair = len(fields) == 2 and all("." in Path(field).name for field in fields)
        if not (match := _EXTENDED.fullmatch(fields[0] if len(fields) == 1 or pair else line)):
            raise AsrkitError("expected a file name", place)
        name, file, first, last = match.groups()
        frames = range(int(first), int(last) + 1) if first else None
        if first and not frames:
            raise AsrkitError(f"frames cannot run from {first} to {last}", place)
        listed.append(Listed(file_id(name or file), file, frames, place))
    return listed


def script_line(path: Path) -> str:
    return f'"{path}"' if len(str(path).split()) > 1 else str(path)
