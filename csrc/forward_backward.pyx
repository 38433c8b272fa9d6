"""Occupancies of nodes and arcs, given the frames.

After the forward pass, a node's occupancy is shared among the links into it in proportion to what each gave to its
alpha. That is the usual alpha-beta posterior, but it needs no second sum over the beam: work is done only where
occupancy is not negligible.

With scenes, the posterior is each scene's own, weighted by that scene's share of the likelihood. Only a few scenes have
any share. One multiplex search finds them, and the others are not visited.
"""

import numpy as np

from asrkit.kernels.gap_links import GapLinks
from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.scorer import OneScene

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t
from libc.stdlib cimport free

from asrkit.kernels.band cimport ALPHA_FRACTION, ALPHA_POWER, IN_FRACTION, IN_POWER, Forward, Row, power_of_two
from asrkit.kernels.links cimport Link, Links
from asrkit.kernels.network cimport Network, reserve
from asrkit.kernels.scorer cimport SceneScorer, Scorer

cdef float NEGLIGIBLE = 1e-7
# A scene is visited if it scores within this share of the beam of the best one, along the path that they share.
cdef double SCENE_BEAM = 0.1


cdef struct Visit:
    int32_t frame
    int32_t node
    float occupancy


@cython.final
cdef class Backward:
    cdef Forward forward
    cdef double[::1] counts
    cdef int32_t[:, ::1] places  # those that are occupied in a frame, and those that they came from
    cdef float[:, ::1] occupancies  # of the first, in order; and of the second, by place
    cdef Visit* visits
    cdef Py_ssize_t visit_count, visit_room

    def __init__(self, Forward forward, double[::1] counts):
        self.forward, self.counts = forward, counts
        self.places = np.empty((2, forward.links.node.shape[0] + 1), np.int32)
        self.occupancies = np.zeros((2, forward.links.node.shape[0] + 1), np.float32)

    def __dealloc__(self):
        free(self.visits)

    cdef int step_back(self, const Row* row, int count) noexcept nogil:
        """Share out the occupancy of `count` places of a row among their links. Returns the number of sources."""
        cdef const Row* earlier = row - 1
        cdef const float* cells = self.forward.band.cells + row.at
        cdef const float* alpha = self.forward.band.cells + earlier.at
        cdef const int32_t* into = &self.forward.links.into[0]
        cdef Link* links = self.forward.links.links
        cdef int32_t* sources = &self.places[1, 0]
        cdef float* gathered = &self.occupancies[1, 0]
        cdef bint viterbi = self.forward.links.viterbi
        cdef int found = 0, i, at, number, best = 0
        cdef float scale, top, power, flow, most
        cdef Link* link
        for i in range(count):
            at, number, most = self.places[0, i] - row.first, into[self.places[0, i]], 0
            scale, top = self.occupancies[0, i] / cells[IN_FRACTION * row.width + at], cells[IN_POWER * row.width + at]
            while number >= 0:
                link = &links[number]
                at = link.source - earlier.first
                if <unsigned>at < <unsigned>earlier.width:
                    power = alpha[ALPHA_POWER * earlier.width + at] + link.power - top
                    if power > -40:
                        flow = scale * alpha[ALPHA_FRACTION * earlier.width + at] * link.fraction * power_of_two(power)
                        if not viterbi:
                            link.count += flow
                            sources[found] = link.source
                            found += gathered[link.source] == 0
                            gathered[link.source] += flow
                        elif flow >= most:
                            most, best = flow, number
                number = link.next
        if viterbi:
            links[best].count += 1
            sources[0], gathered[links[best].source], found = links[best].source, 1, 1
        return found

    cdef int run(self, int first, int last) except -1 nogil:
        """Add the occupancies of the utterance that the band holds."""
        cdef const int32_t* node = &self.forward.links.node[0]
        cdef int32_t* places = &self.places[0, 0]
        cdef float* occupancies = &self.occupancies[0, 0]
        cdef float* gathered = &self.occupancies[1, 0]
        cdef int count = 1, found, frame, i, place
        cdef float total
        places[0], occupancies[0] = self.forward.links.size - 1, 1
        for frame in range(last - 1, first - 1, -1):
            found, count, total = self.step_back(&self.forward.band.rows[frame - first + 2], count), 0, 0
            for i in range(found):
                place = places[count] = self.places[1, i]
                occupancies[count], gathered[place] = gathered[place], 0
                total += occupancies[count]
                count += occupancies[count] > NEGLIGIBLE
            if not reserve(&self.visits, &self.visit_room, self.visit_count + count, sizeof(Visit)):
                raise MemoryError
            for i in range(count):
                # Each frame is made to sum to one, so that rounding does not build up over a long utterance.
                occupancies[i] /= total
                self.visits[self.visit_count] = Visit(frame, node[places[i]], occupancies[i])
                self.visit_count += 1
        self.step_back(&self.forward.band.rows[1], count)
        gathered[0] = 0
        self.forward.links.credit(&self.counts[0])
        return 0


