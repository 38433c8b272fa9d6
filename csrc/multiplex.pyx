"""Multiplex Viterbi: equations 3 and 4 of Zhao and Juang, "Modeling heterogeneous data sources for speech recognition
using synchronous hidden Markov models".

A token has one path and a score for each scene along it. Where paths meet, the one whose best scene is better goes on.
As scenes are pruned, the rest are packed into fewer lanes, and the search moves to narrower vectors.
"""

import numpy as np

from asrkit.kernels import cpu

from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, NullQueue, dequeue, enqueue, reserve
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport BLOCK, SceneScorer

cdef extern from * nogil:
    """
    #define KERNEL "multiplex_kernel.h"
    #include "simd/each_path.h"
    #define transpose(path, ...) DISPATCH(path, transpose)(__VA_ARGS__)
    #define advance(path, ...) DISPATCH(path, advance)(__VA_ARGS__)
    #define reaching(path, ...) DISPATCH(path, reaching)(__VA_ARGS__)
    """
    enum: WORD

    ctypedef struct Station:
        float weight[2]
        int32_t state, link

    ctypedef struct Arrival:
        const float* scores
        float weight, top
        int32_t link, node

    ctypedef struct Front:
        int width, stride, low, high, frame
        Station* stations
        float *scores
        float *top
        float *shift
        float *best
        float *emissions
        uint64_t *held
        uint64_t *steps
        ptrdiff_t block
        int32_t* since
        void (*fill)(void* owner, int state) noexcept nogil
        void* owner

    void* aligned(void* memory)
    const float* emissions_of(const Front* front, int state)
    void transpose(int path, const float* rows, const int32_t* row, int width, float* out)
    void advance(int path, Front* front, const Arrival* arrivals, int count)
    uint64_t reaching(int path, const float* top, float floor)
    int lowest_bit "__builtin_ctzll"(uint64_t bits)


