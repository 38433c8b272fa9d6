"""Which tied state a unit's state uses between given neighbours: a decision tree for each."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from asrkit.base.arrays import starts_of
from asrkit.formats.archive import Arrays, indices, require

Context = Literal["none", "word", "cross"]
LEFT, RIGHT = 0, 1


@dataclass(frozen=True)
class Tying:
    """A link is the index of a question or, if negative, the tied state `~link`. A question's children follow it.

    A neighbour is a unit, or `boundary`: the edge of the utterance and, if `context` is "word", that of a word.
    """

    context: Context
    first: np.ndarray  # (units + 1): unit u's states have the trees roots[first[u]:first[u + 1]]
    roots: np.ndarray  # links
    side: np.ndarray  # (questions): LEFT or RIGHT
    members: np.ndarray  # (questions, units + 1) bool: the neighbours for which the answer is yes
    children: np.ndarray  # (questions, 2) links: for no, and for yes
    transparent: np.ndarray  # (units) bool: units that neighbours see through, such as a short pause

    @staticmethod
    def without_context(sizes: np.ndarray, states: np.ndarray) -> "Tying":
        """Units of these sizes whose states, in order, use these tied states."""
        none, units = np.zeros(0, np.int64), len(sizes)
        members = np.zeros((0, units + 1), bool)
        return Tying("none", starts_of(sizes), ~states, none, members, none.reshape(0, 2), np.zeros(units, bool))

    @property
    def boundary(self) -> int:
        return len(self.transparent)

    def states(self, left: np.ndarray, unit: np.ndarray, right: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The tied state for each row. Positions count from 0."""
        link = self.roots[self.first[unit] + position]
        while len(asking := np.flatnonzero(link >= 0)):
            question = link[asking]
            neighbour = np.where(self.side[question] == LEFT, left[asking], right[asking])
            link[asking] = self.children[question, self.members[question, neighbour].astype(np.int64)]
        return ~link

    def leaves(self, unit: int) -> list[int]:
        """The tied states that a unit uses, in any context."""
        links, found = self.roots[self.first[unit] : self.first[unit + 1]].tolist()[::-1], []
        while links:
            if (link := links.pop()) < 0:
                found.append(~link)
            else:
                links += self.children[link].tolist()
        return list(dict.fromkeys(found))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"context": self.context}, {f.name: getattr(self, f.name) for f in fields(self) if f.name != "context"}

    @staticmethod
    def restore(header: Mapping[str, Any], arrays: Arrays, sizes: np.ndarray, states: int) -> "Tying":
        """For units of these sizes and a density of that many states."""
        tying = Tying(header["context"], **arrays)
        questions, units = len(tying.side), len(sizes)
        shapes = [array.shape for array in (tying.roots, tying.members, tying.children, tying.transparent)]
        require(shapes == [(sizes.sum(),), (questions, units + 1), (questions, 2), (units,)], "the trees do not fit")
        require(np.array_equal(tying.first, starts_of(sizes)), "the trees do not fit the units")
        require(tying.context in ("none", "word", "cross"), "the kind of context is unknown")
        for links in (tying.roots, tying.children):
            indices(links, -states, questions, "tied states")
        require(((tying.children < 0) | (tying.children > np.arange(questions)[:, None])).all(), "a tree has a cycle")
        return tying
