"""Scenes as sets of weights for the components of any mixtures."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, SceneScorer

cdef extern from * nogil:
    """
    #define KERNEL "scenes_kernel.h"
    #include "simd/each_path.h"
    #define weigh_substates(path, ...) DISPATCH(path, weigh_substates)(__VA_ARGS__)
    #define score_gaussians(path, ...) DISPATCH(path, score_gaussians)(__VA_ARGS__)
    #define accumulate_state(path, ...) DISPATCH(path, accumulate_state)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void weigh_substates(int path, float* scratch, int size, const float* weights, const int32_t* substate,
                         const int32_t* scenes, int count, int32_t* distinct, int32_t* where, float* out)
    void score_gaussians(int path, const float* shape, int size, int dimension, const float* constant, const float* x,
                         Py_ssize_t stride, float* out)
    void accumulate_state(int path, const float* shape, int size, int dimension, const float* constant,
                          const float* frames, const int32_t* frame, const float* occupancy, int count,
                          float* scratch, double* rows, int width, double* moments)


cdef class ComponentScorer(Scorer):
    """A scorer of mixtures that also scores their components. State s owns the components first[s]:first[s + 1]."""

    cdef void score_components(self, int state, int first, float* out) noexcept nogil:
        """Write (components, BLOCK): the log of each one's weight times its density."""

    cdef int scenes_of(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy,
                       const float[:, ::1] constants) except -1:
        """The number of scenes, if this is an occupancy of their substates and they have a constant per component."""
        cdef Py_ssize_t substates = self.states * constants.shape[0]
        if starts.shape[0] != substates + 1 or not starts[substates] == frame.shape[0] == occupancy.shape[0]:
            raise ValueError("the occupancies do not fit the states and scenes")
        if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < self.frames:
            raise ValueError("an occupancy lies outside the frames")
        if constants.shape[1] != self.first[self.states]:
            raise ValueError("the scenes' weights do not fit the components")
        return constants.shape[0]


cdef class SceneWeights:
    """`ratios` (scenes, components) are each scene's weights over the mixtures' own, here packed for the kernel.

    Scenes that have the same number in a column of `substates` (scenes, states) must have the same ratios in that state.
    """

    cdef int scenes
    cdef bint tied
    cdef const int32_t[::1] first
    cdef const int32_t[:, ::1] substates
    cdef const float[::1] ratios

    def __init__(self, first, ratios, substates):
        sizes = np.diff(first)
        self.scenes = len(ratios)
        if first[0] != 0 or sizes.min() < 1 or first[len(sizes)] != ratios.shape[1]:
            raise ValueError("the mixture sizes do not fit the components")
        if substates.shape != (self.scenes, len(sizes)) or not 0 <= substates.min() <= substates.max() < self.scenes:
            raise ValueError("the substates do not fit the scenes")
        self.first, self.substates = np.array(first, np.int32), np.array(substates.T, np.int32, order="C")
        self.tied = (substates.T != np.arange(self.scenes)).any()

        # Within a state the order is (scene, component).
        starts, size = np.repeat(first[: len(sizes)], sizes), np.repeat(sizes, sizes)
        packed = np.empty(ratios.size, np.float32)
        packed[starts * (self.scenes - 1) + np.arange(self.scenes)[:, None] * size + np.arange(len(size))] = ratios
        self.ratios = packed


cdef class SceneMixtureScorer(SceneScorer):
    """The components that another scorer gives, under each scene's weights."""

    cdef SceneWeights weights
    cdef ComponentScorer components
    cdef float[::1] scratch
    cdef int32_t[:, ::1] numbers
    cdef int path

    def __init__(self, SceneWeights weights not None, ComponentScorer components not None):
        if not np.array_equal(weights.first, components.first):
            raise ValueError("the scenes' weights do not fit the components")
        SceneScorer.__init__(self, components.frames, components.states, weights.scenes)
        self.weights, self.components, self.path = weights, components, cpu.chosen()
        self.scratch = np.empty((np.diff(weights.first).max() + 1) * BLOCK, np.float32)
        self.numbers = np.empty((2, weights.scenes), np.int32)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.weights.first[state]
        cdef float* scores = <float*>aligned(&self.scratch[0])
        self.components.score_components(state, first, scores)
        weigh_substates(self.path, scores, self.weights.first[state + 1] - g, &self.weights.ratios[g * self.scenes],
                        &self.weights.substates[state, 0] if self.weights.tied else NULL, scenes, count,
                        &self.numbers[0, 0], &self.numbers[1, 0], out)


