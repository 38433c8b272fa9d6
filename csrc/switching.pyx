"""Gaussian mixtures that each frame's class shifts and widens: scoring, and the sums that train them."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scenes cimport ComponentScorer
from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW

cdef extern from * nogil:
    """
    #define KERNEL "switching_kernel.h"
    #include "simd/each_path.h"
    #define widened_components(path, ...) DISPATCH(path, widened_components)(__VA_ARGS__)
    #define score_widened(path, ...) DISPATCH(path, score_widened)(__VA_ARGS__)
    #define accumulate_widened(path, ...) DISPATCH(path, accumulate_widened)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void widened_components(int path, const float* shape, int size, int dimension, int run, const float* constant,
                            const float* x, const float* widening, Py_ssize_t stride, float* out)
    void score_widened(int path, const float* shape, int size, int dimension, int run, const float* constant,
                       const float* x, const float* widening, Py_ssize_t stride, int count, float* scratch, float* out)
    void accumulate_widened(int path, const float* shape, int size, int dimension, int run, const float* constant,
                            int width, const float* means, const float* variances, const float* frames,
                            const int32_t* classes, const float* widenings, const int32_t* frame,
                            const float* occupancy, int count, float* scratch, double* components, double* counts,
                            double* biases)

# A run's denominator stays below 2^40, which leaves the rest of a float's range to the numerator.
cdef double RUN_BITS = 40


cdef object padded(rows, int width):
    result = np.ones((len(rows), width), np.float32)
    result[:, : rows.shape[1]] = rows
    return result


cdef object as_rows(sums, counts, int dimension):
    """Each row's sums without their padding, and then its count."""
    return np.column_stack([np.asarray(sums)[..., :dimension].reshape(len(counts), -1), counts])


cdef class BiasedMixtures:
    """Parameters packed for the kernels. State s owns components first[s]:first[s + 1]; each class has one bias."""

    cdef readonly int states, dimension, largest, run, width
    cdef const int32_t[::1] first
    cdef const float[::1] constant
    cdef const float[:, :, ::1] shape
    cdef const float[:, ::1] means, variances, shifts, widenings

    def __init__(self, first, weights, means, variances, bias_means, bias_variances):
        sizes = np.diff(first)
        if first[0] != 0 or sizes.min() < 1 or not first[len(sizes)] == len(weights) == len(means):
            raise ValueError("the mixture sizes do not fit the components")
        biases = (len(bias_means), means.shape[1])
        if variances.shape != means.shape or not bias_means.shape == bias_variances.shape == biases:
            raise ValueError("the means, the variances and the biases differ in shape")
        self.states, self.dimension, self.largest = len(sizes), means.shape[1], sizes.max()
        self.first = np.array(first, np.int32)
        self.constant = (np.log(weights) - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)).astype(np.float32)
        scale = variances ** -0.5
        self.shape = np.stack([scale, means * scale, scale * scale], axis=2, dtype=np.float32)
        self.width = (self.dimension + BLOCK - 1) // BLOCK * BLOCK
        self.means, self.variances = padded(means, self.width), padded(variances, self.width)
        self.shifts, self.widenings = padded(bias_means, self.width), padded(bias_variances, self.width)
        bits = np.sort(np.log2(1 + bias_variances.max(axis=0) / variances.min(axis=0)))[::-1]
        self.run = max(1, np.sum(np.cumsum(bits) <= RUN_BITS))


