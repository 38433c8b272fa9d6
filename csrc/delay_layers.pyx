"""The tokens in the emitting nodes of a search across gaps. Within a layer they move by tiles, as in viterbi.pyx."""

import numpy as np

from asrkit.kernels import cpu

cimport cython
from libc.stdlib cimport free
from libc.string cimport memset

from asrkit.kernels.history cimport extend
from asrkit.kernels.network cimport LOWEST_SCORE, reserve
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport BLOCK
from asrkit.kernels.tiles cimport lay_out, list_exits, lowest_bit

cdef extern from * nogil:
    """
    #define KERNEL "delay_layers_kernel.h"
    #include "simd/each_path.h"
    #define emit_layer(path, ...) DISPATCH(path, emit)(__VA_ARGS__)
    #define foresee_layer(path, ...) DISPATCH(path, foresee)(__VA_ARGS__)
    #define advance_layer(path, ...) DISPATCH(path, advance)(__VA_ARGS__)
    #define cross_row(path, ...) DISPATCH(path, cross)(__VA_ARGS__)
    """
    void* aligned(void* memory)
    bint grow_pool(Layers* all)
    float* densities_at(const Layers* all, unsigned frame)
    int32_t* slots_in(const Layers* all, int layer)
    Tokens* tokens_at(const Layers* all, int layer, int i)
    float emit_layer(int path, Layers* all, int layer, float floor, float slack, bint every, Lanes* noted)
    float foresee_layer(int path, Layers* all, int layer, float floor)
    void advance_layer(int path, Layers* all, int layer, float best, float stay, float floor, float opening)
    void cross_row(int path, Layers* all, const Bridge* bridge, float least, Token token, int32_t across)

cdef enum:
    UNSET = 255  # bytes of this make a float NaN, and an integer -1


cdef void fill(void* owner, int state) noexcept nogil:
    (<DelayLayers>owner).fill(state)


