"""Gaussian mixtures with a set of weights for each scene: scoring, and the sums that re-estimate them."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, SceneScorer

cdef extern from * nogil:
    """
    #define KERNEL "scenes_kernel.h"
    #include "simd/each_path.h"
    #define score_substates(path, ...) DISPATCH(path, score_substates)(__VA_ARGS__)
    #define accumulate_state(path, ...) DISPATCH(path, accumulate_state)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void score_substates(int path, const float* shape, int size, int dimension, const float* constant,
                         const float* weights, const int32_t* substate, const float* x, Py_ssize_t stride,
                         const int32_t* scenes, int count, float* scratch, int32_t* distinct, int32_t* where,
                         float* out)
    void accumulate_state(int path, const float* shape, int size, int dimension, const float* constant,
                          const float* frames, const int32_t* frame, const float* occupancy, int count,
                          float* scratch, double* rows, int width, double* moments)


cdef class SceneMixtures:
    """Parameters packed for the kernels. State s owns the components first[s]:first[s + 1].

    `weights` is (scenes, components). Scenes that have the same number in a column of `substates` (scenes, states) must
    have the same weights in that state.
    """

    cdef readonly int states, scenes, dimension, largest
    cdef bint tied
    cdef const int32_t[::1] first
    cdef const int32_t[:, ::1] substates
    cdef const float[::1] shape, constant, weights
    cdef const float[:, ::1] weighted_constant

    def __init__(self, first, weights, substates, means, variances):
        sizes = np.diff(first)
        self.states, self.scenes, self.dimension, self.largest = len(sizes), len(weights), means.shape[1], sizes.max()
        if first[0] != 0 or sizes.min() < 1 or not first[self.states] == weights.shape[1] == len(means):
            raise ValueError("the mixture sizes do not fit the components")
        if substates.shape != (self.scenes, self.states) or not 0 <= substates.min() <= substates.max() < self.scenes:
            raise ValueError("the substates do not fit the scenes")
        self.first, self.substates = np.array(first, np.int32), np.array(substates.T, np.int32, order="C")
        self.tied = (substates.T != np.arange(self.scenes)).any()
        constant = -0.5 * np.log(2 * np.pi * variances).sum(axis=1)
        self.constant = constant.astype(np.float32)
        self.weighted_constant = np.ascontiguousarray(constant + np.log(weights), np.float32)

        # Within a state the order is (dimension, component) for the Gaussians, and (scene, component) for the weights.
        starts, size = np.repeat(first[: self.states], sizes)[:, None], np.repeat(sizes, sizes)[:, None]
        within = np.arange(len(means))[:, None] - starts
        scale = np.sqrt(0.5 / variances)
        shape, packed = np.empty((means.size, 2), np.float32), np.empty(weights.size, np.float32)
        shape[starts * self.dimension + np.arange(self.dimension) * size + within] = np.dstack([scale, means * scale])
        packed[starts * self.scenes + np.arange(self.scenes) * size + within] = weights.T
        self.shape, self.weights = shape.ravel(), packed


cdef class SceneMixtureScorer(SceneScorer):
    """SceneMixtures bound to frames (frames, dimension)."""

    cdef SceneMixtures mixtures
    cdef const float[:, ::1] rows
    cdef float[:, ::1] columns
    cdef float[::1] scratch
    cdef int32_t[:, ::1] numbers
    cdef int path

    def __init__(self, SceneMixtures mixtures not None, const float[:, ::1] frames not None):
        if frames.shape[1] != mixtures.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {mixtures.dimension}")
        SceneScorer.__init__(self, frames.shape[0], mixtures.states, mixtures.scenes)
        self.mixtures, self.rows, self.path = mixtures, frames, cpu.chosen()
        self.scratch = np.empty((mixtures.largest + mixtures.dimension + 1) * BLOCK, np.float32)
        self.numbers = np.empty((2, mixtures.scenes), np.int32)

        # An odd number of cache lines per row keeps the rows from evicting each other.
        cdef int stride = ((self.frames + LONGEST_WINDOW) // BLOCK + 1 | 1) * BLOCK, block, t, d
        self.columns = np.empty((mixtures.dimension, stride), np.float32)
        with nogil:
            for block in range(stride // BLOCK):
                for d in range(frames.shape[1]):
                    for t in range(block * BLOCK, (block + 1) * BLOCK):
                        self.columns[d, t] = frames[t, d] if t < frames.shape[0] else 0

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.mixtures.first[state]
        score_substates(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension],
                        self.mixtures.first[state + 1] - g, self.mixtures.dimension, &self.mixtures.constant[g],
                        &self.mixtures.weights[g * self.scenes],
                        &self.mixtures.substates[state, 0] if self.mixtures.tied else NULL,
                        &self.columns[0, first], self.columns.shape[1], scenes, count,
                        <float*>aligned(&self.scratch[0]), &self.numbers[0, 0], &self.numbers[1, 0], out)

    def moments(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy):
        """Per component, the weighted sums of [x, x * x, 1] over all scenes, and its count (scenes, components).

        State s in scene k occupies frame[starts[i]:starts[i + 1]], where i = s * scenes + k.
        """
        cdef int dimension = self.mixtures.dimension, width = (2 * dimension + 40) // 40 * 40, state, scene
        cdef Py_ssize_t substates = <Py_ssize_t>self.states * self.scenes, i, g, first, last
        if starts.shape[0] != substates + 1 or not starts[substates] == frame.shape[0] == occupancy.shape[0]:
            raise ValueError("the occupancies do not fit the states and scenes")
        if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < self.frames:
            raise ValueError("an occupancy lies outside the frames")
        components = self.mixtures.constant.shape[0]
        moment_array, count_array = np.zeros((components, width)), np.zeros((self.scenes, components))
        cdef double[:, ::1] moments = moment_array, counts = count_array
        cdef double[::1] rows = np.zeros(BLOCK * width + 8)
        with nogil:
            for i in range(substates):
                if starts[i] == starts[i + 1]:
                    continue
                state, scene = i // self.scenes, i % self.scenes
                first, last = self.mixtures.first[state], self.mixtures.first[state + 1]
                for g in range(first, last):
                    counts[scene, g] = moments[g, 2 * dimension]
                accumulate_state(self.path, &self.mixtures.shape[2 * first * dimension], last - first, dimension,
                                 &self.mixtures.weighted_constant[scene, first], &self.rows[0, 0], &frame[starts[i]],
                                 &occupancy[starts[i]], starts[i + 1] - starts[i], <float*>aligned(&self.scratch[0]),
                                 <double*>aligned(&rows[0]), width, &moments[first, 0])
                for g in range(first, last):
                    counts[scene, g] = moments[g, 2 * dimension] - counts[scene, g]
        return moment_array[:, : 2 * dimension + 1], count_array
