cimport cython
from libc.stdint cimport int16_t, int32_t, uint16_t

from asrkit.kernels.network cimport Network, NullQueue, Queue

cdef extern from "bridges.h" nogil:
    enum: TILE, SOURCES
    const double LEAST_WEIGHT, MOST_WEIGHT

    ctypedef struct Lanes:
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
        Lanes *held
        Lanes *pending
        Lanes *total
        int32_t *active
        int32_t *touched
        int32_t *best
        unsigned char *listed
        unsigned char *marked
        Queue* queue
        Cell* cells
        Py_ssize_t cell_count
        double* top


# The arcs from one node to a tile of nodes, which are placed as in Walk.total.
cdef struct Bridge:
    float weight[TILE]
    float top  # the greatest weight: a row falls by it, and ends with -inf
    int32_t tile
    int32_t source
    int16_t missed  # the number of missing frames, if bridges are by length
    uint16_t direct  # a bit for each target that is mostly reached by one of the source's own arcs, with no gap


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
