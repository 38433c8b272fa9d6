"""Tied mixtures: the states share their components, and differ only in their weights."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, Scorer

cdef extern from * nogil:
    """
    #define KERNEL "tied_kernel.h"
    #include "simd/each_path.h"
    #define score_tied(path, ...) DISPATCH(path, score_tied)(__VA_ARGS__)
    """
    void score_tied(int path, const float* weights, int size, const int32_t* index, const float* share, int listed,
                    Py_ssize_t stride, const float* level, int count, float* out)


cdef class TiedScorer(Scorer):
    """weights is (states, components). At frame t, component index[n, t] has the density share[n, t] * exp(level[t])
    and the others have none. If index is None, share has a row for every component.
    """

    cdef const float[:, ::1] weights, share
    cdef const int32_t[:, ::1] index
    cdef const float[::1] level
    cdef bint sparse
    cdef int path

    def __init__(self, const float[:, ::1] weights not None, index, share, level):
        self.weights, self.sparse, self.path = weights, index is not None, cpu.chosen()
        self.states, self.frames = weights.shape[0], len(level)
        if not len(share) or share.shape != (len(index) if self.sparse else weights.shape[1], self.frames):
            raise ValueError("the shares do not fit the components and the frames")
        # An odd number of cache lines per row keeps the rows from evicting each other.
        padding = ((self.frames + LONGEST_WINDOW) // BLOCK + 1 | 1) * BLOCK - self.frames
        if self.sparse:
            if index.shape != share.shape or index.size and not 0 <= index.min() <= index.max() < weights.shape[1]:
                raise ValueError("there is no such component")
            self.index = np.ascontiguousarray(np.pad(index, ((0, 0), (0, padding))), np.int32)
        self.share = np.ascontiguousarray(np.pad(share, ((0, 0), (0, padding))), np.float32)
        self.level = np.ascontiguousarray(np.pad(level, (0, padding)), np.float32)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        score_tied(self.path, &self.weights[state, 0], self.weights.shape[1],
                   &self.index[0, first] if self.sparse else NULL, &self.share[0, first], self.share.shape[0],
                   self.share.shape[1], &self.level[first], count, out)

    def counts(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy):
        """Shares out the occupancies, where state s occupies frame[starts[s]:starts[s + 1]].

        Returns the sums by state, (states, components), and by frame, (frames, rows of share).
        """
        if starts.shape[0] != self.states + 1 or not starts[self.states] == frame.shape[0] == occupancy.shape[0]:
            raise ValueError("the occupancies do not fit the states")
        if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < self.frames:
            raise ValueError("an occupancy lies outside the frames")
        cdef int listed = self.share.shape[0], state, i, n, t
        result = np.zeros((self.states, self.weights.shape[1])), np.zeros((self.frames, listed), np.float32)
        cdef double[:, ::1] by_state = result[0]
        cdef float[:, ::1] by_frame = result[1]
        cdef double[::1] term = np.empty(listed)
        cdef int32_t[::1] component = np.arange(listed, dtype=np.int32)
        cdef double total, scale
        with nogil:
            for state in range(self.states):
                for i in range(starts[state], starts[state + 1]):
                    t, total = frame[i], 1e-30
                    for n in range(listed):
                        if self.sparse:
                            component[n] = self.index[n, t]
                        term[n] = <double>self.weights[state, component[n]] * self.share[n, t]
                        total += term[n]
                    scale = occupancy[i] / total
                    for n in range(listed):
                        by_state[state, component[n]] += term[n] * scale
                        by_frame[t, n] += term[n] * scale
        return result
