cimport cython
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t

from asrkit.kernels.network cimport Network
from asrkit.kernels.scorer cimport SceneScorer

cdef extern from "multiplex.h" nogil:
    enum: WORD

    ctypedef struct Station:
        float weight[2]
        int32_t state, link

    ctypedef struct Arrival:
        const float* scores
        float weight, top
        int32_t link, node

    ctypedef struct Front:
        int width, low, high, frame
        Station* stations
        float *scores
        float *top
        float *shift
        float *best
        float *emissions
        uint64_t *held
        uint64_t *steps
        ptrdiff_t row_length
        int32_t *filled_until
        int32_t *checked_until
        void (*fill)(void* owner, int state) noexcept nogil
        void* owner

    float* emissions_at(const Front* front, unsigned frame)
    int lowest_bit "__builtin_ctzll"(uint64_t bits)


@cython.final
cdef class SceneFront:
    cdef Front front
    cdef uint64_t* branching  # the nodes that have an arc which is neither their loop nor to the next node
    cdef int live  # the scenes that are left: live_scene[i] lies in the lane live_lane[i], whose `row` is i
    cdef int32_t *live_scene
    cdef int32_t *live_lane
    cdef int32_t *row
    cdef float* rows  # (scenes, BLOCK), for the scorer to write to
    cdef float* tops
    cdef SceneScorer scorer
    cdef list memory
    cdef int states, words, widest, path

    cdef void* room(self, Py_ssize_t count, Py_ssize_t size, value=*) except NULL
    cdef int width_for(self, int scenes) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void lay_out(self) noexcept nogil
    cdef void fill(self, int state) noexcept nogil
    cdef float advance(self, int frame, float best, const Arrival* arrivals, int count) noexcept nogil
    cdef float narrowed(self, float best, float beam, int max_active) noexcept nogil
    cdef void prune(self, float floor) noexcept nogil
    cdef void prune_scenes(self, float floor) noexcept nogil
    cdef void pack(self, const float* lanes, float* target, int width) noexcept nogil