cdef void fill(void* owner, int state) noexcept nogil:
    (<Multiplex>owner).fill(state)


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
    cdef list memory
    cdef Front front
    cdef int words, widest, path
    cdef bint ended

    cdef int live  # the scenes that are left: live_scene[i] lies in the lane live_lane[i], whose `row` is i
    cdef int32_t *live_scene
    cdef int32_t *live_lane
    cdef int32_t *row
    cdef float* rows  # (scenes, BLOCK), for the scorer to write to

    cdef uint64_t* branching  # the nodes that have an arc which is neither their loop nor to the next node
    cdef Arrival *arrivals
    cdef Arrival *nulls
    cdef int arrival_count
    cdef float *copies  # the scores that the arrivals point to
    cdef float *tops
    cdef float *marks  # (links, scenes): what each scene adds to its link's score
    cdef Py_ssize_t mark_room

    def __init__(self, Network network not None, SceneScorer scorer not None, float scene_beam, float switch_cost):
        if not (scene_beam > 0 and switch_cost >= 0):
            raise ValueError("the scene beam must be positive, and the cost of a switch cannot be negative")
        self.network, self.scorer, self.switch_cost = network, scorer, switch_cost
        self.scene_beam = scene_beam if switch_cost == INFINITY else INFINITY
        self.queue, self.history, self.memory = NullQueue(network), History(), []
        self.widest, self.words = cpu.chosen(), network.emitting // WORD + 1

        cdef Front* front = &self.front
        cdef Py_ssize_t stride = self.width_for(scorer.scenes), nodes = self.words * WORD
        # An odd number of cache lines per state keeps the states from evicting each other.
        front.stride, front.block, front.fill, front.owner = stride, (stride + 1) * BLOCK, fill, <void*>self
        front.stations = <Station*>self.room(nodes + 1, sizeof(Station), -np.inf) + 1
        front.scores = <float*>self.room(nodes + 1, stride * sizeof(float), -np.inf) + stride
        front.top = <float*>self.room(nodes, sizeof(float), -np.inf)
        front.held = <uint64_t*>self.room(self.words + 1, sizeof(uint64_t), 0) + 1
        front.steps = <uint64_t*>self.room(self.words + 1, sizeof(uint64_t), 0) + 1
        front.shift, front.best = <float*>self.room(stride, sizeof(float)), <float*>self.room(stride, sizeof(float))
        front.emissions = <float*>self.room(network.states, front.block * sizeof(float))
        front.since = <int32_t*>self.room(network.states, sizeof(int32_t))
        self.live_scene = <int32_t*>self.room(stride, sizeof(int32_t))
        self.live_lane = <int32_t*>self.room(stride, sizeof(int32_t))
        self.row = <int32_t*>self.room(stride, sizeof(int32_t))
        self.rows = <float*>self.room(stride, BLOCK * sizeof(float))
        self.branching = <uint64_t*>self.room(self.words, sizeof(uint64_t), 0)
        self.arrivals = <Arrival*>self.room(network.arc_count, sizeof(Arrival))
        self.nulls = <Arrival*>self.room(network.size - network.emitting, sizeof(Arrival), -np.inf)
        self.copies = <float*>self.room(network.size + 1, stride * sizeof(float))
        self.tops = <float*>self.room(nodes, sizeof(float))

        cdef int n, a
        with nogil:
            for n in range(network.emitting):
                front.stations[n].state, front.stations[n].weight[0] = network.nodes[n].state, network.nodes[n].loop
                for a in range(network.nodes[n].first, network.nodes[n].last):
                    if network.arcs[a].target == n + 1 < network.emitting:
                        front.stations[n + 1].weight[1] = max(front.stations[n + 1].weight[1], network.arcs[a].weight)
                        front.steps[n // WORD] |= <uint64_t>1 << n % WORD
                    else:
                        self.branching[n // WORD] |= <uint64_t>1 << n % WORD

    def __dealloc__(self):
        free(self.marks)

    cdef void* room(self, Py_ssize_t count, Py_ssize_t size, value=None) except NULL:
        """Aligned memory for `count` items, which lasts as long as this object. A value fills it as floats."""
        length = count * size // sizeof(float) + BLOCK
        cdef float[::1] memory = np.empty(length, np.float32) if value is None else np.full(length, value, np.float32)
        self.memory.append(memory)
        return aligned(&memory[0])

    cdef int width_for(self, int scenes) noexcept nogil:
        """The narrowest vector that holds them, or else a number of the widest."""
        cdef int lanes = 4
        while lanes < scenes and lanes < 4 << self.widest:
            lanes *= 2
        return (scenes + lanes - 1) // lanes * lanes

    def search(self, int start, int final, int first, int last, float beam, int max_active, bint states):
        """As Viterbi.search. The scores along the path are those of the scenes that won."""
        self.network.check(self.scorer, start, final, first, last)
        if not beam > 0:
            raise ValueError("the beam must be positive")
        cdef int link
        with nogil:
            link = self.run(start, final, first, last, beam, max_active, states)
            self.prune(INFINITY)
        if link < 0:
            raise MemoryError
        nodes, frames, scores = self.history.path(link)
        self.trace(link, scores)
        return self.ended, nodes, frames, scores

    cdef int run(self, int start, int final, int first, int last, float beam, int max_active,
                 bint states) noexcept nogil:
        cdef Front* front = &self.front
        cdef int emitting = self.network.emitting, frames = last - first, result = 0, t, i, n, word
        cdef float best = 0, floor = LOWEST_SCORE
        cdef double offset = 0  # what the tokens' scores are relative to, so that float32 is enough at any length
        cdef uint64_t bits
        cdef float* spare = self.copies
        cdef Arrival token

        self.begin()
        if not self.prepare(1):
            return -1
        self.nulls[start - emitting] = Arrival(spare, 0, 0, self.mark(-1, start, 0, 0, spare), start)
        enqueue(&self.queue.queue, start - emitting)
        spare += front.stride
        for t in range(frames + 1):
            if t > 0:
                front.frame, front.high = first + t - 1, min(front.high + 1, self.words)
                for i in range(self.live):
                    front.shift[self.live_lane[i]] = -best
                offset += best
                advance(self.path, front, self.arrivals, self.arrival_count)
                self.arrival_count, spare, best = 0, self.copies, LOWEST_SCORE
                for i in range(self.live):
                    best = max(best, front.best[self.live_lane[i]])
                if best <= LOWEST_SCORE:
                    break
                floor = LOWEST_SCORE if t == frames else max(best - self.narrowed(best, beam, max_active), LOWEST_SCORE)
                self.prune(floor)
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
                    self.prune_scenes(best - self.scene_beam)
                for word in range(front.low, front.high):
                    bits = front.held[word] & self.branching[word]
                    while bits:
                        n, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                        token = Arrival(spare, 0, front.top[n], front.stations[n].link, n)
                        if self.spread(&token, n + 1 if n + 1 < emitting else -1, floor):
                            self.copy(front.scores + <Py_ssize_t>n * front.stride, spare)
                            spare += front.stride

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
                        spare += front.stride
                self.spread(&token, -1, floor)
        return result

    cdef void begin(self) noexcept nogil:
        """Every scene is alive, and the first of `copies` is all zeros."""
        cdef int i
        self.ended, self.live, self.arrival_count = False, self.scorer.scenes, 0
        self.history.clear()
        self.front.low, self.front.high = self.words, 0
        for i in range(self.network.states):
            self.front.since[i] = -BLOCK
        for i in range(self.front.stride):
            self.live_scene[i], self.copies[i] = i, 0
        self.lay_out()

    cdef void lay_out(self) noexcept nogil:
        """Give the live scenes the first lanes."""
        cdef int lane
        self.front.width, self.path = self.width_for(self.live), self.widest
        while 4 << self.path > self.front.width:
            self.path -= 1
        for lane in range(self.front.width):
            self.live_lane[lane], self.row[lane] = lane, lane if lane < self.live else 0
            self.front.shift[lane] = -INFINITY

    cdef void fill(self, int state) noexcept nogil:
        self.scorer.score_scenes(state, self.front.frame, self.live_scene, self.live, self.rows)
        transpose(self.path, self.rows, self.row, self.front.width, self.front.emissions + state * self.front.block)
        self.front.since[state] = self.front.frame

    cdef inline void copy(self, const float* scores, float* target) noexcept nogil:
        # Four floats at a time are copied in line, where a length that varies would take a call.
        cdef int i
        for i in range(self.front.width // 4):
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

    cdef float narrowed(self, float best, float beam, int max_active) noexcept nogil:
        cdef int word, count = 0
        cdef uint64_t bits
        if not 0 < max_active < (self.front.high - self.front.low) * WORD:
            return beam
        for word in range(self.front.low, self.front.high):
            bits = self.front.held[word]
            while bits:
                self.tops[count], bits = self.front.top[word * WORD + lowest_bit(bits)], bits & (bits - 1)
                count += 1
        return narrowed(self.tops, sizeof(float), count, best, beam, max_active)

    cdef void prune(self, float floor) noexcept nogil:
        """Remove the tokens whose best scene is below the floor."""
        cdef Front* front = &self.front
        cdef int word, n, lane, low = self.words, high = 0
        cdef uint64_t lost
        for word in range(front.low, front.high):
            if not front.held[word]:
                continue
            lost = front.held[word] & ~reaching(self.widest, front.top + word * WORD, floor)
            front.held[word] ^= lost
            if front.held[word]:
                low, high = min(low, word), word + 1
            while lost:
                n, lost = word * WORD + lowest_bit(lost), lost & (lost - 1)
                front.top[n] = -INFINITY
                for lane in range(front.stride):
                    front.scores[<Py_ssize_t>n * front.stride + lane] = -INFINITY
        front.low, front.high = low, high

    cdef void prune_scenes(self, float floor) noexcept nogil:
        """Drop the scenes whose best token is below the floor, and pack the rest if they then fit a smaller width."""
        cdef Front* front = &self.front
        cdef int i, lane, word, n, frame, live = 0
        cdef uint64_t bits
        cdef float* scores
        for i in range(self.live):
            lane = self.live_lane[i]
            if front.best[lane] >= floor:
                self.live_scene[live], self.live_lane[live], self.row[lane] = self.live_scene[i], lane, live
                live += 1
            else:
                front.shift[lane], self.row[lane] = -INFINITY, 0
        if live == self.live:
            return
        self.live = live
        cdef int width = self.width_for(live)
        if width == front.width:
            return
        for word in range(front.low, front.high):
            bits = front.held[word]
            while bits:
                n, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                scores = front.scores + <Py_ssize_t>n * front.stride
                for i in range(live):
                    scores[i] = scores[self.live_lane[i]]
        for n in range(self.network.states):
            scores = front.emissions + n * front.block
            for frame in range(front.frame + 1 - front.since[n], BLOCK):
                for i in range(live):
                    scores[frame * width + i] = scores[frame * front.width + self.live_lane[i]]
        self.lay_out()

    cdef bint prepare(self, Py_ssize_t links) noexcept nogil:
        """Make room for this many more links. Returns false if memory ran out."""
        cdef Py_ssize_t marks = (self.history.count + links) * self.scorer.scenes
        return self.history.prepare(links) and reserve(&self.marks, &self.mark_room, marks, sizeof(float))

    cdef inline int mark(self, int previous, int node, int frame, double offset, const float* scores) noexcept nogil:
        """Extend a path by a link at which the lanes score `offset` plus `scores`."""
        cdef int link = extend(self.history, previous, node, frame, offset), i
        cdef float* marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
        for i in range(self.live):
            marks[self.live_scene[i]] = scores[self.live_lane[i]]
        return link

    cdef int mark_best(self, float best, int final, int frame, double offset) noexcept nogil:
        """End the path of the best token, in case none reaches the final node."""
        cdef int n
        for n in range(self.front.low * WORD, self.front.high * WORD):
            if self.front.top[n] == best:
                return self.mark(self.front.stations[n].link, final, frame, offset,
                                 self.front.scores + <Py_ssize_t>n * self.front.stride)
        return 0

    cdef void note_entries(self, int frame, double offset) noexcept nogil:
        """Extend the path of each token that has just come into its node, with its scores before this frame's."""
        cdef Front* front = &self.front
        cdef int word, n, i, lane
        cdef uint64_t bits
        cdef const float* emission
        for word in range(front.low, front.high):
            bits = front.held[word]
            while bits:
                n, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                if self.history.links[front.stations[n].link].node != n:
                    emission = emissions_of(front, front.stations[n].state)
                    for i in range(self.live):
                        lane = self.live_lane[i]
                        self.copies[lane] = front.scores[<Py_ssize_t>n * front.stride + lane] - emission[lane]
                    front.stations[n].link = self.mark(front.stations[n].link, n, frame, offset, self.copies)

    cdef void collect(self) noexcept nogil:
        cdef Front* front = &self.front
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
        cdef int i, scene = self.live_scene[0]
        for i in range(self.live):
            scene = self.live_scene[i] if marks[self.live_scene[i]] > marks[scene] else scene
        return scene

    cdef trace(self, int link, double[::1] scores):
        """Follow the winning scene back along a path, and add its marks to the path's scores."""
        self.scenes, self.totals = np.empty(scores.shape[0], np.int32), np.full(self.scorer.scenes, -np.inf)
        cdef int32_t[::1] scenes = self.scenes
        cdef double[::1] totals = self.totals
        cdef const float* marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
        cdef int step, i, leader, scene = self.leader(marks)
        for i in range(self.live):
            totals[self.live_scene[i]] = self.history.links[link].score + marks[self.live_scene[i]]
        for step in range(scores.shape[0] - 1, -1, -1):
            marks = self.marks + <Py_ssize_t>link * self.scorer.scenes
            if self.history.links[link].node >= self.network.emitting:
                leader = self.leader(marks)
                scene = leader if marks[scene] < marks[leader] - self.switch_cost else scene
            scenes[step] = scene
            scores[step] += marks[scene]
            link = self.history.links[link].previous
