"""Beam Viterbi search by token passing.

Emitting nodes are active a tile at a time, and tokens move within a tile by vector operations. Only the other arcs
are followed one by one.
"""

import numpy as np

from asrkit.kernels import cpu

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t, uint32_t

from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, Node, NullQueue, Queue, dequeue, enqueue
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport LONGEST_WINDOW, ScoreCache, Scorer, Scores, score_at
from asrkit.kernels.tiles cimport TILE, Exits, Tile, lay_out, list_exits, lowest_bit, prune_tile

cdef extern from * nogil:
    """
    #define KERNEL "viterbi_kernel.h"
    #include "simd/each_path.h"
    #define list_scores(path, ...) DISPATCH(path, list_scores)(__VA_ARGS__)
    #define add_scores(path, ...) DISPATCH(path, add_scores)(__VA_ARGS__)
    #define advance_tiles(path, ...) DISPATCH(path, advance_tiles)(__VA_ARGS__)
    """
    enum: AHEAD

    ctypedef struct Windows:
        int32_t since[TILE]

    ctypedef struct Lanes:
        int32_t tile
        uint32_t lanes

    ctypedef struct Moving:
        int count
        int32_t* target
        int32_t* link
        float* score

    void* aligned(void* memory)
    int add_scores(int path, Tile* tiles, const Windows* windows, const int32_t* active, int count, float floor,
                   const float* values, int window, int frame, Lanes* unscored, float* best)
    int list_scores(int path, const Tile* tiles, const int32_t* active, int count, float* scores)
    int advance_tiles(int path, Tile* tiles, int32_t* active, int count, unsigned char* listed, float best, float floor,
                      const uint16_t* branching, Exits exits, Moving* moving)


cdef struct Token:
    float score  # relative to the best of the last frame, so that float32 is enough at any length
    int32_t link


# The tokens that wait for the next frame, and those in null nodes.
cdef struct Front:
    Tile* tiles
    int32_t* active  # the tiles that may hold a token
    int count
    unsigned char* listed  # whether each tile is among those
    Token* nulls
    Queue* queue
    unsigned emitting


cdef inline void keep_better(float* kept, int32_t* kept_link, float score, int32_t link) noexcept nogil:
    # A mask, since no branch predictor can tell which of two paths will win.
    cdef float old = kept[0]
    cdef int better = -<int>(score > old)
    kept_link[0] ^= (link ^ kept_link[0]) & better
    kept[0] = score if score > old else old


cdef inline void to_emitting(Front* front, size_t node, float score, int link) noexcept nogil:
    cdef size_t tile = node // TILE
    keep_better(&front.tiles[tile].score[node % TILE], &front.tiles[tile].link[node % TILE], score, link)
    if not front.listed[tile]:
        front.listed[tile], front.active[front.count] = True, tile
        front.count += 1


cdef inline void to_null(Front* front, unsigned node, float score, int link) noexcept nogil:
    cdef Token* token = &front.nulls[node - front.emitting]
    if token.score == -INFINITY:
        enqueue(front.queue, node - front.emitting)
    keep_better(&token.score, &token.link, score, link)


cdef inline void spread(Front* front, Node node, const Arc* arcs, float score, int link, float floor) noexcept nogil:
    """Pass a token along a null node's arcs."""
    cdef Py_ssize_t a
    for a in range(node.first, node.last):
        if score + arcs[a].weight >= floor:
            if <unsigned>arcs[a].target < front.emitting:
                to_emitting(front, arcs[a].target, score + arcs[a].weight, link)
            else:
                to_null(front, arcs[a].target, score + arcs[a].weight, link)


cdef inline void arrive(Front* front, Moving emitting, Moving null) noexcept nogil:
    """Put the tokens that took exits in their nodes."""
    cdef Py_ssize_t i
    for i in range(emitting.count):
        to_emitting(front, <unsigned>emitting.target[i], emitting.score[i], emitting.link[i])
    for i in range(null.count):
        to_null(front, null.target[i], null.score[i], null.link[i])