cdef class SwitchingScorer(ComponentScorer):
    """Biased mixtures bound to frames (frames, dimension) and to their classes (frames)."""

    cdef BiasedMixtures mixtures
    cdef const int32_t[::1] classes
    cdef float[:, ::1] rows, columns, widening
    cdef float[::1] scratch
    cdef int path

    def __init__(self, BiasedMixtures mixtures not None, const float[:, ::1] frames not None,
                 const int32_t[::1] classes not None):
        cdef int dimension = mixtures.dimension, block, t, d
        if frames.shape[1] != dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {dimension}")
        if classes.shape[0] != frames.shape[0]:
            raise ValueError("each frame needs a class")
        if classes.shape[0] and not 0 <= np.min(classes) <= np.max(classes) < mixtures.shifts.shape[0]:
            raise ValueError("a frame's class has no bias")
        self.mixtures, self.classes, self.path = mixtures, classes, cpu.chosen()
        self.first, self.states, self.frames = mixtures.first, mixtures.states, frames.shape[0]
        self.scratch = np.empty((mixtures.largest + 2 * dimension + 1) * BLOCK, np.float32)

        # An odd number of cache lines per row keeps the rows from evicting each other.
        cdef int stride = ((self.frames + LONGEST_WINDOW) // BLOCK + 1 | 1) * BLOCK
        cdef float[:, ::1] rows = np.zeros((self.frames, mixtures.width), np.float32)
        cdef float[:, ::1] columns = np.empty((dimension, stride), np.float32)
        cdef float[:, ::1] widening = np.empty((dimension, stride), np.float32)
        with nogil:
            for block in range(stride // BLOCK):
                for t in range(block * BLOCK, min((block + 1) * BLOCK, frames.shape[0])):
                    for d in range(dimension):
                        rows[t, d] = frames[t, d] - mixtures.shifts[classes[t], d]
                for d in range(dimension):
                    for t in range(block * BLOCK, (block + 1) * BLOCK):
                        columns[d, t] = rows[t, d] if t < frames.shape[0] else 0
                        widening[d, t] = mixtures.widenings[classes[t], d] if t < frames.shape[0] else 0
        self.rows, self.columns, self.widening = rows, columns, widening

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.mixtures.first[state]
        score_widened(self.path, &self.mixtures.shape[g, 0, 0], self.mixtures.first[state + 1] - g,
                      self.mixtures.dimension, self.mixtures.run, &self.mixtures.constant[g], &self.columns[0, first],
                      &self.widening[0, first], self.columns.shape[1], count, <float*>aligned(&self.scratch[0]), out)

    cdef void score_components(self, int state, int first, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.first[state]
        widened_components(self.path, &self.mixtures.shape[g, 0, 0], self.first[state + 1] - g, self.mixtures.dimension,
                           self.mixtures.run, &self.mixtures.constant[g], &self.columns[0, first],
                           &self.widening[0, first], self.columns.shape[1], out)

    def slopes(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy, log_ratios):
        """Occupancy-weighted sums, where e is a frame less its bias and a mean, and v the two variances together.

        For each component they are of [e / v, (e / v)^2 - 1 / v, 1], and for each class of [e / v, (e / v)^2 - 1 / v,
        1 / v, 1]. The counts (scenes, components) follow. State s in scene k occupies frame[starts[i]:starts[i + 1]],
        where i = s * scenes + k. Its log weights are the mixtures' plus log_ratios[k].
        """
        cdef const float[:, ::1] constants = np.add(self.mixtures.constant, log_ratios, dtype=np.float32, order="C")
        cdef int dimension = self.mixtures.dimension, width = self.mixtures.width, state, scene
        cdef Py_ssize_t scenes = self.scenes_of(starts, frame, occupancy, constants), size = constants.shape[1]
        cdef Py_ssize_t i, g, classes = self.mixtures.shifts.shape[0]
        cdef double[:, :, ::1] components = np.zeros((size, 2, width)), biases = np.zeros((classes, 3, width))
        cdef double[:, ::1] counts = np.zeros((scenes, size))
        with nogil:
            for i in range(self.states * scenes):
                if starts[i] == starts[i + 1]:
                    continue
                state, scene = i // scenes, i % scenes
                g = self.first[state]
                accumulate_widened(self.path, &self.mixtures.shape[g, 0, 0], self.first[state + 1] - g, dimension,
                                   self.mixtures.run, &constants[scene, g], width, &self.mixtures.means[g, 0],
                                   &self.mixtures.variances[g, 0], &self.rows[0, 0], &self.classes[0],
                                   &self.mixtures.widenings[0, 0], &frame[starts[i]], &occupancy[starts[i]],
                                   starts[i + 1] - starts[i], <float*>aligned(&self.scratch[0]), &components[g, 0, 0],
                                   &counts[scene, g], &biases[0, 0, 0])
        class_counts = np.bincount(np.take(self.classes, frame), occupancy, classes)
        by_component = as_rows(components, np.sum(counts, axis=0), dimension)
        return by_component, as_rows(biases, class_counts, dimension), np.asarray(counts)
