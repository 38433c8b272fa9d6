"""The speech scene decision tree: section 3 of Zhao and Juang, "Modeling heterogeneous data sources for speech
recognition using synchronous hidden Markov models".

A *condition* is one combination of tag values, and its data are its counts of each Gaussian. With the Gaussians held
still, what a split gains in log likelihood is the fall in the count-weighted entropy of the mixture weights.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.synchronous import Branch

# A tag with up to this many values in a node is asked about every subset of them; with more, about each alone.
_MOST_FOR_SUBSETS = 8
# The tag for what `cluster conditions` finds.
FOUND = "condition"
# The tags whose numbers are only names.
_UNORDERED = ("speaker", FOUND)


class Conditions(NamedTuple):
    """State s owns the components first[s]:first[s + 1]."""

    tags: tuple[str, ...]
    values: Sequence[tuple[str, ...]]  # (conditions, tags)
    counts: np.ndarray  # (conditions, components)
    first: np.ndarray  # (states + 1)

    def seen(self, members: Sequence[int], tag: int) -> list[str]:
        """A tag's values among some conditions: numbers in rising order, and then words."""
        return sorted({self.values[member][tag] for member in members}, key=lambda value: (_number(value), value))

    def name(self, members: Sequence[int]) -> str:
        """Such as `gender=f snr=5,10`. A tag is left out if all its values occur."""
        everyone = range(len(self.values))
        narrowed = [tag for tag in range(len(self.tags)) if self.seen(members, tag) != self.seen(everyone, tag)]
        return " ".join(f"{self.tags[tag]}={','.join(self.seen(members, tag))}" for tag in narrowed) or "all"


class Split(NamedTuple):
    gain: float
    tag: int
    yes: list[int]
    no: list[int]


@dataclass
class Node:
    """Unless it is a leaf, it was the `order`th to be split, into the children for yes and for no."""

    members: list[int]
    split: Split | None
    order: int = 0
    children: list["Node"] = field(default_factory=list)

    def leaves(self) -> list["Node"]:
        return [node for node, _ in self.walk() if not node.children]

    def walk(self) -> Iterator[tuple["Node", int]]:
        """Each node with its depth, parents first."""
        waiting = [(self, 0)]
        while waiting:
            yield (item := waiting.pop())
            waiting += [(child, item[1] + 1) for child in reversed(item[0].children)]


def log_likelihood(counts: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Of counts (..., components) under their own best weights: minus their weighted entropy, over all states."""
    return _x_log_x(counts).sum(axis=-1) - _x_log_x(np.add.reduceat(counts, first[:-1], axis=-1)).sum(axis=-1)


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, 1e-300))


def _number(value: str) -> float:
    """A word, such as the SNR `clean`, lies beyond all numbers."""
    try:
        return number if math.isfinite(number := float(value)) else math.inf
    except ValueError:
        return math.inf


def _questions(values: list[str], ordered: bool) -> Iterator[Sequence[str]]:
    """The sets of a tag's values to ask about. Numbers that are ordered are only cut into the lower and the higher."""
    numbers = sum(_number(value) < math.inf for value in values)
    if ordered and numbers > 1:
        yield from (values[:end] for end in range(1, min(numbers + 1, len(values))))
        yield from ([value] for value in values[numbers:])
    elif len(values) > _MOST_FOR_SUBSETS:
        yield from ([value] for value in values)
    else:
        for size in range(1, len(values)):
            yield from itertools.combinations(values[:-1], size)


def _best_split(conditions: Conditions, members: list[int]) -> Split | None:
    counts, best = conditions.counts[members], None
    whole = log_likelihood(counts.sum(axis=0), conditions.first)
    for tag in range(len(conditions.tags)):
        for asked in _questions(conditions.seen(members, tag), ordered=conditions.tags[tag] not in _UNORDERED):
            yes = np.array([conditions.values[member][tag] in asked for member in members])
            halves = np.stack([counts[yes].sum(axis=0), counts[~yes].sum(axis=0)])
            gain = max(float(log_likelihood(halves, conditions.first).sum() - whole), 0.0)
            if best is None or gain > best.gain:
                best = Split(gain, tag, np.compress(yes, members).tolist(), np.compress(~yes, members).tolist())
    return best


def grow_tree(conditions: Conditions, scenes: int | None = None, threshold: float = 0.0) -> Node:
    """Make the best split of any leaf, until there are that many scenes or it would gain less than the threshold."""
    everyone = list(range(len(conditions.values)))
    leaves = [root := Node(everyone, _best_split(conditions, everyone))]
    while len(leaves) < (scenes or math.inf):
        node = max(leaves, key=lambda leaf: leaf.split.gain if leaf.split else -1)
        if node.split is None or node.split.gain < threshold:
            break
        node.order = len(leaves)
        node.children = [Node(half, _best_split(conditions, half)) for half in (node.split.yes, node.split.no)]
        leaves = [leaf for leaf in leaves if leaf is not node] + node.children
    return root


def branches(root: Node, conditions: Conditions) -> tuple[Branch, ...]:
    """The tree as a model keeps it."""
    found, answers = [], {id(root): "all"}
    for node, depth in root.walk():
        gain = 0.0
        if node.children and node.split:
            gain, tag = node.split.gain, node.split.tag
            for child in node.children:
                answers[id(child)] = f"{conditions.tags[tag]}={','.join(conditions.seen(child.members, tag))}"
        found.append(Branch(depth, answers[id(node)], float(conditions.counts[node.members].sum()), node.order, gain))
    return tuple(found)


def tie_substates(root: Node, counts: np.ndarray, first: np.ndarray, threshold: float, least: float) -> np.ndarray:
    """(scenes, states): the first scene that each is tied to, where counts (scenes, components) are the tree's leaves'.

    Each state trims its own copy of the tree from the bottom. Sibling leaves merge if that loses less than the
    threshold, or if either has fewer than `least` frames. A leaf with too few frames that is left dangling beside a
    subtree then joins whichever leaf loses least by it.
    """
    substates = np.zeros((len(counts), len(first) - 1), np.int32)
    for state, (start, end) in enumerate(itertools.pairwise(first)):
        for group in _trimmed(root, counts[:, start:end], threshold, least):
            substates[group, state] = min(group)
    return substates


def _trimmed(root: Node, counts: np.ndarray, threshold: float, least: float) -> list[list[int]]:
    """The groups of scenes that share a substate, given one state's counts."""

    def frames(group: list[int]) -> float:
        return float(counts[group].sum())

    def loss(one: list[int], other: list[int]) -> float:
        parts = np.stack([counts[group].sum(axis=0) for group in (one, other, one + other)])
        return float(log_likelihood(parts, np.array([0, counts.shape[1]])) @ [1, 1, -1])

    below = {id(leaf): [[scene]] for scene, leaf in enumerate(root.leaves())}
    for node, _ in reversed(list(root.walk())):
        if node.children:
            groups = [group for child in node.children for group in below[id(child)]]
            merging = len(groups) == 2 and (min(map(frames, groups)) < least or loss(*groups) < threshold)
            below[id(node)] = [groups[0] + groups[1]] if merging else groups

    groups = below[id(root)]
    while len(groups) > 1 and frames(dangling := min(groups, key=frames)) < least:
        groups.remove(dangling)
        groups[int(np.argmin([loss(group, dangling) for group in groups]))].extend(dangling)
    return groups