cdef class Viterbi:
    """Working memory for searches through one network, by one thread.

    A scorer's windows run on past the end of an utterance, and are kept for a search of the next one.
    """

    cdef Network network
    cdef NullQueue queue
    cdef History history
    cdef Scorer scorer
    cdef ScoreCache cache
    cdef list memory
    cdef Front front
    cdef Windows* windows
    cdef Lanes* unscored
    cdef Exits exits
    cdef Moving moving[2]  # to emitting nodes, and to null ones
    cdef uint16_t* branching  # a bit for each node that has an exit
    cdef float* ranked
    cdef int path, tile_count, reached
    cdef bint pruned, ended

    def __init__(self, Network network not None):
        self.network, self.queue, self.history, self.memory = network, NullQueue(network), History(), []
        self.path, self.tile_count = cpu.chosen(), network.emitting // TILE + 1
        cdef Py_ssize_t count = self.tile_count, room = TILE, n
        self.front.tiles = <Tile*>self.filled(-INFINITY, count * sizeof(Tile))
        self.front.nulls = <Token*>self.filled(-INFINITY, (network.size - network.emitting) * sizeof(Token))
        self.front.active = <int32_t*>self.filled(0, (count + AHEAD) * sizeof(int32_t))
        self.front.listed = <unsigned char*>self.filled(0, count)
        self.front.queue, self.front.emitting = &self.queue.queue, network.emitting
        self.windows = <Windows*>self.filled(0, count * sizeof(Windows))
        self.unscored = <Lanes*>self.filled(0, count * sizeof(Lanes))
        self.branching = <uint16_t*>self.filled(0, count * sizeof(uint16_t))
        self.ranked = <float*>self.filled(0, count * TILE * sizeof(float))
        with nogil:
            lay_out(network, self.front.tiles, self.branching)
            for n in range(network.emitting):
                if self.branching[n // TILE] >> n % TILE & 1:
                    room += network.nodes[n].last - network.nodes[n].first

        self.exits.first = <int32_t*>self.filled(0, (2 * count + 1) * sizeof(int32_t))
        cdef int32_t* rows = <int32_t*>self.filled(0, 9 * room * sizeof(int32_t))
        self.exits.lane, self.exits.target, self.exits.weight = rows, rows + room, <float*>rows + 2 * room
        for n in range(2):
            rows += 3 * room
            self.moving[n] = Moving(0, rows, rows + room, <float*>rows + 2 * room)
        with nogil:
            list_exits(network, self.branching, self.tile_count, self.exits)

    cdef void* filled(self, float value, size_t size) except NULL:
        """`size` bytes of floats, from the start of a cache line."""
        floats = (size + 3) // 4 + 16
        cdef float[::1] array = np.full(floats, value, np.float32) if value else np.zeros(floats, np.float32)
        self.memory.append(array)
        return aligned(&array[0])

    def search(self, Scorer scorer not None, int start, int final, int first, int last, float beam, int max_active,
               bint states):
        """The best path over frames first:last, as (ended, nodes, frames, scores).

        The path lists its start, each labelled null node and its end; with `states`, each entry to an emitting node
        too. `frames` and `scores` are what the path had consumed and scored on reaching each. If no path reaches
        `final`, `ended` is false and the path is the best unfinished one. A max_active of 0 sets no limit.
        """
        self.network.check(scorer, start, final, first, last)
        if not beam > 0:
            raise ValueError("the beam must be positive")
        cdef int link, n
        if scorer is not self.scorer or self.pruned != (beam < INFINITY) or first < self.reached:
            self.cache = ScoreCache(scorer, beam < INFINITY)
            self.scorer, self.pruned = scorer, beam < INFINITY
            for n in range(self.tile_count * TILE):
                self.windows[n // TILE].since[n % TILE] = -LONGEST_WINDOW
        self.reached = last
        with nogil:
            link = self.run(start, final, first, last, beam, max_active, states)
        if link < 0:
            raise MemoryError
        return (self.ended, *self.history.path(link))

    cdef int run(self, int start, int final, int first, int last, float beam, int max_active,
                 bint states) noexcept nogil:
        cdef const Node* nodes = self.network.nodes
        cdef const Arc* arcs = self.network.arcs
        cdef Front front = self.front
        cdef int frames = last - first, result = 0, t, i, n, link
        cdef float score, best, floor = LOWEST_SCORE
        cdef double offset = 0
        cdef Tile* tile

        self.ended = False
        self.history.clear()
        if not self.history.prepare(1):
            return -1
        to_null(&front, start, 0, extend(self.history, -1, start, 0, 0))
        for t in range(frames + 1):
            if self.history.count > self.history.limit:
                self.collect(front.tiles, front.count)
            if not self.history.prepare(front.count * TILE + self.network.size - front.emitting + 2):
                result = -1
                break

            if t > 0:
                if states:
                    for i in range(front.count):
                        tile = &front.tiles[front.active[i]]
                        self.note_entries(tile, front.active[i] * TILE, prune_tile(tile, 0, floor), t - 1, offset)
                best = self.emit(front.count, floor, first + t - 1)
                if best <= LOWEST_SCORE:
                    break
                offset += best
                if t == frames:
                    result = extend(self.history, self.link_scoring(front.tiles, front.count, best), final, t, offset)
                    floor = LOWEST_SCORE
                else:
                    floor = max(-self.width(front.count, best, beam, max_active), LOWEST_SCORE)
                front.count = advance_tiles(self.path, front.tiles, front.active, front.count, front.listed, best,
                                            floor, self.branching, self.exits, self.moving)
                arrive(&front, self.moving[0], self.moving[1])

            while True:
                i = dequeue(front.queue)
                if i < 0:
                    break
                n, score, link = i + front.emitting, front.nulls[i].score, front.nulls[i].link
                front.nulls[i].score = -INFINITY
                if n == final and t == frames:
                    self.ended, result = True, extend(self.history, link, n, t, offset + score)
                elif nodes[n].state:
                    link = extend(self.history, link, n, t, offset + score)
                spread(&front, nodes[n], arcs, score, link, floor)

        for i in range(front.count):
            prune_tile(&front.tiles[front.active[i]], INFINITY, 0)
            front.listed[front.active[i]] = False
        return result

    cdef float emit(self, int count, float floor, int frame) noexcept nogil:
        """Add the frame's scores to the tokens that reach `floor`, and return the best."""
        cdef Scores scores = self.cache.scores
        cdef Tile* tile
        cdef Lanes unscored
        cdef float best, score
        cdef int i, lane
        cdef int waiting = add_scores(self.path, self.front.tiles, self.windows, self.front.active, count, floor,
                                      scores.values, scores.window, frame, self.unscored, &best)
        for i in range(waiting):
            unscored, tile = self.unscored[i], &self.front.tiles[self.unscored[i].tile]
            while unscored.lanes:
                lane = lowest_bit(unscored.lanes)
                unscored.lanes &= unscored.lanes - 1
                score = tile.score[lane] + score_at(&scores, self.scorer, tile.state[lane], frame)
                tile.score[lane], best = score, score if score > best else best
                self.windows[unscored.tile].since[lane] = scores.first[tile.state[lane]]
        return best

    cdef float width(self, int count, float best, float beam, int max_active) noexcept nogil:
        """The beam, narrowed if too many tokens are alive."""
        if not 0 < max_active < count * TILE:
            return beam
        cdef int alive = list_scores(self.path, self.front.tiles, self.front.active, count, self.ranked)
        return narrowed(self.ranked, sizeof(float), alive, best, beam, max_active)

    cdef void note_entries(self, Tile* tile, int node, unsigned alive, int frame, double offset) noexcept nogil:
        """Extend the path of each token that has just come into its node."""
        cdef int lane
        while alive:
            lane, alive = lowest_bit(alive), alive & (alive - 1)
            if self.history.links[tile.link[lane]].node != node + lane:
                tile.link[lane] = extend(self.history, tile.link[lane], node + lane, frame, offset + tile.score[lane])

    cdef int link_scoring(self, const Tile* tiles, int count, float score) noexcept nogil:
        cdef int i, lane
        for i in range(count):
            for lane in range(TILE):
                if tiles[self.front.active[i]].score[lane] == score:
                    return tiles[self.front.active[i]].link[lane]
        return 0

    cdef void collect(self, Tile* tiles, int count) noexcept nogil:
        cdef int i, lane
        cdef Tile* tile
        for i in range(count):
            tile = &tiles[self.front.active[i]]
            for lane in range(TILE):
                if tile.score[lane] >= LOWEST_SCORE:
                    self.history.keep(tile.link[lane])
        self.history.collect()
        for i in range(count):
            tile = &tiles[self.front.active[i]]
            for lane in range(TILE):
                if tile.score[lane] >= LOWEST_SCORE:
                    tile.link[lane] = self.history.links[tile.link[lane]].moved
