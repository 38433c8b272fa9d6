"""The graph that training and search run on, and the last step of compiling it: from arcs of HMMs to states."""

from dataclasses import dataclass

import numpy as np

from asrkit.base.arrays import ints, starts_of, unfold
from asrkit.base.errors import AsrkitError
from asrkit.graph.arcs import FIXED, LANGUAGE, NOTHING, WORDS, Arcs, Builder, Draft
from asrkit.graph.context import Hmms, in_context
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.spelling import spell_out
from asrkit.graph.topology import Topology
from asrkit.graph.tying import Tying
from asrkit.graph.words import WordGraph
from asrkit.kernels.network import Network, group, topological_order

_BYPASS_ROUNDS = 6


@dataclass(frozen=True)
class Graph:
    """The first len(state) nodes each consume a frame on being entered. The rest are null, in topological order.

    An arc's item is its transition. A null node's label marks the end of a word or of a silence. A graph holds no
    transition probabilities, so it outlives a pass of training.
    """

    words: tuple[str, ...]
    arcs: Arcs
    labels: np.ndarray  # (nodes)
    starts: np.ndarray  # (parts)
    finals: np.ndarray
    state: np.ndarray  # (emitting nodes): the tied state
    unit: np.ndarray
    position: np.ndarray  # within the unit, from 0; node - position is the same throughout one instance of a unit

    def weights(self, topology: Topology, lm_weight: float = 1.0, word_penalty: float = 0.0) -> np.ndarray:
        """(arcs): log weights."""
        parts = self.arcs.weights
        total = (
            parts[:, FIXED] + np.float32(lm_weight) * parts[:, LANGUAGE] + np.float32(word_penalty) * parts[:, WORDS]
        )
        return total + topology.log_probabilities.astype(np.float32)[self.arcs.item]

    def network(self, topology: Topology, lm_weight: float = 1.0, word_penalty: float = 0.0) -> Network:
        """The graph with these weights, packed for the kernels."""
        labelled = (self.labels[len(self.state) :] != NOTHING).view(np.uint8)
        weights = self.weights(topology, lm_weight, word_penalty)
        return Network(self.state, labelled, self.arcs.source, self.arcs.target, weights)

    def fewest_frames(self, part: int) -> float:
        """The length of a part's shortest path that has any frames; inf if there is none."""
        first, order = group(self.arcs.source, len(self.labels))
        bounds, targets = first.tolist(), self.arcs.target[order].tolist()
        seen: set[int] = set()
        layer, frames = [int(self.starts[part])], 0
        while layer:
            later: list[int] = []
            for node in layer:  # the list grows by the null nodes that it leads to
                if node == self.finals[part] and frames:
                    return frames
                for target in targets[bounds[node] : bounds[node + 1]]:
                    if target not in seen:
                        seen.add(target)
                        (later if target < len(self.state) else layer).append(target)
            if not frames:
                seen = set(later)
            layer, frames = later, frames + 1
        return np.inf


def compile_graph(words: WordGraph, lexicon: Lexicon, topology: Topology, tying: Tying, pauses: bool = True) -> Graph:
    """Every word must be an entry of the lexicon. Without `pauses`, silence falls only at the edges."""
    draft, hmms = in_context(spell_out(words, lexicon, topology, pauses), tying)
    hmm = draft.arcs.item[draft.arcs.item != NOTHING]
    instance, position = unfold(np.diff(hmms.first)[hmm])
    state = hmms.states[hmms.first[hmm[instance]] + position]
    arcs, labels, starts, finals = _ordered(_bypassed(_with_states(draft, hmms, topology), len(state)), len(state))
    return Graph(words.words, arcs, labels, starts, finals, ints(state), ints(hmms.unit[hmm[instance]]), ints(position))


