"""Occupancies of nodes and arcs, given the frames.

After the forward pass, a node's occupancy is shared among the arcs into it in proportion to what each gave to its
alpha. That is the usual alpha-beta posterior, but it needs no second sum over the beam: work is done only where
occupancy is not negligible.

With scenes, the posterior is each scene's own, weighted by that scene's share of the likelihood. Only a few scenes have
any share. One multiplex search finds them, and the others are not visited.
"""

import numpy as np

from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.scorer import OneScene

from libc.math cimport INFINITY, exp, expf, isnan, log
from libc.stdint cimport int32_t
from libc.stdlib cimport free

from asrkit.kernels.network cimport Arc, Network, Node, reserve
from asrkit.kernels.scorer cimport LONGEST_WINDOW, SceneScorer, Scorer
from asrkit.kernels.trellis cimport Cell, Trellis

cdef double NEGLIGIBLE = 1e-7
# A scene is visited if it scores within this share of the beam of the best one, along the path that they share.
cdef double SCENE_BEAM = 0.1


cdef struct Visit:
    int32_t frame
    int32_t node
    float occupancy


cdef struct Share:
    double occupancy  # zero except at the nodes that the backward pass has just left
    double incoming  # the node's alpha before its own emission


cdef struct Held:
    int32_t node
    Share share


cdef inline double flow(Share* target, double arriving, bint viterbi) noexcept nogil:
    """The occupancy of an arc that brought `arriving` to its target."""
    if viterbi:
        # The best arc alone, and only the first of several that tie. The slack covers taking the emission off again.
        if arriving < target.incoming - 1e-6:
            return 0
        target.occupancy = 0
        return 1
    return target.occupancy * expf(arriving - target.incoming) if arriving - target.incoming > -25 else 0


cdef class Backward:
    cdef Trellis trellis
    cdef double[::1] counts
    cdef double[:, ::1] share_memory, held_memory
    cdef Visit* visits
    cdef Py_ssize_t visit_count, visit_room

    def __init__(self, Trellis trellis, double[::1] counts):
        self.trellis, self.counts = trellis, counts
        self.share_memory = np.zeros((trellis.network.size, 2))
        self.held_memory = np.empty((2 * trellis.network.size, 3))

    def __dealloc__(self):
        free(self.visits)

    cdef inline double gather(self, const Cell* cell, Share* shares, bint viterbi) noexcept nogil:
        """A cell's occupancy through its arcs other than the self-loop."""
        cdef const Node* node = &self.trellis.network.nodes[cell.node]
        cdef const Arc* arcs = self.trellis.network.arcs
        cdef double total = 0, part
        cdef int a
        for a in range(node.first, node.last):
            if shares[arcs[a].target].occupancy > 0:
                part = flow(&shares[arcs[a].target], cell.alpha + arcs[a].weight, viterbi)
                self.counts[self.trellis.network.arc_number[a]] += part
                total += part
        return total

    cdef bint run(self, int final, int first, int last) noexcept nogil:
        """Add the occupancies of the utterance that the trellis holds. Returns false if memory ran out."""
        cdef Share* shares = <Share*>&self.share_memory[0, 0]
        cdef Held* later = <Held*>&self.held_memory[0, 0]
        cdef Held* now = later + self.trellis.network.size
        cdef const Cell* cell
        cdef bint viterbi = self.trellis.viterbi
        cdef int t, i, later_count = 0, now_count
        cdef Py_ssize_t c
        cdef double occupancy, part, total

        for t in range(last - first, -1, -1):
            for c in range(self.trellis.columns[t + 1].first - 1, self.trellis.columns[t].nulls - 1, -1):
                cell = &self.trellis.cells[c]
                occupancy = 1 if cell.node == final and t == last - first else self.gather(cell, shares, viterbi)
                if occupancy > NEGLIGIBLE:
                    shares[cell.node] = Share(occupancy, cell.alpha)
                    later[later_count].node = cell.node
                    later_count += 1

            now_count, total = 0, 0
            for c in range(self.trellis.columns[t].first, self.trellis.columns[t].nulls):
                cell = &self.trellis.cells[c]
                occupancy = self.gather(cell, shares, viterbi)
                if shares[cell.node].occupancy > 0:
                    part = flow(&shares[cell.node], cell.alpha + self.trellis.network.nodes[cell.node].loop, viterbi)
                    if part > 0:
                        self.counts[self.trellis.network.loop_number[cell.node]] += part
                        occupancy += part
                if occupancy > NEGLIGIBLE:
                    now[now_count] = Held(cell.node, Share(occupancy, cell.alpha - cell.emission))
                    now_count += 1
                    total += occupancy

            for i in range(later_count):
                shares[later[i].node].occupancy = 0
            if not reserve(&self.visits, &self.visit_room, self.visit_count + now_count, sizeof(Visit)):
                return False
            for i in range(now_count):
                # Each frame is made to sum to one, so that rounding does not build up over a long utterance.
                now[i].share.occupancy /= total
                shares[now[i].node] = now[i].share
                self.visits[self.visit_count] = Visit(first + t - 1, now[i].node, now[i].share.occupancy)
                self.visit_count += 1
            now, later, later_count = later, now, now_count
        return True


cdef class Utterances:
    """Visits utterances one after another, and gathers their occupancies."""

    cdef Trellis trellis
    cdef Backward backward
    cdef object counts

    def __init__(self, Network network, Scorer scorer, bint viterbi, bint pruned):
        self.trellis, self.counts = Trellis(network, scorer, viterbi, pruned), np.zeros(network.arc_count)
        self.backward = Backward(self.trellis, self.counts)

    cdef double visit(self, int start, int final, int first, int last, double beam) except? 1 nogil:
        """An utterance's log likelihood. If that is -inf, it adds nothing."""
        cdef double total = self.trellis.forward(start, final, first, last, beam)
        if isnan(total) or total > -INFINITY and not self.backward.run(final, first, last):
            raise MemoryError
        return total


