"""The tree of partial paths behind a search's tokens.

Branches that no token uses are collected, so memory follows the length of the result and not that of the search.
"""

import numpy as np

from libc.stdlib cimport free

from asrkit.kernels.network cimport reserve

cdef enum:
    FIRST_LIMIT = 1 << 16


cdef class History:
    """Once `count` passes `limit`: `keep` each token's link, `collect`, and give each token its link's `moved`."""

    def __dealloc__(self):
        free(self.links)

    cdef void clear(self) noexcept nogil:
        self.count, self.limit = 0, FIRST_LIMIT

    cdef bint prepare(self, Py_ssize_t extra) noexcept nogil:
        """Make room for `extra` more links. Returns false if memory ran out."""
        return reserve(&self.links, &self.room, self.count + extra, sizeof(Link))

    cdef void keep(self, int link) noexcept nogil:
        while link >= 0 and self.links[link].moved != -2:
            self.links[link].moved = -2
            link = self.links[link].previous

    cdef void collect(self) noexcept nogil:
        # `moved` stays in the old place, where later links and the tokens look it up.
        cdef Py_ssize_t old, new = 0
        cdef Link link
        for old in range(self.count):
            link = self.links[old]
            if link.moved == -2:
                self.links[old].moved = new
                self.links[new].score, self.links[new].node, self.links[new].frame = link.score, link.node, link.frame
                self.links[new].previous = self.links[link.previous].moved if link.previous >= 0 else -1
                new += 1
        self.count, self.limit = new, max(2 * new, <Py_ssize_t>FIRST_LIMIT)

    cdef tuple path(self, int link):
        """The nodes, frames and scores from the start to this link."""
        cdef int length = 0, at = link
        while at >= 0:
            length, at = length + 1, self.links[at].previous
        result = (np.empty(length, np.int32), np.empty(length, np.int32), np.empty(length))
        cdef int32_t[::1] node = result[0], frame = result[1]
        cdef double[::1] score = result[2]
        for at in range(length - 1, -1, -1):
            node[at], frame[at], score[at] = self.links[link].node, self.links[link].frame, self.links[link].score
            link = self.links[link].previous
        return result
