"""A graph with its gaps spelt out, so that any kernel can run on it: the static expansion of the paper's section 5.

Each layer is a copy of the graph. A gap runs through *ghosts*, copies that consume no frame, with one for each number
of frames missed so far. Summing over the paths through k ghosts gives A^(k + 1), and since their arcs keep their
transitions and their words, those are counted and output as any others are.

A sum over all paths needs no ghosts. It takes the same transitions as `Terms`, and csrc/gap_links.pyx finds the powers.
"""

from typing import NamedTuple

import numpy as np

from asrkit.base.arrays import ints
from asrkit.base.errors import AsrkitError
from asrkit.graph.arcs import FIXED, NOTHING, Arcs, Builder
from asrkit.graph.compile import Graph
from asrkit.graph.gaps import Gaps

MISSING = -3  # the label of a node that stands for a missing frame
MOST_ARCS = 40_000_000
EDGE = -1  # as a term's source layer, the start; as its target layer, the final node


class Unrolled(NamedTuple):
    graph: Graph
    origin: np.ndarray  # (nodes): the node that each is a copy of
    move: np.ndarray  # (arcs): an index into the flattened Gaps.moves, or NOTHING

    def move_counts(self, arc_counts: np.ndarray, gaps: Gaps) -> np.ndarray:
        """The count of each of Gaps.moves."""
        counts = np.bincount(self.move + 1, arc_counts, gaps.moves.size + 1)[1:]
        # The first arcs are those from the starts, and the way into the first frame is no move.
        counts[0] = max(counts[0] - arc_counts[: len(self.graph.starts)].sum(), 0)
        return counts.reshape(gaps.moves.shape)


class Terms(NamedTuple):
    """The transitions from one layer to another are the sum of their terms, each exp(weight) A^exponent."""

    source: np.ndarray  # (terms), in order of source and then of target
    target: np.ndarray
    exponent: np.ndarray
    weight: np.ndarray
    move: np.ndarray  # an index into the flattened Gaps.moves, or NOTHING
    gate: int  # the layer of the restricted form's gates, or NOTHING

    def move_counts(self, counts: np.ndarray, gaps: Gaps) -> np.ndarray:
        """The count of each of Gaps.moves, from counts that end with those of the terms."""
        return np.bincount(self.move + 1, counts[-len(self.move) :], gaps.moves.size + 1)[1:].reshape(gaps.moves.shape)


def terms_of(graph: Graph, gaps: Gaps) -> Terms:
    """The transitions of the unrolled graph. Their links grow as its arcs do, so they have the same limit."""
    moves = gaps.moves
    _require_room(graph, moves)
    gate = 1 if gaps.form == "restricted" else NOTHING
    rows = [(EDGE, layer, 1, NOTHING) for layer in (EDGE, 0)] + [
        (layer, EDGE, 1, NOTHING) for layer in range(len(moves))
    ]
    for move in np.flatnonzero(moves).tolist():
        layer, missed = divmod(move, moves.shape[1])
        if missed and gate != NOTHING:
            rows += [(gate, target, missed, move) for target in (EDGE, 0)]
        else:
            rows.append((layer, gaps.landing(layer, missed) if missed else layer, missed + 1, move))
    if gate != NOTHING:
        rows += [(source, gate, 1, NOTHING) for source in (EDGE, 0)]
    source, target, exponent, numbers = map(ints, np.transpose(sorted(rows)))
    return Terms(source, target, exponent, np.log(np.append(moves, 1)[numbers]), numbers, gate)


