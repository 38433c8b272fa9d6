"""A topology as users write it in YAML."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from asrkit.base.arrays import starts_of
from asrkit.base.errors import suggest
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.graph.topology import Silence, Topology, matrix_problem
from asrkit.graph.tying import Tying

_TIE = re.compile(r"(.+)\.(\d+)(?:-(\d+))?")


class Shape(Settings):
    """A left-to-right unit, with further arcs if wanted. States count from 1."""

    states: int | None = setting(
        None, "States per unit. By default 3 for phones; words are sized to the data.", ge=1, le=1000
    )
    stay: float = setting(0.6, "Initial probability of staying in a state.", ge=0, lt=1)
    skip: float = setting(0.0, "Initial probability of jumping over the next state.", ge=0, lt=1)
    arcs: tuple[tuple[str, str, float], ...] = setting(
        (), "Further arcs as [from, to, probability], between states, `enter` and `exit`. 0 removes an arc."
    )

    def matrix(self, states: int, key: str) -> np.ndarray:
        """Each of `arcs` takes its probability from the others of its row, in proportion."""
        if self.stay + self.skip >= 1:
            raise SettingError(key, "needs `stay` and `skip` to sum to less than 1")
        matrix = np.zeros((states + 2, states + 2))
        matrix[0, 1] = 1
        for state in range(1, states + 1):
            skip = self.skip if state < states else 0
            matrix[state, state : state + 2] = self.stay, 1 - self.stay - skip
            matrix[state, min(state + 2, states + 1)] += skip

        names = {"enter": 0, "exit": states + 1, **{str(state): state for state in range(1, states + 1)}}
        given = np.zeros(matrix.shape, bool)
        for source, target, probability in self.arcs:
            if source not in names or target not in names:
                raise SettingError(key, f"has an arc from {source} to {target}, but only states 1 to {states}")
            matrix[names[source], names[target]], given[names[source], names[target]] = probability, True
        for row, fixed in zip(matrix, given, strict=True):
            if fixed.any() and row[~fixed].any():
                row[~fixed] *= max(0, round(1 - row[fixed].sum(), 12)) / row[~fixed].sum()
        if problem := matrix_problem(matrix):
            raise SettingError(key, problem)
        return matrix


class Layout(Shape):
    """The shape of every unit, the exceptions to it, and which states are one."""

    shapes: dict[str, Shape] = setting({}, "Units that have a shape of their own, such as sil.")
    ties: tuple[tuple[str, ...], ...] = setting(
        (), "Lists of states that share a density, such as [sp.1, sil.2] or [b.7-15, d.7-15]."
    )
    silence: Silence = setting(Silence(), "Where silence may fall.")

    def build(self, default_states: Mapping[str, int]) -> tuple[Topology, Tying]:
        """For these units, with the number of states that each gets if the settings give none, and the silences."""
        units = sorted({*default_states, *self.silence.units})
        for name in self.shapes:
            if name not in units:
                raise SettingError("shapes", f"names '{name}', which is not a unit", cure=suggest(name, units))
        common = Shape(**{field.name: getattr(self, field.name) for field in fields(Shape)})
        matrices = []
        for unit in units:
            silent = unit in self.silence.units
            shape = self.shapes.get(unit, _SILENCE if silent else common)
            states = shape.states or (3 if silent else common.states or default_states[unit])
            matrices.append(shape.matrix(states, "shapes" if unit in self.shapes else "arcs"))
        topology = Topology(tuple(units), np.arange(len(units)), tuple(matrices), self.silence)
        return topology, Tying.without_context(topology.sizes, _tied_states(topology, self.ties))


# The silence of HTK's tutorial and of Aurora: it can jump from its first state to its last, and go round again.
_SILENCE = replace(Shape(), states=3, arcs=(("1", "3", 0.2), ("3", "1", 0.2)))


def _tied_states(topology: Topology, ties: Sequence[Sequence[str]]) -> np.ndarray:
    first = starts_of(topology.sizes)
    state = np.arange(first[-1])
    for tie in ties:
        runs = [_positions(topology, first, name) for name in tie]
        if len({len(run) for run in runs}) > 1:
            raise SettingError("ties", f"joins runs of different lengths: {', '.join(tie)}")
        for together in zip(*runs, strict=True):
            state[np.isin(state, state[list(together)])] = state[list(together)].min()
    return np.unique(state, return_inverse=True)[1]


def _positions(topology: Topology, first: np.ndarray, name: str) -> range:
    if not (match := _TIE.fullmatch(name)):
        raise SettingError("ties", f"holds '{name}', which is not of the form UNIT.STATE or UNIT.FIRST-LAST")
    if match[1] not in topology.number:
        raise SettingError("ties", f"names '{match[1]}', which is not a unit", cure=suggest(match[1], topology.units))
    unit, low, high = topology.number[match[1]], int(match[2]), int(match[3] or match[2])
    if not 1 <= low <= high <= topology.sizes[unit]:
        raise SettingError("ties", f"holds '{name}', but that unit has states 1 to {topology.sizes[unit]}")
    return range(first[unit] + low - 1, first[unit] + high)