def _with_states(draft: Draft, hmms: Hmms, topology: Topology) -> Draft:
    """Replace each arc that carries an HMM by that HMM's states and transitions."""
    plain, carrying = draft.arcs.take(draft.arcs.item == NOTHING), draft.arcs.take(draft.arcs.item != NOTHING)
    unit = hmms.unit[carrying.item]
    sizes, matrix = topology.sizes[unit], topology.matrix[unit]
    build, first = Builder(), starts_of(sizes)
    build.nodes(first[-1])
    nulls = build.nodes(len(draft.labels), draft.labels)
    build.connect(nulls[plain.source], nulls[plain.target], weights=plain.weights)

    arc_starts, rows = topology.arcs
    instance, which = unfold(np.diff(arc_starts)[matrix])
    source, target, transition = rows[arc_starts[matrix[instance]] + which].T
    entering, leaving = source == 0, target > sizes[instance]
    build.connect(
        np.where(entering, nulls[carrying.source[instance]], first[instance] + source - 1),
        np.where(leaving, nulls[carrying.target[instance]], first[instance] + target - 1),
        transition,
        weights=carrying.weights.take(instance, axis=0) * entering[:, None],
    )
    return build.finish(nulls[draft.starts], nulls[draft.finals])


def _bypassed(draft: Draft, emitting: int) -> Draft:
    """Join the arcs across each unlabelled null node where that adds no arc, and no arc gets two transitions."""
    arcs, size = draft.arcs, len(draft.labels)
    plain = draft.labels == NOTHING
    plain[:emitting] = plain[draft.starts] = plain[draft.finals] = False
    # Of two neighbours only one can go in a round. A scrambled order lets a third of any chain go each time.
    rank = np.arange(size, dtype=np.uint32) * np.uint32(2654435761)
    # Native integers are not converted each time that they index an array.
    arcs = arcs._replace(source=arcs.source.astype(np.intp), target=arcs.target.astype(np.intp))
    # Most arcs join two nodes that stay, and need not be looked at again.
    near = plain[arcs.source] | plain[arcs.target]
    settled, arcs = arcs.take(~near), arcs.take(near)
    for _ in range(_BYPASS_ROUNDS):
        entering, leaving = np.bincount(arcs.target, minlength=size), np.bincount(arcs.source, minlength=size)
        counted_in, counted_out = np.zeros((2, size), bool)
        counted = arcs.item != NOTHING
        counted_in[arcs.target[counted]] = counted_out[arcs.source[counted]] = True
        going = plain & (entering * leaving <= entering + leaving) & (entering + leaving > 0)
        going &= ~(counted_in & counted_out)
        both = going[arcs.source] & going[arcs.target]
        source, target = arcs.source[both], arcs.target[both]
        going[np.where(rank[source] < rank[target], source, target)] = False
        if not going.any():
            break

        into, out_of = going[arcs.target], going[arcs.source]
        outgoing = np.flatnonzero(out_of)
        first, order = group(ints(arcs.source[outgoing]), size)
        incoming = np.flatnonzero(into)
        pair, which = unfold(leaving[arcs.target[incoming]])
        before = arcs.take(incoming[pair])
        after = arcs.take(outgoing[order[first[before.target] + which]])
        joined = Arcs(before.source, after.target, np.maximum(before.item, after.item), before.weights + after.weights)
        arcs = Arcs.join([arcs.take(np.flatnonzero(~(into | out_of))), joined])
    arcs = Arcs.join([settled, arcs])
    return draft._replace(arcs=arcs._replace(source=ints(arcs.source), target=ints(arcs.target)))


def _ordered(draft: Draft, emitting: int) -> Draft:
    """Drop the null nodes that have no arcs, and number the rest so that arcs between them rise."""
    arcs, size = draft.arcs, len(draft.labels)
    between = np.flatnonzero((arcs.source >= emitting) & (arcs.target >= emitting))
    # The last arc's target is numbered first, and the first node wins a tie: of homophones, the one that sorts first.
    between = between[np.argsort(-arcs.target[between], kind="stable")]
    first, order = group(arcs.source[between] - emitting, size - emitting)
    nulls = topological_order(size - emitting, first, arcs.target[between][order] - emitting) + emitting
    if len(nulls) < size - emitting:
        raise AsrkitError(
            "the words can loop without consuming a frame",
            cure="Look for a grammar loop with no word in it, or for a word whose units can all be skipped.",
        )
    used = np.zeros(size, bool)
    used[arcs.source] = used[arcs.target] = used[draft.starts] = used[draft.finals] = True
    kept = np.concatenate([np.arange(emitting), nulls[used[nulls]]])
    new = np.zeros(size, np.int32)
    new[kept] = np.arange(len(kept))
    arcs = arcs._replace(source=new[arcs.source], target=new[arcs.target])
    return Draft(arcs, draft.labels[kept], new[draft.starts], new[draft.finals])