def unrolled(graph: Graph, gaps: Gaps, states: int) -> Unrolled:
    """In the restricted form the first ghost of a gap does emit, in the further tied state numbered `states`. The
    scorer must then have a frame at each gap, which that state alone accepts.
    """
    _require_room(graph, gaps.moves)
    with np.errstate(divide="ignore"):
        moves, deepest = np.log(gaps.moves), _deepest(gaps.moves)
    emitting, gated, build = len(graph.state), gaps.form == "restricted", _Copies(graph)
    frames, nulls = np.arange(emitting), np.arange(emitting, len(graph.labels))
    heard = [build.copy(frames) for _ in moves]
    gates = build.copy(frames[: emitting * gated], MISSING)
    starts = build.copy(graph.starts)
    layers = [np.concatenate([nodes, build.copy(nulls)]) for nodes in heard]
    build.join(starts, layers[0][graph.starts], -moves[0, 0])
    endings = [(layer, 0.0, NOTHING) for layer in layers]

    for delay, layer in enumerate(layers):
        build.null_arcs(layer)
        build.frame_arcs(layer, layer, moves[delay, 0], delay * moves.shape[1])
        if not deepest[delay]:
            continue
        # The way into a gap has null nodes of its own, which the start does not reach unless a gap may come first.
        ghost = np.concatenate([heard[delay], build.copy(nulls)])
        build.null_arcs(ghost)
        if gated:
            build.join(starts, ghost[graph.starts])
        for missed in range(1, deepest[delay] + 1):
            unheard = gates if gated and missed == 1 else build.copy(frames, MISSING)
            earlier, ghost = ghost, np.concatenate([unheard, build.copy(nulls)])
            move = moves[delay, missed], delay * moves.shape[1] + missed
            build.frame_arcs(earlier, ghost)
            build.null_arcs(ghost)
            build.frame_arcs(ghost, layers[gaps.landing(delay, missed)], *move)
            endings += [(ghost, *move)] * gated
    finals = build.copy(graph.finals)
    for nodes, weight, number in endings:
        build.join(nodes[graph.finals], finals, weight, number)

    draft, origin = build.finish(ints(starts), ints(finals)), np.concatenate(build.origins)
    copied = origin[: emitting * len(layers) + len(gates)]
    state = graph.state[copied]
    state[emitting * len(layers) :] = states
    whole = Graph(graph.words, *draft, state, graph.unit[copied], graph.position[copied])
    return Unrolled(whole, origin, np.concatenate(build.moves))


def _deepest(moves: np.ndarray) -> list[int]:
    """The most frames that may be missed in each layer."""
    return [int(np.flatnonzero(row)[-1]) for row in moves]


def _require_room(graph: Graph, moves: np.ndarray) -> None:
    arcs = 2 * len(graph.arcs.source) * (len(moves) + sum(_deepest(moves)))
    if arcs > MOST_ARCS:
        raise AsrkitError(
            f"with its gaps spelt out the graph would have about {arcs:,} arcs, and the limit is {MOST_ARCS:,}",
            cure="Training, N-best lists and scenes need that. Lower --max-step or --max-delay in `asrkit init gaps`, "
            "or use the form `skip`, which has one layer.",
        )


class _Copies(Builder):
    """Nodes are numbered as they are copied. A copy of the graph is an array of its nodes' new numbers."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.graph, into_frame = graph, graph.arcs.target < len(graph.state)
        self.into_frames, self.into_nulls = graph.arcs.take(into_frame), graph.arcs.take(~into_frame)
        self.origins: list[np.ndarray] = []
        self.moves: list[np.ndarray] = []

    def copy(self, nodes: np.ndarray, label: int | None = None) -> np.ndarray:
        self.origins.append(ints(nodes))
        return self.nodes(len(nodes), self.graph.labels[nodes] if label is None else label)

    def join(self, source: np.ndarray, target: np.ndarray, weight: float = 0, move: int = NOTHING) -> None:
        self.connect(source, target, fixed=weight)
        self.moves.append(np.full(len(source), move, np.int32))

    def null_arcs(self, copy: np.ndarray) -> None:
        self._copy_arcs(self.into_nulls, copy, copy, 0, NOTHING)

    def frame_arcs(self, source: np.ndarray, target: np.ndarray, weight: float = 0, move: int = NOTHING) -> None:
        """The arcs into emitting nodes, from one copy to another."""
        self._copy_arcs(self.into_frames, source, target, weight, move)

    def _copy_arcs(self, arcs: Arcs, source: np.ndarray, target: np.ndarray, weight: float, move: int) -> None:
        weights = arcs.weights.copy()
        weights[:, FIXED] += weight
        self.connect(source[arcs.source], target[arcs.target], arcs.item, weights=weights)
        self.moves.append(np.full(len(weights), move, np.int32))
