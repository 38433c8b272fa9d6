"""HTK's Standard Lattice Format, read as a grammar: words and language weights count, times and acoustics do not."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from asrkit.base.errors import AsrkitError, Place, listed
from asrkit.formats.htk_strings import split_fields
from asrkit.formats.text import parse_number
from asrkit.formats.word_network import WordNetwork, require_size

_FIELD = re.compile(r"""\s*(\w+)=("(?:\\.|[^"\\])*"(?!\S)|'(?:\\.|[^'\\])*'(?!\S)|(?:\\.|\S)+)""")
_SHORT = {"NODES": "N", "LINKS": "L", "SUBLAT": "S", "START": "S", "END": "E", "WORD": "W", "language": "l"}
# HTK writes log(0) as -1e10.
_LARGEST_WEIGHT = 1e6


@dataclass(frozen=True)
class _Line:
    place: Place
    fields: dict[str, str]

    def number(self, name: str, end: int = 10**9) -> int:
        """A field's whole number, which must lie below `end`."""
        if name not in self.fields:
            raise AsrkitError(f"the field {name}= is missing", self.place)
        text = self.fields[name]
        if not (text.isdecimal() and len(text) < 10 and int(text) < end):
            raise AsrkitError(f"{name}={text} is not a whole number from 0 to {end - 1:,}", self.place)
        return int(text)

    @property
    def word(self) -> str | None:
        return None if (word := self.fields.get("W")) == "!NULL" else word


@dataclass
class _Lattice:
    place: Place
    header: dict[str, _Line] = field(default_factory=dict)
    nodes: dict[int, _Line] = field(default_factory=dict)
    links: dict[int, _Line] = field(default_factory=dict)

    def size(self, name: str, place: Place) -> int:
        if name not in self.header:
            raise AsrkitError("the numbers of nodes and links must come first", place, cure="Write: N=... L=...")
        return self.header[name].number(name)


def is_slf(lines: Iterable[tuple[Place, str]]) -> bool:
    """Whether the first line that is no comment starts with a field."""
    return bool(re.match(r"[A-Za-z]+=", next((line for _, line in lines if line[0] != "#"), "")))


def parse_slf(lines: Iterable[tuple[Place, str]]) -> WordNetwork:
    """The main lattice, with a copy of a sub-lattice in place of each node that names one."""
    named: dict[str, WordNetwork] = {}
    main, base = None, math.e
    lattices = _lattices(lines)
    for lattice in lattices:
        if main is not None:
            raise AsrkitError("a second lattice starts here", lattice.place, cure="Name sub-lattices with SUBLAT=.")
        if line := lattice.header.get("base"):
            base = parse_number(line.fields["base"], "the base", line.place)
            if base < 0 or base == 1:
                raise AsrkitError(f"{base:g} is not a base of logarithms, nor 0 for none", line.place)
        network = _network(lattice, named, base, sum(len(other.arcs) for other in named.values()))
        if "S" in lattice.header:
            named[lattice.header["S"].fields["S"]] = network
        else:
            main = network
    if main is None:
        raise AsrkitError("the file ends with no main lattice, which is one without SUBLAT=", lattices[-1].place)
    return main


def _lattices(lines: Iterable[tuple[Place, str]]) -> list[_Lattice]:
    lattices: list[_Lattice] = []
    closed = True
    for place, text in lines:
        if text[0] == "#" or text == ".":
            closed |= text == "."
            continue
        if closed:
            lattices.append(_Lattice(place))
        line, lattice, closed = _Line(place, _fields(text, place)), lattices[-1], False
        if key := next((key for key in "IJ" if key in line.fields), None):
            table, size = (lattice.nodes, "N") if key == "I" else (lattice.links, "L")
            earlier = table.setdefault(line.number(key, lattice.size(size, place)), line)
            if earlier.fields != line.fields:
                raise AsrkitError(f"{key}={line.fields[key]} is already defined on line {earlier.place.line}", place)
        elif lattice.nodes or lattice.links:
            raise AsrkitError("expected a node, I=..., or a link, J=...", place, cure="A line `.` ends a sub-lattice.")
        else:
            lattice.header.update(dict.fromkeys(line.fields, line))
    return lattices


