from cython cimport floating
from libc.string cimport memset

from asrkit.kernels.network cimport LOWEST_SCORE

cdef enum:
    BINS = 512


cdef inline floating narrowed(const floating* scores, size_t stride, int count, floating best, floating beam,
                              int most) noexcept nogil:
    """The beam, narrowed to leave about `most` of the scores, which lie `stride` bytes apart. 0 sets no limit."""
    cdef int[BINS + 1] histogram
    cdef int i, total = 0
    cdef floating width = beam, behind
    if not 0 < most < count:
        return beam
    if beam > -LOWEST_SCORE:
        width = 0
        for i in range(count):
            behind = best - (<const floating*>(<const char*>scores + i * stride))[0]
            width = behind if width < behind < -LOWEST_SCORE else width
    memset(histogram, 0, sizeof(histogram))
    for i in range(count):
        behind = (best - (<const floating*>(<const char*>scores + i * stride))[0]) * (BINS / width)
        histogram[<int>behind if 0 <= behind < BINS else BINS] += 1
    for i in range(BINS):
        total += histogram[i]
        if total >= most:
            return (i + 1) * width / BINS
    return beam
