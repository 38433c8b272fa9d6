"""Scenes as sets of weights for the components of any mixtures."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK, SceneScorer

cdef extern from * nogil:
    """
    #define KERNEL "scenes_kernel.h"
    #include "simd/each_path.h"
    #define weigh_substates(path, ...) DISPATCH(path, weigh_substates)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    void weigh_substates(int path, float* scratch, int size, const float* weights, const int32_t* substate,
                         const int32_t* scenes, int count, int32_t* distinct, int32_t* where, float* out)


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
