"""All that search and training know of a density: it scores a run of frames for one tied state.

A scorer belongs to one batch of frames and one thread.
"""

import numpy as np

from libc.string cimport memcpy


cdef class Scorer:
    """Base class. A kernel overrides `score`; a density written in NumPy uses TableScorer."""

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        """Write the log densities of `count` frames, a multiple of BLOCK. Those past the last frame are not read."""

    def table(self):
        """Every score, as (frames, states)."""
        cdef int padded = (self.frames + LONGEST_WINDOW - 1) // LONGEST_WINDOW * LONGEST_WINDOW
        result = np.empty((self.states, padded), np.float32)
        cdef float[:, ::1] out = result
        cdef int state, window, first
        with nogil:
            for window in range(padded // LONGEST_WINDOW):
                first = window * LONGEST_WINDOW
                for state in range(self.states):
                    self.score(state, first, LONGEST_WINDOW, &out[state, first])
        return result[:, : self.frames].T


cdef class TableScorer(Scorer):
    """Scores that were computed beforehand, as (frames, states)."""

    cdef float[:, ::1] rows

    def __init__(self, table):
        self.frames, self.states = table.shape
        rows = np.zeros((self.states, self.frames + LONGEST_WINDOW), np.float32)
        rows[:, : self.frames] = table.T
        self.rows = rows

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        memcpy(out, &self.rows[state, first], count * sizeof(float))


cdef class ScoreCache:
    """Owns the memory of a Scores.

    Under a beam a state is often needed for a few frames only, so the window is short. With no beam it is long, which
    reuses a state's parameters while they are in the processor's cache.
    """

    def __init__(self, Scorer scorer not None, bint pruned):
        self.scores.window = BLOCK if pruned else LONGEST_WINDOW
        cdef int32_t[::1] first = np.full(scorer.states + 1, -LONGEST_WINDOW, np.int32)
        cdef float[::1] values = np.empty((scorer.states + 1) * self.scores.window, np.float32)
        self.memory = (first, values)
        self.scores.first = &first[0]
        self.scores.values = &values[0]
