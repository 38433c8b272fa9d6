from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport Scorer


cdef class ComponentScorer(Scorer):
    cdef const int32_t[::1] first
    cdef void score_components(self, int state, int first, float* out) noexcept nogil
    cdef int scenes_of(self, const int32_t[::1] starts, const int32_t[::1] frame, const float[::1] occupancy,
                       const float[:, ::1] constants) except -1
