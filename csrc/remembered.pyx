"""Scorers that keep what another has scored, so that several searches over the same frames pay for it once.

A *line* is one state's scores in one scene, over a BLOCK of frames that starts at a multiple of BLOCK. The lines of
block b lie in row b % rows, so memory is bounded and any stretch that fits the rows is scored once.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from asrkit.kernels.scorer cimport BLOCK, SceneScorer, Scorer


@cython.final
cdef class Lines:
    cdef int32_t[:, ::1] held  # (rows, lines): the block that each holds, from 1
    cdef float[:, :, ::1] scores

    def __init__(self, Py_ssize_t lines, int frames):
        rows = max(frames, 0) // BLOCK + 3
        self.held, self.scores = np.zeros((rows, lines), np.int32), np.empty((rows, lines, BLOCK), np.float32)

    cdef inline float* at(self, int block, Py_ssize_t line) noexcept nogil:
        return &self.scores[block % self.held.shape[0], line, 0]

    cdef inline bint claim(self, int block, Py_ssize_t line) noexcept nogil:
        """Whether the line is absent, in which case the caller must write it."""
        cdef int32_t* held = &self.held[block % self.held.shape[0], line]
        cdef bint absent = held[0] != block + 1
        held[0] = block + 1
        return absent

    cdef inline void read(self, int first, Py_ssize_t line, float* out) noexcept nogil:
        """BLOCK scores from any frame on."""
        cdef float[2 * BLOCK] both
        memcpy(both, self.at(first // BLOCK, line), BLOCK * sizeof(float))
        memcpy(&both[<int>BLOCK], self.at((first + BLOCK - 1) // BLOCK, line), BLOCK * sizeof(float))
        memcpy(out, &both[first % BLOCK], BLOCK * sizeof(float))


cdef class Remembered(Scorer):
    cdef Scorer source
    cdef Lines lines

    def __init__(self, Scorer source, int frames):
        self.source, self.frames, self.states = source, source.frames, source.states
        self.lines = Lines(source.states, frames)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef int done, block
        for done in range(count // BLOCK):
            for block in range(first // BLOCK + done, (first + BLOCK - 1) // BLOCK + done + 1):
                if not self.lines.claim(block, state):
                    continue
                if block * BLOCK < self.frames:
                    self.source.score(state, block * BLOCK, BLOCK, self.lines.at(block, state))
                else:
                    memset(self.lines.at(block, state), 0, BLOCK * sizeof(float))
            self.lines.read(first + done * BLOCK, state, out + done * BLOCK)


cdef class RememberedScenes(SceneScorer):
    cdef SceneScorer source
    cdef Lines lines
    cdef int32_t[::1] absent
    cdef float[:, ::1] fresh

    def __init__(self, SceneScorer source, int frames):
        SceneScorer.__init__(self, source.frames, source.states, source.scenes)
        self.source, self.lines = source, Lines(<Py_ssize_t>source.states * source.scenes, frames)
        self.absent, self.fresh = np.empty(source.scenes, np.int32), np.zeros((source.scenes, BLOCK), np.float32)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef Py_ssize_t line = <Py_ssize_t>state * self.scenes
        cdef int block, i, absent
        for block in range(first // BLOCK, (first + BLOCK - 1) // BLOCK + 1):
            absent = 0
            for i in range(count):
                self.absent[absent] = scenes[i]
                absent += self.lines.claim(block, line + scenes[i])
            if absent and block * BLOCK < self.frames:
                self.source.score_scenes(state, block * BLOCK, &self.absent[0], absent, &self.fresh[0, 0])
            for i in range(absent):
                memcpy(self.lines.at(block, line + self.absent[i]), &self.fresh[i, 0], BLOCK * sizeof(float))
        for i in range(count):
            self.lines.read(first, line + scenes[i], out + i * BLOCK)


def remembered(Scorer source not None, int frames):
    """The same scores, with room to keep those of any run of this many frames. It has scenes if the source has."""
    kind = RememberedScenes if isinstance(source, SceneScorer) else Remembered
    return kind(source, min(frames, source.frames))
