from libc.stdint cimport int32_t

cdef enum:
    BLOCK = 16  # as in simd/paths.h
    LONGEST_WINDOW = 64  # a scorer may be asked for this many frames past its last one


cdef class Scorer:
    cdef readonly int states
    cdef readonly int frames
    cdef void score(self, int state, int first, int count, float* out) noexcept nogil


cdef class SceneScorer(Scorer):
    cdef readonly int scenes
    cdef int32_t[::1] every_scene
    cdef float[:, ::1] every_score
    cdef void score_scenes(self, int state, int first, const int32_t* scenes, int count, float* out) noexcept nogil


# What a search knows of each state's scores: `window` frames from the one at which it last had to ask.
cdef struct Scores:
    int window
    int32_t* first
    float* values


cdef class ScoreCache:
    cdef Scores scores
    cdef object memory


cdef inline float score_at(Scores* scores, Scorer scorer, int state, int frame) noexcept nogil:
    cdef unsigned offset = frame - scores.first[state]
    cdef float* values = scores.values + <size_t>state * scores.window
    if offset >= <unsigned>scores.window:
        scorer.score(state, frame, scores.window, values)
        scores.first[state] = frame
        offset = 0
    return values[offset]
