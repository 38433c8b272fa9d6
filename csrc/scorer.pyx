"""All that search and training know of a density: it scores a run of frames for one tied state.

A scorer belongs to one batch of frames and one thread.
"""

import numpy as np

from libc.math cimport expf, logf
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


cdef class SceneScorer(Scorer):
    """A scorer with a scene axis. A kernel overrides `score_scenes`.

    Search and training hold a path to one scene. The plain `score` knows no path, and gives the scenes' mean density.
    """

    def __init__(self, int frames, int states, int scenes):
        if scenes < 1:
            raise ValueError("there must be a scene")
        self.frames, self.states, self.scenes = frames, states, scenes
        self.every_scene, self.every_score = np.arange(scenes, dtype=np.int32), np.empty((scenes, BLOCK), np.float32)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        """Write (count, BLOCK): the log densities of BLOCK frames in each of the listed scenes, which all differ."""

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef int t, k
        cdef float peak, total
        for t in range(count):
            if t % BLOCK == 0:
                self.score_scenes(state, first + t, &self.every_scene[0], self.scenes, &self.every_score[0, 0])
            peak, total = self.every_score[0, t % BLOCK], 0
            for k in range(self.scenes):
                peak = max(peak, self.every_score[k, t % BLOCK])
            for k in range(self.scenes):
                total += expf(self.every_score[k, t % BLOCK] - peak)
            out[t] = peak + logf(total / self.scenes)


cdef class OneScene(Scorer):
    """One scene of a SceneScorer, as a plain scorer."""

    cdef SceneScorer source
    cdef int32_t scene

    def __init__(self, SceneScorer source not None, int scene):
        if not 0 <= scene < source.scenes:
            raise ValueError("there is no such scene")
        self.source, self.scene, self.frames, self.states = source, scene, source.frames, source.states

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef int block
        for block in range(count // BLOCK):
            self.source.score_scenes(state, first + block * BLOCK, &self.scene, 1, out + block * BLOCK)


cdef class StackedScorers(SceneScorer):
    """Plain scorers of the same frames and states, as one scene each."""

    cdef tuple members
    cdef Py_ssize_t[::1] addresses  # of the members, since a tuple cannot be read without the GIL

    def __init__(self, members):
        self.members = tuple(members)
        if len({(member.frames, member.states) for member in self.members}) != 1:
            raise ValueError("the scorers must have the same frames and states")
        SceneScorer.__init__(self, self.members[0].frames, self.members[0].states, len(self.members))
        self.addresses = np.array([<Py_ssize_t><void*><Scorer?>member for member in self.members], np.intp)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef int i
        for i in range(count):
            (<Scorer><void*>self.addresses[scenes[i]]).score(state, first, BLOCK, out + i * BLOCK)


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
