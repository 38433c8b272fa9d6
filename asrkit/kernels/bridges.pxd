cimport cython
from libc.stdint cimport int16_t, int32_t, uint16_t

from asrkit.kernels.network cimport Network, NullQueue, Queue

cdef extern from "bridges.h" nogil:
    enum: TILE, SOURCES
    const double LEAST_WEIGHT, MOST_WEIGHT

    ctypedef struct Shares:
        double value[SOURCES]

    ctypedef struct Mass:
        double sum
        int32_t node, cell

    ctypedef struct Cell:
        double value
        int32_t node, previous

    ctypedef struct Walk:
        int emitting, count, touched_count, tracing
        const int32_t *first
        const int32_t *target
        const double* weight
        double floor
        Mass* masses
        Shares *held
        Shares *pending
        Shares *total
        int32_t *active
        int32_t *touched
        int32_t *best
        unsigned char *listed
        unsigned char *marked
        Queue* queue
        Cell* cells
        Py_ssize_t cell_count
        double* top

    ctypedef struct Bridge:
        float weight[TILE]
        float top
        int32_t tile, source
        int16_t missed
        uint16_t direct


cdef class Bridges:
    cdef readonly Network network
    cdef readonly bint by_length
    cdef readonly Py_ssize_t count
    cdef double[::1] prior, weight
    cdef int32_t[::1] first, target
    cdef double floor
    cdef Bridge** rows


@cython.final
cdef class Walker:
    cdef Bridges bridges
    cdef NullQueue queue
    cdef list memory
    cdef Walk walk
    cdef int path
    cdef Bridge* found
    cdef Py_ssize_t found_count, found_room, cell_room
    cdef void* room(self, Py_ssize_t item) except NULL
    cdef const Bridge* row(self, int source) noexcept nogil
    cdef void begin(self, int source, int count, double floor, bint tracing) noexcept nogil
    cdef bint gather(self, int source, int missed) noexcept nogil
    cdef bint publish_rows(self, int source, int count) noexcept nogil
    cdef void mark_direct(self, Bridge* bridge) noexcept nogil
    cdef int likeliest(self, int source, int target, int missed, double floor) except -2 nogil
