"""The second step of compilation: from arcs of units to arcs of HMMs, which depend on the neighbouring units.

Each node is split by the unit that was said last and the one that will be said next. An arc then has a copy for each
pair of neighbours, and the copies that the trees give the same tied states are merged again.
"""

from typing import NamedTuple

import numpy as np

from asrkit.base.arrays import number, starts_of, unfold
from asrkit.graph.arcs import NOTHING, Builder, Draft
from asrkit.graph.tying import Tying


class Hmms(NamedTuple):
    """HMM h is the unit unit[h] with the tied states states[first[h]:first[h + 1]]."""

    unit: np.ndarray
    first: np.ndarray
    states: np.ndarray


class _Neighbours:
    """The units that can stand on one side of each node."""

    def __init__(self, possible: np.ndarray, barrier: np.ndarray) -> None:
        self.count = possible.sum(axis=1)
        self._first, self._units = starts_of(self.count), np.nonzero(possible)[1]
        # A barrier forgets its neighbours: whichever unit arrives, there is one copy of the node.
        self.rank = np.cumsum(possible, axis=1, dtype=np.int32) - 1
        self.rank[barrier] = 0

    def unit(self, node: np.ndarray, rank: np.ndarray) -> np.ndarray:
        return self._units[self._first[node] + rank]


def in_context(draft: Draft, tying: Tying) -> tuple[Draft, Hmms]:
    """The same paths and weights, with an index into the HMMs as each arc's item."""
    if tying.context == "none":
        return draft, Hmms(np.arange(tying.boundary), tying.first, ~tying.roots)

    arcs = draft.arcs
    barrier = (draft.labels != NOTHING) & (tying.context == "word")
    barrier[draft.starts] = barrier[draft.finals] = True
    clear = np.append(tying.transparent, True)[arcs.item]
    directions = (arcs.source, arcs.target), (arcs.target, arcs.source)
    # With only the boundary on one side, nothing there asks about the other. So nodes between words are not split.
    for possible in [_spread(*ends, arcs.item, clear, barrier, tying.boundary) for ends in directions]:
        barrier = barrier | (possible[:, -1] & ~possible[:, :-1].any(axis=1))
    lefts, rights = (
        _Neighbours(_spread(*ends, arcs.item, clear, barrier, tying.boundary), barrier) for ends in directions
    )
    build, first = Builder(), starts_of(lefts.count * rights.count)
    build.nodes(first[-1], np.repeat(draft.labels, np.diff(first)))

    def copy_of(node: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return first[node] + lefts.rank[node, left] * rights.count[node] + rights.rank[node, right]

    arc, pair = unfold(lefts.count[arcs.source] * rights.count[arcs.target])
    source, target, unit, through = arcs.source[arc], arcs.target[arc], arcs.item[arc], clear[arc]
    left, right = lefts.unit(source, pair // rights.count[target]), rights.unit(target, pair % rights.count[target])
    source = copy_of(source, left, np.where(through, right, unit))
    target = copy_of(target, np.where(through, left, unit), right)

    empty = unit == NOTHING
    build.connect(source[empty], target[empty], weights=arcs.weights[arc[empty]])
    arc, source, target, left, unit, right = (column[~empty] for column in (arc, source, target, left, unit, right))
    hmm, hmms = _hmms(left, unit, right, tying)
    _add_merged(build, arc, source, target, hmm, arcs.weights)
    return build.finish(first[draft.starts], first[draft.finals]), hmms


def _spread(
    source: np.ndarray, target: np.ndarray, unit: np.ndarray, clear: np.ndarray, barrier: np.ndarray, boundary: int
) -> np.ndarray:
    """(nodes, units + 1) bool: the units that can be the last one said on a way to each node."""
    possible = np.zeros((len(barrier), -(-(boundary + 1) // 64) * 64), bool)
    possible[barrier, boundary] = True
    direct, passing = ~clear & ~barrier[target], clear & ~barrier[target]
    possible[target[direct], unit[direct]] = True
    bits, source, target = np.packbits(possible, axis=1).view(np.uint64), source[passing], target[passing]
    while (news := (bits[source] & ~bits[target]).any(axis=1)).any():
        np.bitwise_or.at(bits, target[news], bits[source[news]])
    return np.unpackbits(bits.view(np.uint8), axis=1, count=boundary + 1).view(bool)


def _hmms(left: np.ndarray, unit: np.ndarray, right: np.ndarray, tying: Tying) -> tuple[np.ndarray, Hmms]:
    """Each row's HMM, and the distinct HMMs."""
    base = tying.boundary + 1
    triphone, example = number((unit.astype(np.int64) * base + left) * base + right)
    left, unit, right = left[example], unit[example], right[example]
    sizes = np.diff(tying.first)[unit]
    row, position = unfold(sizes)
    states = np.full((sizes.max(initial=0), len(unit)), -1)
    states[position, row] = tying.states(left[row], unit[row], right[row], position)
    hmm, example = number(unit, *states)
    chosen = states[:, example].T
    return hmm[triphone], Hmms(unit[example], starts_of(sizes[example]), chosen[chosen >= 0])


def _add_merged(
    build: Builder, arc: np.ndarray, source: np.ndarray, target: np.ndarray, hmm: np.ndarray, weights: np.ndarray
) -> None:
    """One instance of an HMM serves all the sources from which it leads to the same set of targets."""
    fan, fan_row = number(arc, hmm, source)
    # A set of targets is known by the sum of their 64-bit hashes.
    mixed = (target.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(factor)
    signature = np.zeros(len(fan_row), np.uint64)
    np.add.at(signature, fan, mixed ^ (mixed >> np.uint64(29)))

    instance, leading_fan = number(arc[fan_row], hmm[fan_row], signature)
    entries, exits = build.nodes(len(leading_fan)), build.nodes(len(leading_fan))
    build.connect(source[fan_row], entries[instance], weights=weights[arc[fan_row]])
    build.connect(entries, exits, hmm[fan_row[leading_fan]])
    leading = leading_fan[instance[fan]] == fan
    build.connect(exits[instance[fan[leading]]], target[leading])
