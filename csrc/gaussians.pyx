"""Diagonal Gaussian mixtures: scoring, and the sums that re-estimate them."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scenes cimport ComponentScorer
from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW

cdef extern from * nogil:
    """
    #define KERNEL "gaussians_kernel.h"
    #include "simd/each_path.h"
    #define transpose(path, ...) DISPATCH(path, transpose)(__VA_ARGS__)
    #define score_state(path, ...) DISPATCH(path, score_state)(__VA_ARGS__)
    #define score_components(path, ...) DISPATCH(path, score_components)(__VA_ARGS__)
    #define likeliest_components(path, ...) DISPATCH(path, likeliest_components)(__VA_ARGS__)
    #define accumulate_state(path, ...) DISPATCH(path, accumulate_state)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void transpose(int path, const float** frames, int dimension, float* columns, Py_ssize_t stride)
    void score_state(int path, const float* shape, int size, int dimension, const float* constant, const float* x,
                     Py_ssize_t stride, int count, float* scratch, float* out)
    void score_each "score_components"(int path, const float* shape, int size, int dimension, const float* constant,
                                       const float* x, Py_ssize_t stride, float* out)
    void likeliest_components(int path, const float* shape, int size, int dimension, const float* constant,
                              const float* x, Py_ssize_t stride, int count, int base, float* scratch, int32_t* out)
    void accumulate_state(int path, const float* shape, int size, int dimension, const float* constant,
                          const float* frames, const int32_t* frame, const float* occupancy, int count,
                          float* scratch, double* rows, int width, double* moments)

# Frames are transposed when they are needed, into a ring that stays in the processor's cache. A window that starts in
# the ring's last block runs on into spare ones. An odd number of blocks in all keeps the rows from evicting each other.
cdef enum:
    RING = 16
    SLOTS = RING + LONGEST_WINDOW // BLOCK + 1
    STRIDE = SLOTS * BLOCK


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


cdef class MixtureScorer(ComponentScorer):
    """Mixtures bound to frames (frames, dimension)."""

    cdef Mixtures mixtures
    cdef const float[:, ::1] rows
    cdef float[::1] scratch, columns
    cdef int held[SLOTS]  # the block of frames in each slot of `columns`
    cdef int path

    def __init__(self, Mixtures mixtures not None, const float[:, ::1] frames not None):
        if frames.shape[1] != mixtures.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {mixtures.dimension}")
        self.mixtures, self.rows, self.path = mixtures, frames, cpu.chosen()
        self.first, self.states, self.frames = mixtures.first, mixtures.states, frames.shape[0]
        self.scratch = np.empty((2 * mixtures.largest + mixtures.dimension + 1) * BLOCK, np.float32)
        self.columns = np.zeros(mixtures.dimension * STRIDE + BLOCK, np.float32)
        for slot in range(<int>SLOTS):
            self.held[slot] = -1

    cdef inline const float* window(self, unsigned first, unsigned count) noexcept nogil:
        """(dimension, STRIDE), from frame `first`, for up to LONGEST_WINDOW frames. The last frame fills the rest."""
        cdef const float* frames[BLOCK]
        cdef float* columns = <float*>aligned(&self.columns[0])
        cdef int lap = first // (RING * BLOCK) * RING, block, lane
        for block in range(first // BLOCK, (first + count - 1) // BLOCK + 1):
            if self.held[block - lap] != block and self.frames:
                self.held[block - lap] = block
                for lane in range(BLOCK):
                    frames[lane] = &self.rows[min(block * BLOCK + lane, self.frames - 1), 0]
                transpose(self.path, frames, self.mixtures.dimension, columns + (block - lap) * BLOCK, STRIDE)
        return columns + first % (RING * BLOCK)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.mixtures.first[state]
        cdef int done = 0, part
        while done < count:
            part = min(count - done, <int>LONGEST_WINDOW)
            score_state(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension],
                        self.mixtures.first[state + 1] - g, self.mixtures.dimension, &self.mixtures.constant[g],
                        self.window(first + done, part), STRIDE, part, <float*>aligned(&self.scratch[0]), out + done)
            done += part

    cdef void score_components(self, int state, int first, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.first[state]
        score_each(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension], self.first[state + 1] - g,
                   self.mixtures.dimension, &self.mixtures.constant[g], self.window(first, BLOCK), STRIDE, out)

    def likeliest(self, const int32_t[::1] offsets, const int32_t[::1] state):
        """(frames): each frame's likeliest component, where frames offsets[i]:offsets[i + 1] are in state[i]."""
        cdef int runs = state.shape[0], i, first
        if offsets.shape[0] != runs + 1 or offsets[0] or offsets[runs] != self.frames or np.any(np.diff(offsets) < 0):
            raise ValueError("the runs do not fit the frames")
        if runs and not 0 <= np.min(state) <= np.max(state) < self.states:
            raise ValueError("there is no such state")
        result = np.empty(self.frames, np.int32)
        cdef int32_t[::1] out = result
        cdef Py_ssize_t g
        with nogil:
            for i in range(runs):
                g, first = self.mixtures.first[state[i]], offsets[i]
                while first < offsets[i + 1]:
                    likeliest_components(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension],
                                         self.mixtures.first[state[i] + 1] - g, self.mixtures.dimension,
                                         &self.mixtures.constant[g], self.window(first, BLOCK), STRIDE,
                                         min(offsets[i + 1] - first, <int>BLOCK), g, <float*>aligned(&self.scratch[0]),
                                         &out[first])
                    first += BLOCK
        return result

    def moments(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy, log_ratios=0):
        """Per component, the occupancy-weighted sums of [x, x * x, 1]; and the counts (scenes, components).

        State s in scene k occupies frame[starts[i]:starts[i + 1]], where i = s * scenes + k. Its log weights are the
        mixtures' plus log_ratios[k]. By default there is one scene.
        """
        cdef const float[:, ::1] constants = np.atleast_2d(np.add(self.mixtures.constant, log_ratios, dtype=np.float32))
        cdef int dimension = self.mixtures.dimension, width = (2 * dimension + 40) // 40 * 40, state, scene
        cdef Py_ssize_t scenes = self.scenes_of(starts, frame, occupancy, constants), i, g, first, last
        cdef double[:, ::1] counts = np.zeros((scenes, constants.shape[1]))
        memory = np.zeros(self.mixtures.constant.shape[0] * width + 8)
        cdef double[::1] view = memory
        result = memory[<double*>aligned(&view[0]) - &view[0] :][: len(memory) - 8].reshape(-1, width)
        cdef double[:, ::1] moments = result
        cdef double[::1] rows = np.zeros(BLOCK * width + 8)
        with nogil:
            for i in range(self.states * scenes):
                if starts[i] == starts[i + 1]:
                    continue
                state, scene = i // scenes, i % scenes
                first, last = self.first[state], self.first[state + 1]
                for g in range(first, last):
                    counts[scene, g] = moments[g, 2 * dimension]
                accumulate_state(self.path, &self.mixtures.shape[2 * first * dimension], last - first, dimension,
                                 &constants[scene, first], &self.rows[0, 0], &frame[starts[i]], &occupancy[starts[i]],
                                 starts[i + 1] - starts[i], <float*>aligned(&self.scratch[0]),
                                 <double*>aligned(&rows[0]), width, &moments[first, 0])
                for g in range(first, last):
                    counts[scene, g] = moments[g, 2 * dimension] - counts[scene, g]
        return result[:, : 2 * dimension + 1], np.asarray(counts)
