"""Scorers over frames among which stand-ins for missing ones have been put.

Frame t lies between the source's frames before[t] and after[t], a share[t] of the way. A share of 0 marks a frame that
arrived. What a stand-in scores depends on the rule:

- `linear`: the state's densities at the two frames, interpolated; `logarithmic`: their logarithms, interpolated.
- `blank`: 1 in every state, which is the density's integral over the frame that was not seen.
- `gate`: 1 in one further state and 0 in the others. That state scores 0 at the frames that arrived.
"""

import numpy as np

from libc.math cimport expf, logf
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from asrkit.kernels.scorer cimport BLOCK, SceneScorer, Scorer

cdef enum:
    LINEAR, LOGARITHMIC, BLANK, GATE

cdef float NEVER = -1e30


cdef class Filling:
    cdef const int32_t[::1] before, after
    cdef const float[::1] share
    cdef const unsigned char[::1] whole  # whether every frame arrived in the block that starts at each
    cdef int rule, frames

    def __init__(self, Scorer source not None, before, after, share, rule):
        self.before, self.after, self.share, self.frames = before, after, share, len(share)
        self.rule = ("linear", "logarithmic", "blank", "gate").index(rule)
        if not len(before) == len(after) == self.frames:
            raise ValueError("the arrays differ in length")
        # One block of the source must be enough for one block here.
        ends = np.minimum(np.arange(self.frames) + BLOCK - 1, self.frames - 1)
        if not ((0 <= before) & (before <= after) & (after < source.frames) & (after[ends] - before < BLOCK)).all():
            raise ValueError("a frame lies outside the source")
        if (np.diff(before) < 0).any() or (np.diff(after) < 0).any():
            raise ValueError("the frames are out of order")
        absent = np.append(0, np.cumsum(share > 0))
        self.whole = ((absent[ends + 1] == absent[: self.frames]) & (before[ends] - before == BLOCK - 1)).view(np.uint8)

    cdef void fill(self, int first, const float* scores, float* out) noexcept nogil:
        """A block, from the source's block that starts at before[first]. The gate's own state has no scores."""
        cdef int t
        cdef float a, b, share, top
        if scores != NULL and first < self.frames and self.whole[first]:
            memcpy(out, scores, BLOCK * sizeof(float))
            return
        for t in range(BLOCK):
            share = self.share[first + t] if first + t < self.frames else -1
            if share < 0:
                out[t] = 0
            elif not scores:
                out[t] = 0 if share > 0 else NEVER
            elif share == 0:
                out[t] = scores[self.before[first + t] - self.before[first]]
            elif self.rule >= BLANK:
                out[t] = 0 if self.rule == BLANK else NEVER
            else:
                a = scores[self.before[first + t] - self.before[first]]
                b = scores[self.after[first + t] - self.before[first]]
                top = max(a, b, NEVER)
                out[t] = ((1 - share) * a + share * b if self.rule == LOGARITHMIC
                          else top + logf((1 - share) * expf(a - top) + share * expf(b - top)))


cdef class Filled(Scorer):
    cdef Scorer source
    cdef Filling filling

    def __init__(self, Scorer source, Filling filling):
        self.source, self.filling = source, filling
        self.frames, self.states = filling.frames, source.states + (filling.rule == GATE)

    cdef void score(self, int state, int first, int count, float* out) noexcept nogil:
        cdef float[BLOCK] scores
        cdef int block, t
        for block in range(count // BLOCK):
            t = first + block * BLOCK
            if state < self.source.states and t < self.frames:
                self.source.score(state, self.filling.before[t], BLOCK, scores)
            self.filling.fill(t, &scores[0] if state < self.source.states else NULL, out + block * BLOCK)


cdef class FilledScenes(SceneScorer):
    cdef SceneScorer source
    cdef Filling filling
    cdef float[:, ::1] scores

    def __init__(self, SceneScorer source, Filling filling):
        SceneScorer.__init__(self, filling.frames, source.states + (filling.rule == GATE), source.scenes)
        self.source, self.filling, self.scores = source, filling, np.empty((source.scenes, BLOCK), np.float32)

    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil:
        cdef int i
        if state < self.source.states and first < self.frames:
            self.source.score_scenes(state, self.filling.before[first], scenes, count, &self.scores[0, 0])
        for i in range(count):
            self.filling.fill(first, &self.scores[i, 0] if state < self.source.states else NULL, out + i * BLOCK)


def filled(Scorer source not None, before, after, share, rule):
    """A scorer that has scenes if the source has."""
    kind = FilledScenes if isinstance(source, SceneScorer) else Filled
    return kind(source, Filling(source, before, after, share, rule))