cdef class UtterancesInScenes(Utterances):
    """All scenes are equally likely beforehand, unless each utterance's is known."""

    cdef SceneScorer scorer
    cdef object multiplex
    cdef int known  # the scene of the next utterance, or -1

    def __init__(self, Network network, SceneScorer scorer, bint viterbi, double beam):
        Utterances.__init__(self, network, scorer, viterbi, beam < INFINITY)
        self.scorer, self.multiplex, self.known = scorer, Multiplex(network, scorer, beam, INFINITY), -1
        if network.size > (2**31 - 1) // scorer.scenes:
            raise MemoryError

    cdef list contenders(self, int start, int final, int first, int last, double beam):
        if self.known >= 0 or beam == INFINITY:
            return [self.known] if self.known >= 0 else list(range(self.scorer.scenes))
        if not self.multiplex.search(start, final, first, last, beam, 0, False)[0]:
            return []
        return np.flatnonzero(self.multiplex.totals >= self.multiplex.totals.max() - SCENE_BEAM * beam).tolist()

    cdef double visit(self, int start, int final, int first, int last, double beam) except? 1 nogil:
        with gil:
            return self.visit_each(self.contenders(start, final, first, last, beam), start, final, first, last, beam)

    cdef double visit_each(self, list scenes, int start, int final, int first, int last, double beam) except? 1:
        cdef Py_ssize_t kept = self.backward.visit_count, i, v
        cdef double[::1] totals = np.empty(len(scenes))
        counts, ends = np.zeros((len(scenes), len(self.counts))), [kept]
        cdef int scene, state
        for i, scene in enumerate(scenes):
            self.trellis.scorer, self.backward.counts = OneScene(self.scorer, scene), counts[i]
            with nogil:
                for state in range(self.scorer.states):
                    self.trellis.cache.scores.first[state] = -LONGEST_WINDOW
                totals[i] = Utterances.visit(self, start, final, first, last, beam)
            ends.append(self.backward.visit_count)
        if max(totals, default=-INFINITY) == -INFINITY:
            return -INFINITY

        cdef double total = max(totals) if self.trellis.viterbi else np.logaddexp.reduce(totals), share
        cdef Visit visit
        for i, scene in enumerate(scenes):
            share = i == np.argmax(totals) if self.trellis.viterbi else exp(totals[i] - total)
            self.counts += share * counts[i]
            for v in range(ends[i], ends[i + 1]):
                visit = self.backward.visits[v]
                visit.node, visit.occupancy = visit.node * self.scorer.scenes + scene, visit.occupancy * share
                self.backward.visits[kept] = visit
                kept += visit.occupancy > NEGLIGIBLE
        self.backward.visit_count = kept
        return total if self.known >= 0 else total - log(self.scorer.scenes)


def forward_backward(Network network not None, Scorer scorer not None, const int32_t[::1] starts,
                     const int32_t[::1] finals, const int32_t[::1] offsets, const double[::1] beams, bint viterbi,
                     const int32_t[::1] known=None):
    """Utterance u runs from node starts[u] to finals[u] over frames offsets[u]:offsets[u + 1].

    Each is tried under each beam in turn until a path ends. Returns the log likelihoods (utterances; -inf where none
    did), the number of retries (utterances), the arcs' counts, and the frame, node and occupancy of each visit.

    If the scorer has scenes, a visit to node n in scene k is to the node n * scenes + k. Each utterance's scene is
    hidden, unless `known` gives it.
    """
    cdef int count = starts.shape[0], u, b
    if finals.shape[0] != count or offsets.shape[0] != count + 1 or beams.shape[0] == 0:
        raise ValueError("each utterance needs a start, a final node and its frames, and there must be a beam")
    if known is not None and not (isinstance(scorer, SceneScorer) and known.shape[0] == count):
        raise ValueError("known scenes need a scorer with scenes, and there must be one for each utterance")
    for u in range(count):
        network.check(scorer, starts[u], finals[u], offsets[u], offsets[u + 1])
    totals_array, retries_array = np.empty(count), np.zeros(count, np.int32)
    cdef double[::1] totals = totals_array
    cdef int32_t[::1] retries = retries_array
    cdef Utterances utterances
    if isinstance(scorer, SceneScorer):
        utterances = UtterancesInScenes(network, scorer, viterbi, beams[0])
    else:
        utterances = Utterances(network, scorer, viterbi, beams[0] < INFINITY)
    with nogil:
        for u in range(count):
            if known is not None:
                (<UtterancesInScenes>utterances).known = known[u]
            for b in range(beams.shape[0]):
                retries[u] = b
                totals[u] = utterances.visit(starts[u], finals[u], offsets[u], offsets[u + 1], beams[b])
                if totals[u] != -INFINITY:
                    break

    cdef Backward backward = utterances.backward
    frame_array, node_array = np.empty(backward.visit_count, np.int32), np.empty(backward.visit_count, np.int32)
    occupancy_array = np.empty(backward.visit_count, np.float32)
    cdef int32_t[::1] frame = frame_array, node = node_array
    cdef float[::1] occupancy = occupancy_array
    cdef Py_ssize_t v
    with nogil:
        for v in range(backward.visit_count):
            frame[v], node[v] = backward.visits[v].frame, backward.visits[v].node
            occupancy[v] = backward.visits[v].occupancy
    return totals_array, retries_array, utterances.counts, frame_array, node_array, occupancy_array
