cimport cython
from libc.math cimport M_LOG2E, exp2f, floor
from libc.stdint cimport int32_t

from asrkit.kernels.network cimport Network, NullQueue


# All the ways from one place, through null nodes alone, to one node.
cdef struct Link:
    double weight  # the log of their sum, or of the best
    double count  # its occupancy, until that is credited to the arcs
    float fraction, power  # the weight again, as fraction * 2^power
    int32_t source
    int32_t next  # another link into the same place, or -1
    int32_t best  # the last step of the best way


# An arc, as it extends the link `before` (-1 for none) to the link `after`.
cdef struct Step:
    double weight  # of the two together
    int32_t arc, before, after


cdef inline void split(double weight, float* fraction, float* power) noexcept nogil:
    """A log weight as fraction * 2^power."""
    power[0] = floor(weight * M_LOG2E)
    fraction[0] = exp2f(min(max(weight * M_LOG2E - power[0], 0.0), 1.0))


cdef class Links:
    cdef Network network
    cdef NullQueue nulls
    cdef bint viterbi
    cdef int start, final, size, found
    cdef Py_ssize_t counters  # how many counts `credit` adds to
    cdef int32_t[::1] node, state, into  # of each place: its node, its tied state, and its first link or -1
    cdef int32_t[::1] place, latest  # of each node: its place if it has one, and its newest link; otherwise -1
    cdef int32_t[::1] order
    cdef int32_t[:, ::1] stack
    cdef Link* links
    cdef Step* steps
    cdef Py_ssize_t link_count, link_room, step_count, step_room
    cdef int take(self, int start, int final) except -1 nogil
    cdef void number_places(self) noexcept nogil
    @cython.final
    cdef int link_from(self, int source) except -1 nogil
    @cython.final
    cdef int follow(self, int source, int before, int arc, int target, double weight) except -1 nogil
    cdef int credit(self, double* counts) except -1 nogil
