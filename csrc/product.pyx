"""A weighted product of densities: a weighted sum of other scorers' log scores."""

import numpy as np

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from asrkit.kernels.scorer cimport BLOCK, LONGEST_WINDOW, SceneScorer, Scorer


cdef class ProductScorer(Scorer):
    """`exponents` is (factors, states). A factor is not asked for a state whose exponent is zero."""

    cdef tuple factors  # keeps alive what `addresses` points to; a tuple cannot be read without the GIL
    cdef size_t[::1] addresses
    cdef const float[:, ::1] exponents

    def __init__(self, factors, exponents):
        self.factors = tuple(factors)
        if not self.factors or not all(isinstance(factor, Scorer) for factor in self.factors):
            raise ValueError("a product needs scorers as its factors")
        self.states, self.frames = self.factors[0].states, self.factors[0].frames
        if any((factor.states, factor.frames) != (self.states, self.frames) for factor in self.factors):
            raise ValueError("the factors differ in their states or frames")
        if exponents.shape != (len(self.factors), self.states):
            raise ValueError("the exponents do not fit the factors")
        self.exponents = np.ascontiguousarray(exponents, np.float32)
        self.addresses = np.array([<size_t><PyObject*>factor for factor in self.factors], np.uintp)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef float part[LONGEST_WINDOW]
        cdef float exponent
        cdef int m, t, size, done = 0
        memset(out, 0, count * sizeof(float))
        while done < count:
            size = min(count - done, <int>LONGEST_WINDOW)
            for m in range(self.addresses.shape[0]):
                exponent = self.exponents[m, state]
                if exponent != 0:
                    (<Scorer><PyObject*>self.addresses[m]).score(state, first + done, size, part)
                    for t in range(size):
                        out[done + t] += exponent * part[t]
            done += size


cdef class SceneProductScorer(SceneScorer):
    """The same where some factors have scenes, as many each. The other factors are scored once for all the scenes."""

    cdef ProductScorer shared  # all the factors, but with no say for those that have scenes
    cdef const float[:, ::1] exponents  # the reverse
    cdef float[:, ::1] part

    def __init__(self, factors, exponents):
        counts = {factor.scenes for factor in factors if isinstance(factor, SceneScorer)}
        if len(counts) != 1:
            raise ValueError("the factors differ in their scenes")
        has_scenes = np.array([[isinstance(factor, SceneScorer)] for factor in factors])
        self.shared = ProductScorer(factors, exponents * ~has_scenes)
        SceneScorer.__init__(self, self.shared.frames, self.shared.states, counts.pop())
        self.exponents = np.ascontiguousarray(exponents * has_scenes, np.float32)
        self.part = np.empty((self.scenes, BLOCK), np.float32)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef float* part = &self.part[0, 0]
        cdef float exponent
        cdef int m, i
        self.shared.score(state, first, BLOCK, out)
        for i in range(1, count):
            memcpy(out + i * BLOCK, out, BLOCK * sizeof(float))
        for m in range(self.exponents.shape[0]):
            exponent = self.exponents[m, state]
            if exponent != 0:
                (<SceneScorer><PyObject*>self.shared.addresses[m]).score_scenes(state, first, scenes, count, part)
                for i in range(count * BLOCK):
                    out[i] += exponent * part[i]


def product_scorer(factors, exponents):
    """A scorer that has scenes if a factor has."""
    kind = SceneProductScorer if any(isinstance(factor, SceneScorer) for factor in factors) else ProductScorer
    return kind(factors, exponents)
