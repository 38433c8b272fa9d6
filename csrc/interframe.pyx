"""Mixtures of Gaussians that are conditioned on other frames: scoring, and the sums that re-estimate them."""

import numpy as np

from asrkit.kernels import cpu

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, Scorer

cdef extern from * nogil:
    """
    #define KERNEL "interframe_kernel.h"
    #include "simd/each_path.h"
    #define score_state(path, ...) DISPATCH(path, score_state)(__VA_ARGS__)
    #define share_state(path, ...) DISPATCH(path, share_state)(__VA_ARGS__)
    #define accumulate_state(path, ...) DISPATCH(path, accumulate_state)(__VA_ARGS__)
    """
    ctypedef struct State:
        int lags, dimension, span
        const float* shape
        const float* constant
        const float* edge_shape
        const float* edge_constant

    ctypedef struct Columns:
        const float* x
        const ptrdiff_t* shift
        const int32_t* present
        ptrdiff_t stride

    void* aligned(void* memory)
    void score_state(int path, const State* state, const Columns* columns, int first, int count, float* scratch,
                     float* out)
    void share_state(int path, const State* state, const Columns* columns, const int32_t* frame,
                     const float* occupancy, int count, float* scratch, float* shares)
    void accumulate_state(int path, const State* state, const Columns* columns, const float* frames,
                          const int32_t* frame, const float* occupancy, const float* shares, int count, double* rows,
                          double* counts, double* pairs, double* plain)


cdef class Conditionals:
    """Parameters packed for the kernels. InterframeMixtures gives their shapes."""

    cdef readonly int states, lags, dimension, span
    cdef const ptrdiff_t[::1] shift
    cdef const float[:, :, :, ::1] shape
    cdef const float[:, :, ::1] edge_shape
    cdef const float[:, ::1] constant, edge_constant

    def __init__(self, lags, weights, regression, means, variances, edge_means, edge_variances):
        self.states, self.lags, self.dimension, self.span = regression.shape
        if (
            not regression.size
            or self.span not in (1, self.dimension)
            or not (self.states, len(lags)) == weights.shape == (self.states, self.lags)
            or not means.shape == variances.shape == (self.states, self.lags, self.dimension)
            or not edge_means.shape == edge_variances.shape == (self.states, self.dimension)
        ):
            raise ValueError("the parameters' shapes do not fit each other")
        self.shift = -np.array(lags, np.intp)
        rows = np.concatenate([np.ones_like(means)[..., None], means[..., None], regression], axis=3)
        self.shape = np.ascontiguousarray((rows * np.sqrt(0.5 / variances)[..., None]).swapaxes(2, 3), np.float32)
        rows = np.stack([np.ones_like(edge_means), edge_means], axis=2)
        self.edge_shape = np.ascontiguousarray(rows * np.sqrt(0.5 / edge_variances)[..., None], np.float32)
        constant = np.log(weights) - 0.5 * np.log(2 * np.pi * variances).sum(axis=2)
        self.constant = np.ascontiguousarray(constant, np.float32)
        constant = np.log(weights) - 0.5 * np.log(2 * np.pi * edge_variances).sum(axis=1, keepdims=True)
        self.edge_constant = np.ascontiguousarray(constant, np.float32)

    cdef inline State state(self, int s) noexcept nogil:
        return State(self.lags, self.dimension, self.span, &self.shape[s, 0, 0, 0], &self.constant[s, 0],
                     &self.edge_shape[s, 0, 0], &self.edge_constant[s, 0])


cdef class InterframeScorer(Scorer):
    """Conditionals bound to frames (frames, dimension), in unbroken runs offsets[u]:offsets[u + 1]."""

    cdef Conditionals conditionals
    cdef const float[:, ::1] rows
    cdef Columns columns
    cdef object memory
    cdef float[::1] scratch
    cdef int path

    def __init__(self, Conditionals conditionals not None, const float[:, ::1] frames not None,
                 const int32_t[::1] offsets not None):
        if frames.shape[1] != conditionals.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {conditionals.dimension}")
        if not offsets.shape[0] or np.diff(offsets, prepend=0, append=frames.shape[0]).min() < 0:
            raise ValueError("the runs do not fit the frames")
        self.conditionals, self.rows, self.path = conditionals, frames, cpu.chosen()
        self.states, self.frames = conditionals.states, frames.shape[0]
        self.scratch = np.empty((conditionals.lags + 1) * BLOCK, np.float32)

        # The margins let every lag be read at every frame. An odd number of cache lines keeps rows from colliding.
        cdef int margin = np.abs(conditionals.shift).max()
        cdef int stride = ((self.frames + LONGEST_WINDOW + 2 * margin) // BLOCK + 1 | 1) * BLOCK
        cdef float[:, ::1] values = np.zeros((conditionals.dimension, stride), np.float32)
        cdef int32_t[:, ::1] present = np.zeros((conditionals.lags, stride), np.int32)
        cdef int block, t, d, n, u
        with nogil:
            for block in range(self.frames // BLOCK + 1):
                for d in range(frames.shape[1]):
                    for t in range(block * BLOCK, min((block + 1) * BLOCK, self.frames)):
                        values[d, margin + t] = frames[t, d]
            for n in range(conditionals.lags):
                for u in range(offsets.shape[0] - 1):
                    for t in range(offsets[u], offsets[u + 1]):
                        present[n, t] = -1 if offsets[u] <= t + conditionals.shift[n] < offsets[u + 1] else 0
        self.memory = (values, present)
        self.columns = Columns(&values[0, margin], &conditionals.shift[0], &present[0, 0], stride)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef State parameters = self.conditionals.state(state)
        score_state(self.path, &parameters, &self.columns, first, count, <float*>aligned(&self.scratch[0]), out)

    def moments(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy):
        """The arrays `counts`, `pairs` and `plain` of accumulate_state, each with the states as a first axis.

        State s occupies frame[starts[s]:starts[s + 1]].
        """
        if starts.shape[0] != self.states + 1 or not starts[self.states] == frame.shape[0] == occupancy.shape[0]:
            raise ValueError("the occupancies do not fit the states")
        if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < self.frames:
            raise ValueError("an occupancy lies outside the frames")
        cdef int lags = self.conditionals.lags, dimension = self.conditionals.dimension, s, first, count
        result = (
            np.zeros((self.states, lags, 2)),
            np.zeros((self.states, lags, 3 + 2 * self.conditionals.span, dimension)),
            np.zeros((self.states, 2, dimension)),
        )
        cdef double[:, :, ::1] counts = result[0], plain = result[2]
        cdef double[:, :, :, ::1] pairs = result[1]
        cdef float[::1] shares = np.empty(int(np.diff(starts).max()) * lags + 1, np.float32)
        cdef double[::1] rows = np.empty(20 * dimension)
        cdef State parameters
        with nogil:
            for s in range(self.states):
                parameters, first, count = self.conditionals.state(s), starts[s], starts[s + 1] - starts[s]
                share_state(self.path, &parameters, &self.columns, &frame[first], &occupancy[first], count,
                            <float*>aligned(&self.scratch[0]), &shares[0])
                accumulate_state(self.path, &parameters, &self.columns, &self.rows[0, 0], &frame[first],
                                 &occupancy[first], &shares[0], count, &rows[0], &counts[s, 0, 0], &pairs[s, 0, 0, 0],
                                 &plain[s, 0, 0])
        return result