cdef class Utterances:
    """Visits utterances one after another, and gathers their occupancies."""

    cdef Forward forward
    cdef Backward backward
    cdef object counts

    def __init__(self, Links links, Scorer scorer):
        self.forward, self.counts = Forward(links, scorer), np.zeros(links.counters)
        self.backward = Backward(self.forward, self.counts)

    cdef double visit(self, int start, int final, int first, int last, double beam) except? 1 nogil:
        """An utterance's log likelihood. If that is -inf, it adds nothing."""
        cdef double total = self.forward.run(start, final, first, last, beam)
        if total > -INFINITY:
            self.backward.run(first, last)
        return total


cdef class UtterancesInScenes(Utterances):
    """All scenes are equally likely beforehand, unless each utterance's is known."""

    cdef SceneScorer scorer
    cdef object multiplex
    cdef int known  # the scene of the next utterance, or -1

    def __init__(self, Links links, SceneScorer scorer, double beam):
        Utterances.__init__(self, links, scorer)
        self.scorer, self.multiplex, self.known = scorer, Multiplex(links.network, scorer, beam, INFINITY), -1
        if links.network.size > (2**31 - 1) // scorer.scenes:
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
        cdef int scene
        for i, scene in enumerate(scenes):
            self.forward.use(OneScene(self.scorer, scene))
            self.backward.counts = counts[i]
            with nogil:
                totals[i] = Utterances.visit(self, start, final, first, last, beam)
            ends.append(self.backward.visit_count)
        if max(totals, default=-INFINITY) == -INFINITY:
            return -INFINITY

        cdef double total = max(totals) if self.forward.links.viterbi else np.logaddexp.reduce(totals), share
        cdef Visit visit
        for i, scene in enumerate(scenes):
            share = i == np.argmax(totals) if self.forward.links.viterbi else exp(totals[i] - total)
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
                     const int32_t[::1] known=None, terms=None):
    """Utterance u runs from node starts[u] to finals[u] over frames offsets[u]:offsets[u + 1].

    Each is tried under each beam in turn until a path ends. Returns the log likelihoods (utterances; -inf where none
    did), the number of retries (utterances), the arcs' counts, and the frame, node and occupancy of each visit.

    If the scorer has scenes, a visit to node n in scene k is to the node n * scenes + k. Each utterance's scene is
    hidden, unless `known` gives it.

    With `terms`, paths cross gaps as those say, and their counts follow the arcs'. A gate has the scorer's last state.
    """
    cdef int count = starts.shape[0], u, b
    if finals.shape[0] != count or offsets.shape[0] != count + 1 or beams.shape[0] == 0:
        raise ValueError("each utterance needs a start, a final node and its frames, and there must be a beam")
    if known is not None and not (isinstance(scorer, SceneScorer) and known.shape[0] == count):
        raise ValueError("known scenes need a scorer with scenes, and there must be one for each utterance")
    if terms is not None and (viterbi or isinstance(scorer, SceneScorer)):
        raise ValueError("for best paths and for scenes, the gaps must be spelt out in the network")
    for u in range(count):
        network.check(scorer, starts[u], finals[u], offsets[u], offsets[u + 1])
    totals_array, retries_array = np.empty(count), np.zeros(count, np.int32)
    cdef double[::1] totals = totals_array
    cdef int32_t[::1] retries = retries_array
    cdef Links links = Links(network, viterbi) if terms is None else GapLinks(network, terms, scorer.states - 1)
    cdef Utterances utterances
    if isinstance(scorer, SceneScorer):
        utterances = UtterancesInScenes(links, scorer, beams[0])
    else:
        utterances = Utterances(links, scorer)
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


def by_state(const int32_t[::1] frame, const int32_t[::1] node, const float[::1] occupancy, const int32_t[::1] state,
             int states):
    """Visits grouped by their nodes' states, as (starts, frame, occupancy), and each state's whole occupancy.

    State s has frame[starts[s]:starts[s + 1]]. Its successive visits to one frame, from several nodes, become one.
    """
    if not frame.shape[0] == node.shape[0] == occupancy.shape[0] < 2**31:
        raise ValueError("the visits' arrays differ in length")
    starts_array, totals_array = np.zeros(states + 2, np.int32), np.zeros(states)
    frame_array, occupancy_array = np.empty_like(frame), np.empty_like(occupancy)
    cdef int32_t[::1] starts = starts_array, frames = frame_array, latest = np.full(states, -1, np.int32)
    cdef float[::1] occupancies = occupancy_array
    cdef double[::1] totals = totals_array
    cdef int v, s
    with nogil:
        for v in range(frame.shape[0]):
            if not (0 <= node[v] < state.shape[0] and 0 <= state[node[v]] < states and frame[v] >= 0):
                raise ValueError("a visit has no state or no frame")
            s = state[node[v]]
            starts[s + 2] += latest[s] != frame[v]
            latest[s] = frame[v]
        for s in range(states):
            starts[s + 2] += starts[s + 1]
            latest[s] = -1
        for v in range(frame.shape[0]):
            s = state[node[v]]
            totals[s] += occupancy[v]
            if latest[s] == frame[v]:
                occupancies[starts[s + 1] - 1] += occupancy[v]
            else:
                frames[starts[s + 1]], occupancies[starts[s + 1]], latest[s] = frame[v], occupancy[v], frame[v]
                starts[s + 1] += 1
    return starts_array[: states + 1], frame_array[: starts[states]], occupancy_array[: starts[states]], totals_array
