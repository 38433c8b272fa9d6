"""The graph that training and search run on, and the last step of compiling it: from arcs of HMMs to states."""

from dataclasses import dataclass

import numpy as np

from asrkit.base.arrays import ints, starts_of, unfold
from asrkit.base.errors import AsrkitError
from asrkit.graph.arcs import FIXED, LANGUAGE, NOTHING, WORDS, Arcs, Builder, Draft
from asrkit.graph.context import Hmms, in_context
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.size import require_compilable
from asrkit.graph.spelling import spell_out
from asrkit.graph.topology import Topology
from asrkit.graph.tying import Tying
from asrkit.graph.words import WordGraph
from asrkit.kernels.bypass import bypassed
from asrkit.kernels.network import Network, group, topological_order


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
    require_compilable(words, lexicon, topology)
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
    build.nodes(len(draft.labels), draft.labels)
    emitting = int(first[-1])  # the draft's own nodes follow these
    build.connect(plain.source + emitting, plain.target + emitting, weights=plain.weights)

    arc_starts, rows = topology.arcs
    instance, which = unfold(np.diff(arc_starts)[matrix])
    source, target, transition = rows.T.take(arc_starts[matrix][instance] + which, axis=1)
    entering, leaving = np.flatnonzero(source == 0), np.flatnonzero(target > sizes[instance])
    before = first[instance] - 1
    source, target, weights = before + source, before + target, np.zeros((len(instance), 3), np.float32)
    source[entering] = carrying.source[instance[entering]] + emitting
    target[leaving] = carrying.target[instance[leaving]] + emitting
    weights[entering] = carrying.weights.take(instance[entering], axis=0)
    build.connect(source, target, transition, weights=weights)
    return build.finish(draft.starts + emitting, draft.finals + emitting)


def _bypassed(draft: Draft, emitting: int) -> Draft:
    """Join the arcs across each unlabelled null node where that adds no arc, and no arc gets two transitions."""
    plain = draft.labels == NOTHING
    plain[:emitting] = plain[draft.starts] = plain[draft.finals] = False
    return draft._replace(arcs=Arcs(*bypassed(*draft.arcs, plain.view(np.uint8))))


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
