"""From a grammar as it was written to a word graph with the same strings and the same best weight for each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.word_network import Arc, WordNetwork, require_size
from asrkit.graph.words import WordGraph

_START, _END = 0, 1


def grammar_graph(network: WordNetwork, names: Mapping[str, str | None], path: Path) -> WordGraph:
    """`names` gives each word its name in the graph, or None if its arcs are to have no word."""
    arcs = _useful([(s, t, word and names[word], weight) for s, t, word, weight in network.arcs if weight > -np.inf])
    if not any(word for _, _, word, _ in arcs):
        raise AsrkitError("no path from the grammar's start to its end holds a word", path)
    best: dict[tuple[int, int, str | None], float] = {}
    for source, target, word, weight in _contracted(_without_empty_cycles(arcs, network.states, path)):
        best[source, target, word] = max(weight, best.get((source, target, word), weight))
    number = {state: index for index, state in enumerate(sorted({state for key in best for state in key[:2]}))}
    rows = [(number[source], number[target], word, weight) for (source, target, word), weight in best.items()]
    return WordGraph.of("grammar", rows, number[_START], {number[_END]: 0.0})


def _following(pairs: Iterable[tuple[int, int]]) -> defaultdict[int, list[int]]:
    following = defaultdict(list)
    for source, target in pairs:
        following[source].append(target)
    return following


def _visit(start: int, following: Mapping[int, list[int]], seen: set[int]) -> list[int]:
    """The states that can be reached and were not yet `seen`, each listed when a depth-first search leaves it."""
    if start in seen:
        return []
    seen.add(start)
    left, stack = [], [(start, iter(following[start]))]
    while stack:
        state = next((state for state in stack[-1][1] if state not in seen), None)
        if state is None:
            left.append(stack.pop()[0])
        else:
            seen.add(state)
            stack.append((state, iter(following[state])))
    return left


def _useful(arcs: Sequence[Arc]) -> list[Arc]:
    """Those on a path from the start to the end."""
    reached = set(_visit(_START, _following((arc[0], arc[1]) for arc in arcs), set()))
    ending = set(_visit(_END, _following((arc[1], arc[0]) for arc in arcs), set()))
    return [arc for arc in arcs if arc[0] in reached and arc[1] in ending]


def _without_empty_cycles(arcs: Sequence[Arc], states: int, path: Path) -> list[Arc]:
    """States that reach each other without a word become one if that costs nothing.

    Otherwise each gets a twin from which its arcs leave, and the best way from each state to each twin is one arc.
    """
    empty = [(source, target) for source, target, word, _ in arcs if word is None]
    forward, backward, seen = _following(empty), _following(pair[::-1] for pair in empty), set[int]()
    order = [state for source, _ in empty for state in _visit(source, forward, seen)]
    seen.clear()
    # Kosaraju's algorithm: each search against the arcs finds one strongly connected component.
    members = {root: _visit(root, backward, seen) for root in reversed(order)}
    component = {state: root for root, group in members.items() for state in group}

    inside: defaultdict[int, list[Arc]] = defaultdict(list)
    outside: list[Arc] = []
    for arc in arcs:
        (inside[component[arc[0]]] if arc[2] is None and component[arc[0]] == component[arc[1]] else outside).append(
            arc
        )
    entries, exits, crossings = {}, {}, list[Arc]()
    for root, cycle in inside.items():
        group = members[root]
        if not any(arc[3] for arc in cycle):
            entries.update(dict.fromkeys(group, root))
            exits.update(dict.fromkeys(group, root))
            continue
        require_size(len(crossings) + len(group) ** 2, Place(path))
        exits.update({state: states + state for state in group})
        for source, row in zip(group, _best_ways(group, cycle, path).tolist(), strict=True):
            crossings += [(source, exits[target], None, weight) for target, weight in zip(group, row, strict=True)]
    return [(exits.get(s, s), entries.get(t, t), word, weight) for s, t, word, weight in outside] + crossings


def _best_ways(states: Sequence[int], arcs: Iterable[Arc], path: Path) -> np.ndarray:
    """(states, states): the best weight from each to each, by Floyd and Warshall's algorithm."""
    index = {state: number for number, state in enumerate(states)}
    best = np.where(np.eye(len(states)), 0, -np.inf)
    for source, target, _, weight in arcs:
        best[index[source], index[target]] = max(weight, best[index[source], index[target]])
    for through in range(len(states)):
        best = np.maximum(best, best[:, through, None] + best[through])
        if best.diagonal().max() > 1e-9:
            raise AsrkitError(
                "a loop with no word in it has a positive weight, so no path is the best",
                path,
                cure="Weights are log probabilities. If they are plain probabilities, put base=0 in the header.",
            )
    return best


def _contracted(arcs: Sequence[Arc]) -> list[Arc]:
    """Skip each state whose only way out, or only way in, has no word.

    Words that then end in one state share the silence after them, and those that start in one share a prefix tree.
    """
    for _ in ("as they run", "turned round"):
        leaving = defaultdict(list)
        for arc in arcs:
            leaving[arc[0]].append(arc)
        onward = {
            state: (ways[0][1], ways[0][3])
            for state, ways in leaving.items()
            if len(ways) == 1 and ways[0][2] is None and state not in (_START, _END)
        }
        following, seen = _following((state, target) for state, (target, _) in onward.items()), set[int]()
        for state in [state for first in onward for state in _visit(first, following, seen) if state in onward]:
            target, weight = onward[state]
            further, more = onward.get(target, (target, 0.0))
            onward[state] = further, weight + more
        arcs = [
            (further, source, word, weight + more)
            for source, target, word, weight in arcs
            if source not in onward
            for further, more in [onward.get(target, (target, 0.0))]
        ]
    return list(arcs)
