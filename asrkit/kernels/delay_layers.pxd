cimport cython
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint16_t, uint32_t

from asrkit.kernels.bridges cimport TILE, Bridge
from asrkit.kernels.history cimport History
from asrkit.kernels.network cimport Network, NullQueue, Queue
from asrkit.kernels.scorer cimport Scorer
from asrkit.kernels.tiles cimport Exits, Tile

cdef extern from "delay_layers.h" nogil:
    ctypedef struct Tokens:
        float score[TILE]
        int32_t link[TILE]

    ctypedef struct Token:
        float score
        int32_t link, node, layer

    ctypedef struct Shared:
        float heard[TILE]

    ctypedef struct Stamps:
        pass

    ctypedef struct Lanes:
        int32_t tile
        uint32_t lanes

    ctypedef struct Moving:
        int32_t *target
        int32_t *link
        float* score

    ctypedef struct Layers:
        int layers, tiles, emitting, pooled, exhausted, frame
        const Tile* shapes
        const uint16_t* branching
        Exits exits
        Moving moving[2]
        int32_t *slot
        int32_t *active
        int32_t *count
        Tokens* pool
        Token *nulls
        Token *sources
        Queue* queue
        Py_ssize_t source_count
        float needed
        Shared* shared
        Stamps* stamps
        float* densities
        ptrdiff_t row_length
        void (*fill)(void* owner, int state) noexcept nogil
        void* owner

    void offer_emitting(Layers* all, int layer, unsigned node, float score, int32_t link)
    void offer_null(Layers* all, unsigned node, float score, int32_t link)


@cython.final
cdef class DelayLayers:
    cdef Layers all
    cdef Network network
    cdef Scorer scorer
    cdef History history
    cdef NullQueue queue
    cdef list memory
    cdef Lanes* noted
    cdef float* ranked
    cdef Py_ssize_t source_room, ranked_room
    cdef int path

    cdef void* room(self, Py_ssize_t size, value=*) except NULL
    cdef keep_exits(self)
    cdef void begin(self, int frame) noexcept nogil
    cdef bint prepare(self) noexcept nogil
    cdef void fill(self, int state) noexcept nogil
    cdef float emit(self, int layer, float floor, float slack, int t, double offset, bint states) noexcept nogil
    cdef void next_frame(self) noexcept nogil
    cdef float foresee(self, int layer, float floor) noexcept nogil
    cdef void advance(self, int layer, float best, float stay, float floor, float opening) noexcept nogil
    cdef void cross(self, const Bridge* row, float least, Token token, int across) noexcept nogil
    cdef float narrowed(self, float best, float beam, int max_active) noexcept nogil
    cdef int link_scoring(self, float score) noexcept nogil
    cdef void collect(self) noexcept nogil
