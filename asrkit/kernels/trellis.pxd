from libc.stdint cimport int32_t

from asrkit.kernels.network cimport Network, NullQueue
from asrkit.kernels.scorer cimport ScoreCache, Scorer


cdef struct Cell:
    double alpha  # the score of the best path through the frames so far that ends in this node
    float emission  # the part of alpha that this node's own frame gave
    int32_t node


cdef struct Column:
    Py_ssize_t first  # emitting cells are cells[first:nulls]; null cells follow in rising order, up to the next first
    Py_ssize_t nulls


cdef class Trellis:
    cdef Network network
    cdef Scorer scorer
    cdef ScoreCache cache
    cdef NullQueue nulls
    cdef int max_active
    cdef double[::1] pending
    cdef int32_t[::1] active
    cdef Cell* cells
    cdef Column* columns  # column t holds the nodes that are alive after t frames
    cdef Py_ssize_t cell_room, column_room
    cdef double forward(self, int start, int final, int first, int last, double beam) noexcept nogil