cdef class Gaussians:
    """Plain mixtures, packed for GaussianScorer."""

    cdef const int32_t[::1] first
    cdef const float[::1] shape, constant
    cdef int dimension

    def __init__(self, first, weights, means, variances):
        sizes = np.diff(first)
        if first[0] != 0 or sizes.min() < 1 or not first[len(sizes)] == len(weights) == len(means):
            raise ValueError("the mixture sizes do not fit the components")
        self.first, self.dimension = np.array(first, np.int32), means.shape[1]
        self.constant = (np.log(weights) - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)).astype(np.float32)
        starts, size = np.repeat(first[: len(sizes)], sizes)[:, None], np.repeat(sizes, sizes)[:, None]
        within, scale = np.arange(len(means))[:, None] - starts, np.sqrt(0.5 / variances)
        shape = np.empty((means.size, 2), np.float32)
        shape[starts * self.dimension + np.arange(self.dimension) * size + within] = np.dstack([scale, means * scale])
        self.shape = shape.ravel()


cdef class GaussianScorer(ComponentScorer):
    """Gaussians bound to frames (frames, dimension). It scores only components."""

    cdef Gaussians mixtures
    cdef const float[:, ::1] rows
    cdef float[:, ::1] columns
    cdef int path

    def __init__(self, Gaussians mixtures not None, const float[:, ::1] frames not None):
        if frames.shape[1] != mixtures.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the mixtures {mixtures.dimension}")
        self.mixtures, self.rows, self.path = mixtures, frames, cpu.chosen()
        self.first, self.states, self.frames = mixtures.first, len(mixtures.first) - 1, frames.shape[0]

        # An odd number of cache lines per row keeps the rows from evicting each other.
        cdef int stride = ((self.frames + LONGEST_WINDOW) // BLOCK + 1 | 1) * BLOCK, block, t, d
        self.columns = np.empty((mixtures.dimension, stride), np.float32)
        with nogil:
            for block in range(stride // BLOCK):
                for d in range(frames.shape[1]):
                    for t in range(block * BLOCK, (block + 1) * BLOCK):
                        self.columns[d, t] = frames[t, d] if t < frames.shape[0] else 0

    cdef void score_components(self, int state, int first, float* out) noexcept nogil:
        cdef Py_ssize_t g = self.first[state]
        score_gaussians(self.path, &self.mixtures.shape[2 * g * self.mixtures.dimension], self.first[state + 1] - g,
                        self.mixtures.dimension, &self.mixtures.constant[g], &self.columns[0, first],
                        self.columns.shape[1], out)

    def moments(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy, log_ratios):
        """Per component, the weighted sums of [x, x * x, 1] over all scenes, and its count (scenes, components).

        State s in scene k occupies frame[starts[i]:starts[i + 1]], where i = s * scenes + k. Its log weights are the
        mixtures' plus log_ratios[k].
        """
        cdef const float[:, ::1] constants = np.add(self.mixtures.constant, log_ratios, dtype=np.float32, order="C")
        cdef int dimension = self.mixtures.dimension, width = (2 * dimension + 40) // 40 * 40, state, scene
        cdef Py_ssize_t scenes = self.scenes_of(starts, frame, occupancy, constants), i, g, first, last
        moment_array, count_array = np.zeros((constants.shape[1], width)), np.zeros((scenes, constants.shape[1]))
        cdef double[:, ::1] moments = moment_array, counts = count_array
        cdef double[::1] rows = np.zeros(BLOCK * width + 8)
        cdef float[::1] scratch = np.empty((np.diff(self.first).max() + dimension + 1) * BLOCK, np.float32)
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
                                 starts[i + 1] - starts[i], <float*>aligned(&scratch[0]), <double*>aligned(&rows[0]),
                                 width, &moments[first, 0])
                for g in range(first, last):
                    counts[scene, g] = moments[g, 2 * dimension] - counts[scene, g]
        return moment_array[:, : 2 * dimension + 1], count_array
