"""The tokens in the emitting nodes of a multiplex search, with the scenes along the vector lanes.

As scenes are pruned, the rest are packed into fewer lanes, and the search moves to narrower vectors.
"""

import numpy as np

from asrkit.kernels import cpu

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from asrkit.kernels.network cimport LOWEST_SCORE
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport BLOCK

cdef extern from * nogil:
    """
    #define KERNEL "multiplex_kernel.h"
    #include "simd/each_path.h"
    #define transpose(path, ...) DISPATCH(path, transpose)(__VA_ARGS__)
    #define advance(path, ...) DISPATCH(path, advance)(__VA_ARGS__)
    #define word_reaching(path, ...) DISPATCH(path, word_reaching)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void transpose(int path, const Front* front, int state, const float* rows, const int32_t* row)
    void advance(int path, Front* front, const Arrival* arrivals, int count)
    uint64_t word_reaching(int path, const float* top, float floor)


cdef void fill(void* owner, int state) noexcept nogil:
    (<SceneFront>owner).fill(state)


@cython.final
cdef class SceneFront:
    """A search must `begin`, and end with `prune(INFINITY)`."""

    def __init__(self, Network network not None, SceneScorer scorer not None):
        self.scorer, self.states, self.memory = scorer, network.states, []
        self.widest, self.words = cpu.chosen(), network.emitting // WORD + 1

        cdef Front* front = &self.front
        cdef Py_ssize_t width = self.width_for(scorer.scenes), nodes = self.words * WORD
        front.width, front.fill, front.owner = width, fill, <void*>self
        front.stations = <Station*>self.room(nodes + 1, sizeof(Station), -np.inf) + 1
        front.scores = <float*>self.room(nodes + 1, width * sizeof(float), -np.inf) + width
        front.top = <float*>self.room(nodes, sizeof(float), -np.inf)
        front.held = <uint64_t*>self.room(self.words + 1, sizeof(uint64_t), 0) + 1
        front.steps = <uint64_t*>self.room(self.words + 1, sizeof(uint64_t), 0) + 1
        front.shift, front.best = <float*>self.room(width, sizeof(float)), <float*>self.room(width, sizeof(float))
        # An odd number of cache lines per row keeps the rows from evicting each other.
        front.row_length = (self.states * width // BLOCK + 1 | 1) * BLOCK
        front.emissions = <float*>self.room(BLOCK, front.row_length * sizeof(float))
        front.filled_until = <int32_t*>self.room(self.states, sizeof(int32_t))
        front.checked_until = <int32_t*>self.room(nodes, sizeof(int32_t))
        self.live_scene = <int32_t*>self.room(width, sizeof(int32_t))
        self.live_lane = <int32_t*>self.room(width, sizeof(int32_t))
        self.row = <int32_t*>self.room(width, sizeof(int32_t))
        self.rows = <float*>self.room(width, BLOCK * sizeof(float))
        self.branching = <uint64_t*>self.room(self.words, sizeof(uint64_t), 0)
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

    cdef void begin(self) noexcept nogil:
        """Every scene is alive."""
        cdef int i
        self.live, self.front.low, self.front.high = self.scorer.scenes, self.words, 0
        memset(self.front.filled_until, 0, self.states * sizeof(int32_t))
        memset(self.front.checked_until, 0, self.words * WORD * sizeof(int32_t))
        for i in range(self.live):
            self.live_scene[i] = i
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
        transpose(self.path, &self.front, state, self.rows, self.row)
        self.front.filled_until[state] = self.front.frame + BLOCK

    cdef float advance(self, int frame, float best, const Arrival* arrivals, int count) noexcept nogil:
        """Consume a frame, taking the last one's best score off the tokens. Returns this one's."""
        cdef Front* front = &self.front
        cdef int i
        front.frame, front.high = frame, min(front.high + 1, self.words)
        for i in range(self.live):
            front.shift[self.live_lane[i]] = -best
        advance(self.path, front, arrivals, count)
        best = LOWEST_SCORE
        for i in range(self.live):
            best = max(best, front.best[self.live_lane[i]])
        return best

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
            lost = front.held[word] & ~word_reaching(self.widest, front.top + word * WORD, floor)
            front.held[word] ^= lost
            if front.held[word]:
                low, high = min(low, word), word + 1
            while lost:
                n, lost = word * WORD + lowest_bit(lost), lost & (lost - 1)
                front.top[n] = -INFINITY
                for lane in range(front.width):
                    front.scores[<Py_ssize_t>n * front.width + lane] = -INFINITY
        front.low, front.high = low, high

    cdef void prune_scenes(self, float floor) noexcept nogil:
        """Drop the scenes whose best token is below the floor, and pack the rest if they then fit a smaller width."""
        cdef Front* front = &self.front
        cdef int i, lane, word, n, frame, live = 0
        cdef uint64_t bits
        cdef float* row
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
                row = front.scores + <Py_ssize_t>n * front.width
                self.pack(row, self.rows, width)
                for lane in range(front.width):
                    row[lane] = -INFINITY
                memcpy(front.scores + <Py_ssize_t>n * width, self.rows, width * sizeof(float))
        for n in range(self.states):
            for frame in range(front.frame + 1, front.filled_until[n]):
                row = emissions_at(front, frame)
                self.pack(row + <Py_ssize_t>n * front.width, row + <Py_ssize_t>n * width, width)
        self.lay_out()

    cdef void pack(self, const float* lanes, float* target, int width) noexcept nogil:
        """Move the live lanes to the start of `target`, which may overlap them from below."""
        cdef int i
        for i in range(self.live):
            target[i] = lanes[self.live_lane[i]]
        for i in range(self.live, width):
            target[i] = -INFINITY
