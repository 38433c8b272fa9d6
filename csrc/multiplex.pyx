"""Multiplex Viterbi: equations 3 and 4 of Zhao and Juang, "Modeling heterogeneous data sources for speech recognition
using synchronous hidden Markov models".

A token has one path and a score for each scene along it. Where paths meet, the one whose best scene is better goes on.
The emitting nodes' tokens are in multiplex_front.pyx. Here are the other arcs, the null nodes and the paths.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from asrkit.kernels.history cimport History, extend
from asrkit.kernels.multiplex_front cimport WORD, Arrival, Front, SceneFront, emissions_at, lowest_bit
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, NullQueue, dequeue, enqueue, reserve
from asrkit.kernels.scorer cimport SceneScorer


@cython.final
cdef class Multiplex:
    """Working memory for searches through one network with one scorer, by one thread.

    A scene is dropped for good once its best score is `scene_beam` below the best of all. With a finite `switch_cost`,
    a token may instead change its scene at any labelled null node, and no scene is dropped.

    After a search, `scenes` has the scene in which the path reached each of its steps, and `totals` (scenes) has each
    scene's score along the whole path: -inf if it was dropped.
    """

    cdef readonly object scenes, totals
    cdef Network network
    cdef SceneScorer scorer
    cdef float scene_beam, switch_cost
    cdef NullQueue queue
    cdef History history
    cdef SceneFront tokens
    cdef bint ended
    cdef Arrival *arrivals
    cdef Arrival *nulls
    cdef int arrival_count
    cdef float *copies  # the scores that the arrivals point to
    cdef float *marks  # (links, scenes): what each scene adds to its link's score
    cdef Py_ssize_t mark_room

    def __init__(self, Network network not None, SceneScorer scorer not None, float scene_beam, float switch_cost):
        if not (scene_beam > 0 and switch_cost >= 0):
            raise ValueError("the scene beam must be positive, and the cost of a switch cannot be negative")
        self.network, self.scorer, self.switch_cost = network, scorer, switch_cost
        self.scene_beam = scene_beam if switch_cost == INFINITY else INFINITY
        self.queue, self.history, self.tokens = NullQueue(network), History(), SceneFront(network, scorer)
        self.arrivals = <Arrival*>self.tokens.room(network.arc_count, sizeof(Arrival))
        self.nulls = <Arrival*>self.tokens.room(network.size - network.emitting, sizeof(Arrival), -np.inf)
        self.copies = <float*>self.tokens.room(network.size + 1, self.tokens.front.width * sizeof(float))

    def __dealloc__(self):
        free(self.marks)

    def search(self, int start, int final, int first, int last, float beam, int max_active, bint states):
        """As Viterbi.search. The scores along the path are those of the scenes that won."""
        self.network.check(self.scorer, start, final, first, last)
        if not beam > 0:
            raise ValueError("the beam must be positive")
        cdef int link
        with nogil:
            link = self.run(start, final, first, last, beam, max_active, states)
            self.tokens.prune(INFINITY)
        if link < 0:
            raise MemoryError
        nodes, frames, scores = self.history.path(link)
        self.trace(link, scores)
        return self.ended, nodes, frames, scores

    cdef int run(self, int start, int final, int first, int last, float beam, int max_active,
                 bint states) noexcept nogil:
        cdef Front* front = &self.tokens.front
        cdef int emitting = self.network.emitting, frames = last - first, result = 0, t, i, n, word
        cdef float best = 0, floor = LOWEST_SCORE
        cdef double offset = 0  # what the tokens' scores are relative to, so that float32 is enough at any length
        cdef uint64_t bits
        cdef float* spare = self.copies
        cdef Arrival token

        self.ended, self.arrival_count = False, 0
        self.history.clear()
        self.tokens.begin()
        memset(spare, 0, front.width * sizeof(float))
        if not self.prepare(1):
            return -1
        self.nulls[start - emitting] = Arrival(spare, 0, 0, self.mark(-1, start, 0, 0, spare), start)
        enqueue(&self.queue.queue, start - emitting)
        spare += front.width
        for t in range(frames + 1):
            if t > 0:
                offset += best
                best = self.tokens.advance(first + t - 1, best, self.arrivals, self.arrival_count)
                self.arrival_count, spare = 0, self.copies
                if best <= LOWEST_SCORE:
                    break
                floor = LOWEST_SCORE
                if t < frames:
                    floor = max(best - self.tokens.narrowed(best, beam, max_active), floor)
                self.tokens.prune(floor)
                if self.history.count > self.history.limit:
                    self.collect()
            if not self.prepare((max(front.high - front.low, 0) * WORD if states else 0)
                                + self.network.size - emitting + 1):
                return -1

            if t > 0:
                if states:
                    self.note_entries(t - 1, offset)
                if t == frames:
                    result = self.mark_best(best, final, t, offset)
                else:
                    self.tokens.prune_scenes(best - self.scene_beam)
                for word in range(front.low, front.high):
                    bits = front.held[word] & self.tokens.branching[word]
                    while bits:
                        n, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                        token = Arrival(spare, 0, front.top[n], front.stations[n].link, n)
                        if self.spread(&token, n + 1 if n + 1 < emitting else -1, floor):
                            self.copy(front.scores + <Py_ssize_t>n * front.width, spare)
                            spare += front.width

            while True:
                i = dequeue(&self.queue.queue)
                if i < 0:
                    break
                token, n = self.nulls[i], i + emitting
                self.nulls[i].top = -INFINITY
                if n == final and t == frames:
                    self.ended, result = True, self.mark(token.link, n, t, offset + token.weight, token.scores)
                elif self.network.nodes[n].state:
                    token.link = self.mark(token.link, n, t, offset + token.weight, token.scores)
                    if self.switch_cost < INFINITY:
                        for i in range(front.width):
                            spare[i] = max(token.scores[i] + token.weight, token.top - self.switch_cost)
                        token.scores, token.weight = spare, 0
                        spare += front.width
                self.spread(&token, -1, floor)
        return result

    cdef inline void copy(self, const float* scores, float* target) noexcept nogil:
        # Four floats at a time are copied in line, where a length that varies would take a call.
        cdef int i
        for i in range(self.tokens.front.width // 4):
            memcpy(target + 4 * i, scores + 4 * i, 4 * sizeof(float))

    cdef inline bint spread(self, const Arrival* token, int but, float floor) noexcept nogil:
        """Pass a token along its node's arcs, except to the node `but`. Returns whether it went anywhere."""
        cdef int a, emitting = self.network.emitting
        cdef bint passed = False
        cdef Arc arc
        cdef Arrival* place
        for a in range(self.network.nodes[token.node].first, self.network.nodes[token.node].last):
            arc = self.network.arcs[a]
            if arc.target == but or not token.top + arc.weight >= floor:
                continue
            if arc.target < emitting:
                place = &self.arrivals[self.arrival_count]
                self.arrival_count += 1
            else:
                place = &self.nulls[arc.target - emitting]
                if token.top + arc.weight <= place.top:
                    continue
                enqueue(&self.queue.queue, arc.target - emitting)
            place[0] = Arrival(token.scores, token.weight + arc.weight, token.top + arc.weight, token.link, arc.target)
            passed = True
        return passed

    cdef bint prepare(self, Py_ssize_t links) noexcept nogil:
        """Make room for this many more links. Returns false if memory ran out."""
        cdef Py_ssize_t marks = (self.history.count + links) * self.scorer.scenes
        return self.history.prepare(links) and reserve(&self.marks, &self.mark_room, marks, sizeof(float))

    cdef inline int mark(self, int previous, int node, int frame, double offset, const float* scores) noexcept nogil:
        """Extend a path by a link at which the lanes score `offset` plus `scores`."""
        cdef int link = extend(self.history, previous, node, frame, offset), i
        cdef float* marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
        for i in range(self.tokens.live):
            marks[self.tokens.live_scene[i]] = scores[self.tokens.live_lane[i]]
        return link

    cdef int mark_best(self, float best, int final, int frame, double offset) noexcept nogil:
        """End the path of the best token, in case none reaches the final node."""
        cdef Front* front = &self.tokens.front
        cdef Py_ssize_t n
        for n in range(front.low * WORD, front.high * WORD):
            if front.top[n] == best:
                return self.mark(front.stations[n].link, final, frame, offset, front.scores + n * front.width)
        return 0

    cdef void note_entries(self, int frame, double offset) noexcept nogil:
        """Extend the path of each token that has just come into its node, with its scores before this frame's."""
        cdef Front* front = &self.tokens.front
        cdef int word, n, i, lane
        cdef uint64_t bits
        cdef const float* emission
        for word in range(front.low, front.high):
            bits = front.held[word]
            while bits:
                n, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                if self.history.links[front.stations[n].link].node != n:
                    emission = emissions_at(front, front.frame) + <Py_ssize_t>front.stations[n].state * front.width
                    for i in range(self.tokens.live):
                        lane = self.tokens.live_lane[i]
                        self.copies[lane] = front.scores[<Py_ssize_t>n * front.width + lane] - emission[lane]
                    front.stations[n].link = self.mark(front.stations[n].link, n, frame, offset, self.copies)

    cdef void collect(self) noexcept nogil:
        cdef Front* front = &self.tokens.front
        cdef Py_ssize_t scenes = self.scorer.scenes, old, new = 0
        cdef int n
        for n in range(front.low * WORD, front.high * WORD):
            if front.top[n] > -INFINITY:
                self.history.keep(front.stations[n].link)
        for old in range(self.history.count):
            if self.history.links[old].moved == -2:
                if new < old:
                    memcpy(self.marks + new * scenes, self.marks + old * scenes, scenes * sizeof(float))
                new += 1
        self.history.collect()
        for n in range(front.low * WORD, front.high * WORD):
            if front.top[n] > -INFINITY:
                front.stations[n].link = self.history.links[front.stations[n].link].moved

    cdef int leader(self, const float* marks) noexcept nogil:
        cdef const int32_t* scenes = self.tokens.live_scene
        cdef int i, scene = scenes[0]
        for i in range(self.tokens.live):
            scene = scenes[i] if marks[scenes[i]] > marks[scene] else scene
        return scene

    cdef trace(self, int link, double[::1] scores):
        """Follow the winning scene back along a path, and add its marks to the path's scores."""
        self.scenes, self.totals = np.empty(scores.shape[0], np.int32), np.full(self.scorer.scenes, -np.inf)
        cdef int32_t[::1] scenes = self.scenes
        cdef double[::1] totals = self.totals
        cdef const float* marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
        cdef int step, i, leader, scene = self.leader(marks)
        for i in range(self.tokens.live):
            totals[self.tokens.live_scene[i]] = self.history.links[link].score + marks[self.tokens.live_scene[i]]
        for step in range(scores.shape[0] - 1, -1, -1):
            marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
            if self.history.links[link].node >= self.network.emitting:
                leader = self.leader(marks)
                scene = leader if marks[scene] < marks[leader] - self.switch_cost else scene
            scenes[step] = scene
            scores[step] += marks[scene]
            link = self.history.links[link].previous
