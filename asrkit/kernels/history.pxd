from libc.stdint cimport int32_t


cdef struct Link:
    double score  # of the path up to here
    int32_t node
    int32_t frame  # how many of the utterance's frames came before
    int32_t previous  # -1 at the start of a path
    int32_t moved  # used while collecting


cdef class History:
    cdef Link* links
    cdef Py_ssize_t count, room, limit
    cdef void clear(self) noexcept nogil
    cdef bint prepare(self, Py_ssize_t extra) noexcept nogil
    cdef void keep(self, int link) noexcept nogil
    cdef void collect(self) noexcept nogil
    cdef tuple path(self, int link)


cdef inline int extend(History history, int previous, int node, int frame, double score) noexcept nogil:
    history.links[history.count] = Link(score, node, frame, previous, -1)
    history.count += 1
    return history.count - 1
