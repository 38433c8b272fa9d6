"""A weighted product of densities: a weighted sum of other scorers' log scores."""

import numpy as np

from cpython.ref cimport PyObject
from libc.string cimport memset

from asrkit.kernels.scorer cimport LONGEST_WINDOW, Scorer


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
