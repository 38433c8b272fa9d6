"""A scorer that keeps what another has scored, so that several searches over the same frames pay for it once."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from asrkit.kernels.scorer cimport BLOCK, Scorer


cdef class Remembered(Scorer):
    """The same scores, with room to keep those of any run of this many frames.

    The source is asked for blocks that start at multiples of BLOCK, and block b lies in the row b % rows.
    """

    cdef Scorer source
    cdef int32_t[:, ::1] held  # (rows, states): the block that each holds, from 1
    cdef float[:, :, ::1] scores

    def __init__(self, Scorer source not None, int frames):
        self.source, self.frames, self.states = source, source.frames, source.states
        shape = max(min(frames, source.frames), 0) // BLOCK + 3, source.states
        self.held, self.scores = np.zeros(shape, np.int32), np.empty((*shape, BLOCK), np.float32)

    cdef inline const float* block(self, int state, int block) noexcept nogil:
        cdef int row = <unsigned>block % <unsigned>self.held.shape[0]
        cdef float* scores = &self.scores[row, state, 0]
        if self.held[row, state] != block + 1:
            self.held[row, state] = block + 1
            if block * BLOCK < self.frames:
                self.source.score(state, block * BLOCK, BLOCK, scores)
            else:
                memset(scores, 0, BLOCK * sizeof(float))
        return scores

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef float[2 * BLOCK] both
        cdef int done
        for done in range(count // BLOCK):
            memcpy(both, self.block(state, first // BLOCK + done), BLOCK * sizeof(float))
            memcpy(&both[<int>BLOCK], self.block(state, (first + BLOCK - 1) // BLOCK + done), BLOCK * sizeof(float))
            memcpy(out + done * BLOCK, &both[first % BLOCK], BLOCK * sizeof(float))
