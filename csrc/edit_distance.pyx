"""Word alignment with the costs and the tie-breaking of NIST's sclite."""

import numpy as np

from libc.stdint cimport int32_t

cdef enum:
    GAP = 3
    SWAP = 4


def edit_operations(const int32_t[::1] reference, const int32_t[::1] hypothesis):
    """A letter per aligned position: C (correct), S (substitution), I (insertion) or D (deletion)."""
    cdef Py_ssize_t rows = reference.shape[0], columns = hypothesis.shape[0], i, j
    cdef unsigned char[:, ::1] move = np.empty((rows + 1, columns + 1), np.uint8)
    cdef int32_t[::1] cost = np.arange(columns + 1, dtype=np.int32) * GAP
    cdef int corner, best
    with nogil:
        move[0, :] = c"I"
        for i in range(1, rows + 1):
            corner, cost[0], move[i, 0] = cost[0], i * GAP, c"D"
            for j in range(1, columns + 1):
                if reference[i - 1] == hypothesis[j - 1]:
                    best, move[i, j] = corner, c"C"
                else:
                    best, move[i, j] = corner + SWAP, c"S"
                if cost[j - 1] + GAP < best:
                    best, move[i, j] = cost[j - 1] + GAP, c"I"
                if cost[j] + GAP < best:
                    best, move[i, j] = cost[j] + GAP, c"D"
                corner, cost[j] = cost[j], best
    operations = []
    i, j = rows, columns
    while i or j:
        operations.append(move[i, j])
        i, j = i - (move[i, j] != c"I"), j - (move[i, j] != c"D")
    return bytes(reversed(operations)).decode()
