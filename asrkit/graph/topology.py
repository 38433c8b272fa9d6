"""The units of a model, their transition matrices, and where silence may fall."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from asrkit.base.arrays import starts_of
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.formats.archive import Arrays, indices, require

# An arc that training never saw keeps this much, so that the shape of a unit, and of every graph, stays as it is.
TRANSITION_FLOOR = 1e-6


class Silence(Settings):
    """Silence is not written in transcripts or lexicons: graphs get arcs for it."""

    edge: str | None = setting("sil", "The unit before the first word and after the last; null for none.")
    required: bool = setting(False, "Whether every utterance must start and end with that unit.")
    between: tuple[str, ...] = setting(("sil",), "Units of which one may stand between two words.")

    def check(self) -> None:
        if self.required and self.edge is None:
            raise SettingError("required", "needs an `edge` unit")

    @property
    def units(self) -> list[str]:
        return sorted({*self.between, *filter(None, [self.edge])})


@dataclass(frozen=True)
class Topology:
    """Unit u moves by matrices[matrix[u]]. As in HTK, a matrix for n states is (n + 2, n + 2): its first row enters
    the unit and its last column leaves it. A *transition* is an index into all the matrices, flattened and joined.
    """

    units: tuple[str, ...]
    matrix: np.ndarray
    matrices: tuple[np.ndarray, ...]
    silence: Silence

    @cached_property
    def number(self) -> dict[str, int]:
        """Each unit's index."""
        return {unit: index for index, unit in enumerate(self.units)}

    @cached_property
    def sizes(self) -> np.ndarray:
        """(units): emitting states."""
        return np.array([len(matrix) - 2 for matrix in self.matrices])[self.matrix]

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(transitions)"""
        return np.concatenate([matrix.ravel() for matrix in self.matrices])

    @cached_property
    def log_probabilities(self) -> np.ndarray:
        """(transitions + 1), so that the transition -1, which stands for none, weighs nothing."""
        with np.errstate(divide="ignore"):
            return np.log(np.append(self.probabilities, 1.0))

    @cached_property
    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """(starts, rows): matrix m's arcs are rows[starts[m]:starts[m + 1]], each of from, to and transition.

        A state's only way on is certain, and gets the transition -1.
        """
        rows, first = [], 0
        for matrix in self.matrices:
            source, target = np.nonzero(matrix)
            alone = np.bincount(source)[source] == 1
            rows.append(np.stack([source, target, np.where(alone, -1, first + source * len(matrix) + target)], axis=1))
            first += matrix.size
        return starts_of([len(arcs) for arcs in rows]), np.concatenate(rows)

    def can_be_skipped(self, unit: str) -> bool:
        """Whether the unit has an arc from its entry to its exit: a tee model, in HTK's words."""
        return bool(self.matrices[self.matrix[self.number[unit]]][0, -1])

    def updated(self, counts: np.ndarray, min_occupancy: float) -> "Topology":
        """Re-estimated from the count of each transition. A row that was hardly used stays as it is."""
        matrices, first = [], 0
        for old in self.matrices:
            seen = counts[first : first + old.size].reshape(old.shape)
            total = seen.sum(axis=1, keepdims=True)
            new = np.maximum(seen, TRANSITION_FLOOR * total) * (old > 0)
            enough = (total > 0) & (total >= min_occupancy)
            matrices.append(np.divide(new, new.sum(axis=1, keepdims=True), out=old.copy(), where=enough))
            first += old.size
        return replace(self, matrices=tuple(matrices))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        sizes = np.array([len(matrix) for matrix in self.matrices])
        arrays = {"matrix": self.matrix, "sizes": sizes, "probabilities": self.probabilities}
        return {"units": self.units, "silence": self.silence.stored()}, arrays

    @staticmethod
    def restore(header: Mapping[str, Any], arrays: Arrays) -> "Topology":
        sizes = indices(arrays["sizes"], 3, 10_000, "matrix sizes")
        parts = np.split(arrays["probabilities"].astype(float), starts_of(sizes**2)[1:-1])
        matrices = tuple(values.reshape(size, size) for values, size in zip(parts, sizes, strict=True))
        for matrix in matrices:
            require(matrix_problem(matrix) is None, f"a transition matrix {matrix_problem(matrix)}")
        units, silence = tuple(header["units"]), Silence.restore(header["silence"])
        require(arrays["matrix"].shape == (len(units),) and set(silence.units) <= set(units), "the units do not fit")
        return Topology(units, indices(arrays["matrix"], 0, len(matrices), "matrices"), matrices, silence)


def matrix_problem(matrix: np.ndarray) -> str | None:
    """What keeps this from being a unit's transition matrix, if anything."""
    if matrix.ndim != 2 or len(matrix) < 3 or matrix.shape[0] != matrix.shape[1]:
        return "must be square, with a row for the entry, each state and the exit"
    if not (matrix >= 0).all() or not np.allclose(matrix[:-1].sum(axis=1), 1, atol=1e-3, rtol=0):
        return "must have rows of probabilities that sum to 1"
    if matrix[:, 0].any() or matrix[-1].any():
        return "must have no arc into the entry or out of the exit"
    reached = matrix[0] > 0
    while (further := reached | (matrix[reached] > 0).any(axis=0)).sum() > reached.sum():
        reached = further
    return None if reached[-1] else "must have a way from the entry to the exit"