def _fields(text: str, place: Place) -> dict[str, str]:
    fields, position = {}, 0
    while match := _FIELD.match(text, position):
        fields[_SHORT.get(match[1], match[1])], position = split_fields(match[2])[0], match.end()
    if (rest := text[position:].split()) and rest[0][0] != "#":
        binary = re.match(r"\w+~", rest[0])
        raise AsrkitError("binary fields are not supported" if binary else f"'{rest[0]}' is not NAME=VALUE", place)
    return fields


def _network(lattice: _Lattice, named: Mapping[str, WordNetwork], base: float, arcs_so_far: int) -> WordNetwork:
    size, links = lattice.size("N", lattice.place), lattice.size("L", lattice.place)
    if len(lattice.links) != links:
        raise AsrkitError(f"{links:,} links are declared, but there are {len(lattice.links):,}", lattice.place)
    if not 0 < size <= links + 1:
        raise AsrkitError(f"{links:,} links cannot join {size:,} nodes", lattice.header["N"].place)
    require_size(links, lattice.place)
    network = WordNetwork()
    first = network.new_states(size)
    # Links enter and leave a node at one state, unless a sub-lattice lies between.
    exits = list(range(first, first + size))
    for node, line in lattice.nodes.items():
        if (name := line.fields.get("L")) is not None:
            if name not in named:
                raise AsrkitError(f"the sub-lattice '{name}' is not defined above", line.place)
            require_size(arcs_so_far + links + len(network.arcs) + len(named[name].arcs), line.place)
            shift = network.new_states(named[name].states)
            network.arcs.append((first + node, shift, None, 0.0))
            network.arcs += [(s + shift, t + shift, word, weight) for s, t, word, weight in named[name].arcs]
            network.places.update(named[name].places)
            exits[node] = shift + 1

    def enter(source: int, node: int, link: _Line | None) -> None:
        written = [line for line in (lattice.nodes.get(node), link) if line and line.word]
        if len({line.word for line in written}) > 1:
            raise AsrkitError(f"this link and its end node, {node}, have different words", written[1].place)
        if word := written[0].word if written else None:
            network.places.setdefault(word, written[0].place)
        network.arcs.append((source, first + node, word, _weight(link, base) if link else 0.0))

    ends = [(link.number("S", size), link.number("E", size)) for link in lattice.links.values()]
    for (source, target), link in zip(ends, lattice.links.values(), strict=True):
        enter(exits[source], target, link)
    enter(0, _terminal(lattice, "start", size, {target for _, target in ends}), None)
    network.arcs.append((exits[_terminal(lattice, "end", size, {source for source, _ in ends})], 1, None, 0.0))
    return network


def _terminal(lattice: _Lattice, name: str, size: int, linked: set[int]) -> int:
    """The start or the end: the node that the header names, or else the one with no link on that side."""
    if name in lattice.header:
        return lattice.header[name].number(name, size)
    if len(nodes := sorted(set(range(size)) - linked)) != 1:
        raise AsrkitError(
            f"a lattice needs one {name} node, which no link {'enters' if name == 'start' else 'leaves'}, "
            + (f"and this has {len(nodes)}: {listed(nodes)}" if nodes else "and this has none"),
            lattice.place,
            cure=f"Add a node with W=!NULL as the {name}.",
        )
    return nodes[0]


def _weight(link: _Line, base: float) -> float:
    if "l" not in link.fields:
        return 0.0
    value = parse_number(link.fields["l"], "the weight", link.place)
    weight = value * math.log(base) if base else math.log(value) if value > 0 else -math.inf
    if weight > _LARGEST_WEIGHT or (not base and value < 0):
        raise AsrkitError(f"l={link.fields['l']} is not a {'log ' * bool(base)}probability", link.place)
    return weight if weight > -_LARGEST_WEIGHT else -math.inf
