"""Between HTK's lists of models named LEFT-UNIT+RIGHT and asrkit's trees."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from asrkit.base.arrays import starts_of
from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.topology import Topology
from asrkit.graph.tying import LEFT, RIGHT, Context, Tying

log = logging.getLogger(__name__)

# A missing neighbour is "".
Triphone = tuple[str, str, str]
States = tuple[int, ...]
_NAME = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")


def split_name(name: str) -> Triphone:
    match = _NAME.fullmatch(name)
    return (match[1] or "", match[2], match[3] or "") if match else ("", name, "")


def joined_name(left: str, unit: str, right: str) -> str:
    return f"{left}-" * bool(left) + unit + f"+{right}" * bool(right)


class TriphoneSet:
    """The tied states of each listed model, looked up as HVite does."""

    def __init__(self, models: Mapping[Triphone, States], network: Mapping[str, bool], silences: Sequence[str]) -> None:
        self.models, self.units = models, sorted({unit for _, unit, _ in models})
        self.of_unit: dict[str, list[Triphone]] = defaultdict(list)
        for triphone in models:
            self.of_unit[triphone[1]].append(triphone)
        self.independent = {unit for unit in self.units if self.of_unit[unit] == [("", unit, "")]}
        lefts, rights = ({triphone[side] for triphone in models} - {""} for side in (0, 2))
        self.neighbours = lefts | rights
        self.uses_left = bool(lefts) and not network.get("FORCERIGHTBI")
        self.uses_right = bool(rights) and not network.get("FORCELEFTBI")
        # Word-internal sets have no model next to silence.
        self.pause = next((unit for unit in silences if unit in self.neighbours), "")
        crosses = network.get("ALLOWXWRDEXP", bool(self.pause))
        self.context: Context = "cross" if crosses else "word"
        seen_through = crosses or not network.get("CFWORDBOUNDARY", True)
        self.transparent = self.independent - self.neighbours if seen_through else set()

    def wanted(self, left: str, unit: str, right: str) -> Triphone:
        """The name that HVite would look for."""
        if unit in self.independent:
            return "", unit, ""
        left = left if self.uses_left and left in self.neighbours else ""
        return left, unit, right if self.uses_right and right in self.neighbours else ""

    def table(self, unit: str) -> np.ndarray:
        """(left, right, position): the tied states, where the last neighbour is the boundary.

        A model that is not listed becomes the monophone, as in HVite, or else the nearest that there is.
        """
        nearest: dict[tuple[str | None, str | None], Counter[States]] = defaultdict(Counter)
        for triphone in self.of_unit[unit]:
            for key in ((triphone[0], None), (None, triphone[2]), (None, None)):
                nearest[key][self.models[triphone]] += 1
        commonest = {key: counts.most_common(1)[0][0] for key, counts in nearest.items()}

        def states(left: str, _: str, right: str) -> States:
            for triphone in ((left, unit, right), ("", unit, ""), (left or self.pause, unit, right or self.pause)):
                if triphone in self.models:
                    return self.models[triphone]
            return commonest.get((left, None)) or commonest.get((None, right)) or commonest[None, None]

        sides = [*self.units, ""]
        return np.array([[states(*self.wanted(left, unit, right)) for right in sides] for left in sides])

    def tying(self) -> Tying:
        forest, tables = _Forest(len(self.units) + 1), [self.table(unit) for unit in self.units]
        roots = [forest.tree(table[:, :, position]) for table in tables for position in range(table.shape[2])]
        return Tying(
            self.context,
            starts_of([table.shape[2] for table in tables]),
            np.array(roots),
            np.array(forest.side, np.int64),
            np.array(forest.members, bool).reshape(-1, forest.neighbours),
            np.array(forest.children, np.int64).reshape(-1, 2),
            np.array([unit in self.transparent for unit in self.units]),
        )

    def check(self, lexicon: Lexicon, places: Mapping[str, Place]) -> None:
        """Refuse a word for which HVite would find no model, and report the models that others stand in for."""
        spoken = [
            (word, units)
            for word, variants in lexicon.entries.items()
            for variant in variants
            if (units := [unit for unit in variant.units if unit not in self.transparent])
        ]
        needed: dict[Triphone, str | None] = {}
        for word, units in spoken:
            padded = ["", *units, ""] if self.context == "word" else units
            for triphone in zip(padded, padded[1:], padded[2:], strict=False):
                needed.setdefault(self.wanted(*triphone), word)
        if self.context == "cross":
            for triphone in _junctions([units for _, units in spoken], self.pause):
                needed.setdefault(self.wanted(*triphone), None)
        absent = {triphone: word for triphone, word in needed.items() if triphone not in self.models}
        for triphone, needer in absent.items():
            if needer and ("", triphone[1], "") not in self.models:
                raise AsrkitError(
                    f"the word '{needer}' needs the model {joined_name(*triphone)}, which the set lacks",
                    places[needer],
                    cure="Give the tied list after the MMF: asrkit convert hmmdefs tiedlist model.npz --lexicon dict",
                )
        if absent:
            log.warning(
                "the set lacks %s that the words can call for; the monophone or the nearest model stands in for: %s",
                counted(len(absent), "model"),
                listed(sorted(joined_name(*triphone) for triphone in absent)),
            )


def _junctions(words: Sequence[Sequence[str]], pause: str) -> Iterator[Triphone]:
    """The triphones that arise where one word follows another."""
    lasts, firsts = ({units[end] for units in words} | ({pause} - {""}) for end in (-1, 0))
    for unit, right in {(units[0], units[1]) for units in words if len(units) > 1}:
        yield from ((left, unit, right) for left in lasts)
    for left, unit in {(units[-2], units[-1]) for units in words if len(units) > 1}:
        yield from ((left, unit, right) for right in firsts)
    for unit in {units[0] for units in words if len(units) == 1}:
        yield from ((left, unit, right) for left in lasts for right in firsts)


class _Forest:
    """Trees that give back tables. Each question halves the distinct rows that are left, and then the columns."""

    def __init__(self, neighbours: int) -> None:
        self.neighbours = neighbours
        self.side: list[int] = []
        self.members: list[np.ndarray] = []
        self.children: list[list[int]] = []

    def tree(self, table: np.ndarray) -> int:
        rows, group = np.unique(table, axis=0, return_inverse=True)
        return self._split(LEFT, group.ravel(), rows, 0, len(rows))

    def _split(self, side: int, group: np.ndarray, values: np.ndarray, first: int, end: int) -> int:
        if end - first == 1:
            if side == RIGHT:
                return ~int(values[first])
            states, group = np.unique(values[first], return_inverse=True)
            return self._split(RIGHT, group, states, 0, len(states))
        question, middle = len(self.side), (first + end) // 2
        self.side.append(side)
        self.members.append(group >= middle)
        self.children.append([])
        self.children[question] += [
            self._split(side, group, values, *span) for span in ((first, middle), (middle, end))
        ]
        return question


def listed_models(topology: Topology, tying: Tying, place: Path) -> Iterable[tuple[str, int, States]]:
    """The name, unit and tied states of every model that HVite could look for."""
    units, boundary = topology.units, tying.boundary
    # Within words, a silence that graphs add lies past the word's end. HVite sees it so if it is nobody's neighbour.
    outside = set(topology.silence.units if tying.context == "word" else ())
    sides = [boundary, *(u for u, name in enumerate(units) if not tying.transparent[u] and name not in outside)]
    left, right = (np.ravel(grid) for grid in np.meshgrid(sides, sides, indexing="ij"))
    names = [*units, ""]
    for unit, name in enumerate(units):
        if tying.context != "none" and set(name) & set("-+"):
            raise AsrkitError(f"HTK would read the - or + in the unit '{name}' as a context", place, cure="Rename it.")
        roots = tying.roots[tying.first[unit] : tying.first[unit + 1]]
        if (roots < 0).all():
            yield name, unit, tuple((~roots).tolist())
            continue
        if tying.transparent[unit]:
            raise AsrkitError(
                f"in HTK, the unit '{name}' cannot both depend on its neighbours and be no context", place
            )
        same = np.full(len(left), unit)
        table = np.stack([tying.states(left, same, right, np.full_like(same, n)) for n in range(len(roots))], axis=1)
        rows = list(zip(left.tolist(), right.tolist(), table.tolist(), strict=True))
        for before, after, states in rows[: 1 if name in outside else None]:
            yield joined_name(names[before], name, names[after]), unit, tuple(states)
