"""Arrays of arcs, and the graph that each step of compilation builds from them."""

from typing import NamedTuple

import numpy as np

NOTHING = -1  # as an arc's item, and as a node's label
SILENCE = -2  # the label of a node at which a silence ends; at the end of a word, the label is the word's index
# The columns of an arc's weights. They are kept apart so that one graph serves every language weight and penalty.
LANGUAGE, WORDS, FIXED = range(3)


class Arcs(NamedTuple):
    """`item` is what an arc carries: a unit, an HMM or a transition, depending on the step."""

    source: np.ndarray
    target: np.ndarray
    item: np.ndarray
    weights: np.ndarray  # (arcs, 3) float32

    def take(self, chosen: np.ndarray) -> "Arcs":
        """By indices or by a mask. `take` copies rows several times faster than indexing does."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Arcs(*(column.take(rows, axis=0) for column in self))

    @staticmethod
    def join(parts: "list[Arcs]") -> "Arcs":
        return Arcs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Draft(NamedTuple):
    """A graph under compilation. Part p runs from node starts[p] to node finals[p]."""

    arcs: Arcs
    labels: np.ndarray  # (nodes)
    starts: np.ndarray
    finals: np.ndarray


class Builder:
    """Collects nodes and arcs, an array at a time."""

    def __init__(self) -> None:
        self._size = 0
        self._labels: list[np.ndarray] = []
        self._arcs: list[Arcs] = []

    def nodes(self, count: int, label: np.ndarray | int = NOTHING) -> np.ndarray:
        """The numbers of that many new nodes."""
        self._labels.append(np.full(count, label, np.int32))
        self._size += count
        return np.arange(self._size - count, self._size)

    def connect(
        self,
        source: np.ndarray,
        target: np.ndarray,
        item: np.ndarray | int = NOTHING,
        *,
        language: np.ndarray | float = 0,
        words: np.ndarray | int = 0,
        fixed: np.ndarray | float = 0,
        weights: np.ndarray | None = None,
    ) -> None:
        """An arc from each source to its target. The weights are given one by one, or all together."""
        if weights is None:
            weights = np.empty((len(source), 3), np.float32)
            weights[:, LANGUAGE], weights[:, WORDS], weights[:, FIXED] = language, words, fixed
        items = np.full(len(source), item, np.int32)
        self._arcs.append(Arcs(source.astype(np.int32), target.astype(np.int32), items, weights))

    def finish(self, starts: np.ndarray, finals: np.ndarray) -> Draft:
        return Draft(Arcs.join(self._arcs), np.concatenate(self._labels), starts, finals)
