cimport cython
from libc.stdint cimport int32_t

from asrkit.kernels.links cimport Links
from asrkit.kernels.scorer cimport ScoreCache, Scorer

cdef extern from "band.h" nogil:
    const float DEAD
    enum: WIDEST_TILE, ALPHA_FRACTION, ALPHA_POWER, IN_FRACTION, IN_POWER

    ctypedef struct Row:
        Py_ssize_t at
        int32_t first, width

    ctypedef struct Band:
        int size
        int32_t* diagonals
        int32_t* offset
        float* weights
        int32_t* behind
        int32_t* ahead
        float* fraction
        float* power
        float* scores
        int32_t* until
        void (*fetch)(void* owner, int place, int frame) noexcept nogil
        void* owner
        Row* rows
        float* cells
        Py_ssize_t cell_room

    float power_of_two(float power)


@cython.final
cdef class Forward:
    cdef Links links
    cdef Scorer scorer
    cdef ScoreCache cache
    cdef Band band
    cdef int path, lanes
    cdef int32_t[::1] diagonal  # for each offset, the newest diagonal that has it
    cdef list memory
    cdef Py_ssize_t offset_room, weight_room, row_room
    cdef void* room(self, Py_ssize_t words) except NULL
    cdef use(self, Scorer scorer)
    cdef int lay_out(self) except -1 nogil
    cdef double run(self, int start, int final, int first, int last, double beam) except? 1 nogil
