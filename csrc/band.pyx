"""The forward pass of training, with nodes along the vector lanes. It sums over paths, or takes the best (Viterbi)."""

import numpy as np

from asrkit.kernels import cpu

cimport cython
from libc.math cimport isnan
from libc.stdlib cimport free

from asrkit.kernels.links cimport Link
from asrkit.kernels.network cimport reserve
from asrkit.kernels.scorer cimport BLOCK, Scores, score_at

cdef extern from * nogil:
    """
    #define KERNEL "band_kernel.h"
    #include "simd/each_path.h"
    #define band_forward(path, ...) DISPATCH(path, band_forward)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    double band_forward(int path, Band* band, int first, int last, double beam, bint viterbi)


cdef void fetch(void* owner, int place, int frame) noexcept nogil:
    """Copy what the cache has of a place's scores, from this frame on, into the place's lane."""
    cdef Scores* scores = &(<Forward>owner).cache.scores
    cdef int state = (<Forward>owner).links.state[place]
    cdef int lanes = (<Forward>owner).lanes, lane = place & (lanes - 1)
    cdef float* column = (<Forward>owner).band.scores + <Py_ssize_t>(place - lane) * BLOCK + lane
    score_at(scores, (<Forward>owner).scorer, state, frame)
    cdef const float* values = scores.values + <size_t>state * scores.window + (frame - scores.first[state])
    cdef int count = min(<int>BLOCK, scores.first[state] + scores.window - frame), t
    for t in range(count):
        column[((frame + t) & (BLOCK - 1)) * lanes] = values[t]
    (<Forward>owner).band.until[place] = frame + count


@cython.final
cdef class Forward:
    """Working memory for the utterances of one batch."""

    def __init__(self, Links links not None, Scorer scorer not None):
        cdef Py_ssize_t places = links.node.shape[0] + WIDEST_TILE
        self.links, self.path, self.memory = links, cpu.chosen(), []
        self.lanes, self.diagonal = 4 << self.path, np.empty(2 * places, np.int32)
        self.band.diagonals, self.band.until = <int32_t*>self.room(places), <int32_t*>self.room(places)
        self.band.behind, self.band.ahead = <int32_t*>self.room(places), <int32_t*>self.room(places)
        self.band.fraction = <float*>self.room(places + 2 * WIDEST_TILE) + WIDEST_TILE
        self.band.power = <float*>self.room(places + 2 * WIDEST_TILE) + WIDEST_TILE
        self.band.scores = <float*>self.room(places * BLOCK)
        self.band.fetch, self.band.owner = fetch, <void*>self
        self.use(scorer)

    def __dealloc__(self):
        free(self.band.offset)
        free(self.band.weights)
        free(self.band.rows)
        free(self.band.cells)

    cdef void* room(self, Py_ssize_t words) except NULL:
        cdef int32_t[::1] memory = np.zeros(words + 16, np.int32)
        self.memory.append(memory)
        return aligned(&memory[0])

    cdef use(self, Scorer scorer):
        self.scorer, self.cache = scorer, ScoreCache(scorer, True)

    cdef int lay_out(self) except -1 nogil:
        """Put the links on diagonals."""
        cdef Band* band = &self.band
        cdef int size = self.links.size, lanes = self.lanes, count = 0, first = 0, place, lane, number, d
        cdef const Link* link
        cdef float* weights
        cdef Py_ssize_t floats
        band.size = size
        for place in range(size):
            band.behind[place] = band.ahead[place] = place
            self.diagonal[place] = self.diagonal[size + place] = -1
        for place in range(size):
            if not place & (lanes - 1):
                band.diagonals[place // lanes] = first = count
            number = self.links.into[place]
            while number >= 0:
                link = &self.links.links[number]
                d = self.diagonal[size + link.source - place]
                if d < first:
                    d = self.diagonal[size + link.source - place] = count
                    count += 1
                    floats = <Py_ssize_t>count * 2 * lanes
                    if not (reserve(&band.offset, &self.offset_room, count, sizeof(int32_t))
                            and reserve(&band.weights, &self.weight_room, floats, sizeof(float))):
                        raise MemoryError
                    band.offset[d], weights = link.source - place, band.weights + <Py_ssize_t>d * 2 * lanes
                    for lane in range(lanes):
                        weights[lane], weights[lanes + lane] = 1, DEAD
                weights = band.weights + <Py_ssize_t>d * 2 * lanes + (place & (lanes - 1))
                weights[0], weights[lanes] = link.fraction, link.power
                band.behind[link.source] = min(band.behind[link.source], place)
                band.ahead[link.source] = max(band.ahead[link.source], place)
                number = link.next
        band.diagonals[(size - 1) // lanes + 1] = count
        for place in range(1, size):
            band.ahead[place] = max(band.ahead[place], band.ahead[place - 1])
            band.behind[size - 1 - place] = min(band.behind[size - 1 - place], band.behind[size - place])
        return 0

    cdef double run(self, int start, int final, int first, int last, double beam) except? 1 nogil:
        """Fill the band for frames first:last. Returns their score, which is -inf if no path ends."""
        if start != self.links.start or final != self.links.final:
            self.links.take(start, final)
            self.lay_out()
        if not reserve(&self.band.rows, &self.row_room, last - first + 2, sizeof(Row)):
            raise MemoryError
        cdef double total = band_forward(self.path, &self.band, first, last, beam, self.links.viterbi)
        if isnan(total):
            raise MemoryError
        return total