@cython.final
cdef class DelayLayers:
    """A search must `begin`, `prepare` for each frame, and end by advancing every layer with an infinite floor."""

    def __init__(self, Network network not None, Scorer scorer not None, int layers):
        self.network, self.scorer, self.history, self.queue = network, scorer, History(), NullQueue(network)
        self.memory, self.path = [], cpu.chosen()
        cdef Py_ssize_t count = network.emitting // TILE + 1, n
        cdef Tile* shapes = <Tile*>self.room(count * sizeof(Tile), -np.inf)
        cdef uint16_t* branching = <uint16_t*>self.room(count * sizeof(uint16_t))
        lay_out(network, shapes, branching)
        for n in range(network.emitting, count * TILE):
            shapes[n // TILE].state[n % TILE] = shapes[0].state[0] if network.emitting else 0

        cdef Layers* all = &self.all
        all.layers, all.tiles, all.emitting, all.queue = layers, count, network.emitting, &self.queue.queue
        all.shapes, all.branching, all.fill, all.owner = shapes, branching, fill, <void*>self
        all.slot = <int32_t*>self.room(layers * count * sizeof(int32_t))
        all.active = <int32_t*>self.room(layers * count * sizeof(int32_t))
        all.count = <int32_t*>self.room(layers * sizeof(int32_t))
        all.nulls = <Token*>self.room((network.size - network.emitting) * sizeof(Token), -np.inf)
        all.shared, all.stamps = <Shared*>self.room(count * sizeof(Shared)), <Stamps*>self.room(count * sizeof(Stamps))
        # An odd number of cache lines per row keeps the rows from evicting each other.
        all.row_length = (network.states // BLOCK + 1 | 1) * BLOCK
        all.densities = <float*>self.room(BLOCK * all.row_length * sizeof(float))
        self.noted = <Lanes*>self.room((count + 1) * sizeof(Lanes))
        self.keep_exits()
        if not grow_pool(all):
            raise MemoryError

    def __dealloc__(self):
        free(self.all.pool)
        free(self.all.sources)
        free(self.ranked)

    cdef void* room(self, Py_ssize_t size, value=0) except NULL:
        """`size` bytes of floats, which last as long as this object."""
        length = size // sizeof(float) + TILE + 1
        cdef float[::1] memory = np.full(length, value, np.float32) if value else np.zeros(length, np.float32)
        self.memory.append(memory)
        return aligned(&memory[0])

    cdef keep_exits(self):
        cdef Py_ssize_t size = (self.network.arc_count + TILE) * sizeof(int32_t)
        cdef int part
        cdef Exits* exits = &self.all.exits
        for part in range(2):
            self.all.moving[part].target = <int32_t*>self.room(size)
            self.all.moving[part].link = <int32_t*>self.room(size)
            self.all.moving[part].score = <float*>self.room(size)
        exits.first = <int32_t*>self.room((2 * self.all.tiles + 1) * sizeof(int32_t))
        exits.lane, exits.target = <int32_t*>self.room(size), <int32_t*>self.room(size)
        exits.weight = <float*>self.room(size)
        list_exits(self.network, self.all.branching, self.all.tiles, exits[0])

    cdef void begin(self, int frame) noexcept nogil:
        self.history.clear()
        self.all.frame, self.all.exhausted = frame, False
        memset(self.all.stamps, UNSET, self.all.tiles * sizeof(Stamps))
        memset(self.all.densities, UNSET, BLOCK * self.all.row_length * sizeof(float))

    cdef bint prepare(self) noexcept nogil:
        """Make room for all that one frame can add, but for tiles. Returns false if memory has run out."""
        cdef Py_ssize_t tokens = 1, layers = 1
        cdef int layer
        if self.history.count > self.history.limit:
            self.collect()
        for layer in range(self.all.layers):
            tokens += self.all.count[layer] * TILE
            layers += self.all.count[layer] > 0
        self.all.source_count = 0
        self.all.exhausted |= not (
            self.history.prepare(3 * tokens + layers * (self.network.size - self.network.emitting + 2))
            and reserve(&self.all.sources, &self.source_room, tokens, sizeof(Token))
            and reserve(&self.ranked, &self.ranked_room, tokens, sizeof(float)))
        return not self.all.exhausted

    cdef void fill(self, int state) noexcept nogil:
        cdef float[BLOCK] scores
        cdef int t
        self.scorer.score(state, self.all.frame, BLOCK, scores)
        for t in range(BLOCK):
            densities_at(&self.all, self.all.frame + t)[state] = scores[t]

    cdef float emit(self, int layer, float floor, float slack, int t, double offset, bint states) noexcept nogil:
        """Consume the utterance's frame t in one layer, after those before it, and return its best score.

        The path of a token that has crossed a gap is extended and, with `states`, that of any that has changed node.
        """
        cdef float top = emit_layer(self.path, &self.all, layer, floor, slack, states, self.noted)
        cdef Lanes* noted = self.noted
        cdef Tokens* tokens
        cdef int lane, node, link
        while noted.tile >= 0:
            tokens = &self.all.pool[slots_in(&self.all, layer)[noted.tile]]
            while noted.lanes:
                lane = lowest_bit(noted.lanes)
                noted.lanes &= noted.lanes - 1
                link, node = tokens.link[lane], noted.tile * TILE + lane
                if link < 0:
                    link, node = ~link, layer * self.network.size + node
                elif self.history.links[link].node == node:
                    continue
                tokens.link[lane] = extend(self.history, link, node, t,
                                           offset + tokens.score[lane] - self.all.shared[noted.tile].heard[lane])
            noted += 1
        return top

    cdef void next_frame(self) noexcept nogil:
        """Once every layer has consumed this one."""
        memset(densities_at(&self.all, self.all.frame), UNSET, self.all.row_length * sizeof(float))
        self.all.frame += 1

    cdef float foresee(self, int layer, float floor) noexcept nogil:
        return foresee_layer(self.path, &self.all, layer, floor)

    cdef void advance(self, int layer, float best, float stay, float floor, float opening) noexcept nogil:
        advance_layer(self.path, &self.all, layer, best, stay, floor, opening)

    cdef void cross(self, const Bridge* row, float least, Token token, int across) noexcept nogil:
        cross_row(self.path, &self.all, row, least, token, across)

    cdef float narrowed(self, float best, float beam, int max_active) noexcept nogil:
        cdef int layer, i, lane, count = 0
        for layer in range(self.all.layers):
            count += self.all.count[layer]
        if not 0 < max_active < <Py_ssize_t>count * TILE:
            return beam
        count = 0
        for layer in range(self.all.layers):
            for i in range(self.all.count[layer]):
                for lane in range(TILE):
                    self.ranked[count] = tokens_at(&self.all, layer, i).score[lane]
                    count += self.ranked[count] >= LOWEST_SCORE
        return narrowed(self.ranked, sizeof(float), count, best, beam, max_active)

    cdef int link_scoring(self, float score) noexcept nogil:
        cdef int layer, i, lane
        for layer in range(self.all.layers):
            for i in range(self.all.count[layer]):
                for lane in range(TILE):
                    if tokens_at(&self.all, layer, i).score[lane] == score:
                        return tokens_at(&self.all, layer, i).link[lane]
        return 0

    cdef void collect(self) noexcept nogil:
        cdef int moving, layer, i, lane, flip
        cdef Tokens* tokens
        for moving in range(2):
            for layer in range(self.all.layers):
                for i in range(self.all.count[layer]):
                    tokens = tokens_at(&self.all, layer, i)
                    for lane in range(TILE):
                        flip = -<int>(tokens.link[lane] < 0)
                        if tokens.score[lane] >= LOWEST_SCORE and moving:
                            tokens.link[lane] = self.history.links[tokens.link[lane] ^ flip].moved ^ flip
                        elif tokens.score[lane] >= LOWEST_SCORE:
                            self.history.keep(tokens.link[lane] ^ flip)
            if not moving:
                self.history.collect()
