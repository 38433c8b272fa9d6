"""Diagonal Gaussian mixtures: scoring, and the sums that re-estimate them."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, Scorer

cdef extern from * nogil:
    """
    #define KERNEL "gaussians_kernel.h"
    #include "simd/each_path.h"
    #define transpose_frames(path, ...) DISPATCH(path, transpose_frames)(__VA_ARGS__)
    #define score_state(path, ...) DISPATCH(path, score_state)(__VA_ARGS__)
    #define likeliest_components(path, ...) DISPATCH(path, likeliest_components)(__VA_ARGS__)
    #define accumulate_state(path, ...) DISPATCH(path, accumulate_state)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void transpose_frames(int path, const float* frames, int count, int dimension, float* columns, int stride)
    void score_state(int path, const float* shape, int size, int dimension, const float* constant, const float* x,
                     Py_ssize_t stride, int count, float* scratch, float* out)
    void likeliest_components(int path, const float* shape, int size, int dimension, const float* constant,
                              const float* x, Py_ssize_t stride, int count, int base, float* scratch, int32_t* out)
    void accumulate_state(int path, const float* shape, int size, int dimension, const float* constant,
                          const float* frames, const int32_t* frame, const float* occupancy, int count,
                          float* scratch, double* rows, int width, double* moments)


cdef class Mixtures:
    """Parameters packed for the kernels. State s owns rows first[s]:first[s + 1] of the other arrays."""

    cdef readonly int states, dimension, largest
    cdef const int32_t[::1] first
    cdef const float[::1] shape
    cdef const float[::1] constant

    def __init__(self, first, weights, means, variances):
        sizes = np.diff(first)
        if first[0] != 0 or sizes.min() < 1 or not first[len(sizes)] == len(weights) == len(means) == len(variances):
            raise ValueError("the mixture sizes do not fit the components")
        if means.shape != variances.shape or not means.shape[1]:
            raise ValueError("the means do not fit the variances")
        self.states, self.dimension, self.largest = len(sizes), means.shape[1], sizes.max()
        self.first = np.array(first, np.int32)
        self.constant = (np.log(weights) - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)).astype(np.float32)

        # Within a state the order is (dimension, component), so that neighbouring components are read together.
        cdef const double[:, ::1] mean = np.ascontiguousarray(means, float)
        cdef const double[:, ::1] scale = np.sqrt(0.5 / np.ascontiguousarray(variances, float))
        cdef float[::1] shape = np.empty(2 * means.size, np.float32)
        cdef Py_ssize_t place = 0, state, d, g
        for state in range(self.states):
            for d in range(self.dimension):
                for g in range(self.first[state], self.first[state + 1]):
                    shape[place], shape[place + 1] = scale[g, d], mean[g, d] * scale[g, d]
                    place += 2
        self.shape = shape


cdef class MixtureScorer(Scorer):
    """Mixtures bound to frames (frames, dimension)."""

    cdef Mixtures mixtures
    cdef const float[:, ::1] rows
    cdef float[::1] memory, scratch
    cdef float* columns  # (dimension, stride)
    cdef int path, stride

    def __init__(self, Mixtures mixtures not None, const float[:, ::1] frames not None):
        if frames.shape[1] != mixtures.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {mixtures.dimension}")
        self.mixtures, self.rows, self.path = mixtures, frames, cpu.chosen()
        self.states, self.frames = mixtures.states, frames.shape[0]
        self.scratch = np.empty((2 * mixtures.largest + mixtures.dimension + 1) * BLOCK, np.float32)

        # An odd number of cache lines per row keeps the rows from evicting each other.
        self.stride = ((self.frames + LONGEST_WINDOW) // BLOCK + 1 | 1) * BLOCK
        size = <Py_ssize_t>mixtures.dimension * self.stride + BLOCK
        self.memory = np.empty(size, np.float32) if self.frames else np.zeros(size, np.float32)
        self.columns = <float*>aligned(&self.memory[0])
        if self.frames:
            with nogil:
                transpose_frames(self.path, &frames[0, 0], self.frames, mixtures.dimension, self.columns, self.stride)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.mixtures.first[state]
        score_state(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension],
                    self.mixtures.first[state + 1] - g, self.mixtures.dimension, &self.mixtures.constant[g],
                    self.columns + first, self.stride, count, <float*>aligned(&self.scratch[0]), out)

    def likeliest(self, const int32_t[::1] offsets, const int32_t[::1] state):
        """(frames): each frame's likeliest component, where frames offsets[i]:offsets[i + 1] are in state[i]."""
        cdef int runs = state.shape[0], i
        if offsets.shape[0] != runs + 1 or offsets[0] or offsets[runs] != self.frames or np.any(np.diff(offsets) < 0):
            raise ValueError("the runs do not fit the frames")
        if runs and not 0 <= np.min(state) <= np.max(state) < self.states:
            raise ValueError("there is no such state")
        result = np.empty(self.frames, np.int32)
        cdef int32_t[::1] out = result
        cdef Py_ssize_t g
        with nogil:
            for i in range(runs):
                g = self.mixtures.first[state[i]]
                likeliest_components(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension],
                                     self.mixtures.first[state[i] + 1] - g, self.mixtures.dimension,
                                     &self.mixtures.constant[g], self.columns + offsets[i], self.stride,
                                     offsets[i + 1] - offsets[i], g, <float*>aligned(&self.scratch[0]),
                                     &out[offsets[i]])
        return result

    def moments(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy):
        """Per component, the occupancy-weighted sums of [x, x * x, 1], as (components, 2 * dimension + 1).

        State s occupies frame[starts[s]:starts[s + 1]].
        """
        cdef int dimension = self.mixtures.dimension, width = (2 * dimension + 40) // 40 * 40, state
        if starts.shape[0] != self.states + 1 or not starts[self.states] == frame.shape[0] == occupancy.shape[0]:
            raise ValueError("the occupancies do not fit the states")
        if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < self.frames:
            raise ValueError("an occupancy lies outside the frames")
        result = np.zeros((self.mixtures.constant.shape[0], width))
        cdef double[:, ::1] moments = result
        cdef double[::1] rows = np.zeros(BLOCK * width + 8)
        cdef Py_ssize_t g
        with nogil:
            for state in range(self.states):
                g = self.mixtures.first[state]
                accumulate_state(self.path, &self.mixtures.shape[2 * g * dimension], self.mixtures.first[state + 1] - g,
                                 dimension, &self.mixtures.constant[g], &self.rows[0, 0], &frame[starts[state]],
                                 &occupancy[starts[state]], starts[state + 1] - starts[state],
                                 <float*>aligned(&self.scratch[0]), <double*>aligned(&rows[0]), width, &moments[g, 0])
        return result[:, : 2 * dimension + 1]
