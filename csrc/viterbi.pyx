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
from asrkit.kernels.tiles cimport TILE, Tile, lay_out, lowest_bit, prune_tile

cdef extern from * nogil:
    """
    #define KERNEL "viterbi_kernel.h"
    #include "simd/each_path.h"
    #define find_scores(path, ...) DISPATCH(path, find_scores)(__VA_ARGS__)
    #define add_scores(path, ...) DISPATCH(path, add_scores)(__VA_ARGS__)
    #define advance_tiles(path, ...) DISPATCH(path, advance_tiles)(__VA_ARGS__)
    """
    ctypedef struct Windows:
        int32_t since[TILE]
        int32_t place[TILE]

    ctypedef struct Lanes:
        int32_t tile
        uint32_t lanes

    ctypedef struct Exits:
        int32_t* first
        int32_t* lane
        int32_t* target
        float* weight
        int taken
        int32_t* token_target
        int32_t* token_link
        float* token_score

    void* aligned(void* memory)
    int find_scores(int path, const Tile* tiles, Windows* windows, const int32_t* active, int count, float floor,
                    int frame, int window, Lanes* unscored)
    float add_scores(int path, Tile* tiles, const Windows* windows, const int32_t* active, int count, float floor,
                     const float* values)
    int advance_tiles(int path, Tile* tiles, int32_t* active, int count, unsigned char* listed, float best, float floor,
                      const uint16_t* branching, Exits* exits)

cdef enum:
    TO_EMITTING, TO_NULL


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


cdef inline void arrive(Front* front, const Exits* both) noexcept nogil:
    """Put the tokens that took exits in their nodes."""
    cdef Py_ssize_t i
    cdef Exits exits = both[<int>TO_EMITTING]
    for i in range(exits.taken):
        to_emitting(front, <unsigned>exits.token_target[i], exits.token_score[i], exits.token_link[i])
    exits = both[<int>TO_NULL]
    for i in range(exits.taken):
        to_null(front, exits.token_target[i], exits.token_score[i], exits.token_link[i])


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
    cdef Exits exits[2]
    cdef uint16_t* branching  # a bit for each node that has an exit
    cdef float* ranked
    cdef int path, tile_count, reached
    cdef bint pruned, ended

    def __init__(self, Network network not None):
        self.network, self.queue, self.history, self.memory = network, NullQueue(network), History(), []
        self.path, self.tile_count = cpu.chosen(), network.emitting // TILE + 1
        cdef Py_ssize_t count = self.tile_count, n
        self.front.tiles = <Tile*>self.filled(-np.inf, (count + 1) * sizeof(Tile)) + 1
        self.front.nulls = <Token*>self.filled(-np.inf, (network.size - network.emitting) * sizeof(Token))
        self.front.active = <int32_t*>self.filled(0, count * sizeof(int32_t))
        self.front.listed = <unsigned char*>self.filled(0, count)
        self.front.queue, self.front.emitting = &self.queue.queue, network.emitting
        self.windows = <Windows*>self.filled(0, count * sizeof(Windows))
        self.unscored = <Lanes*>self.filled(0, count * sizeof(Lanes))
        self.branching = <uint16_t*>self.filled(0, count * sizeof(uint16_t))
        self.ranked = <float*>self.filled(0, count * TILE * sizeof(float))
        with nogil:
            lay_out(network, self.front.tiles, self.branching)
            for n in range(network.emitting, count * TILE):
                self.front.tiles[n // TILE].state[n % TILE] = 0
        self.list_exits(TO_EMITTING)
        self.list_exits(TO_NULL)

    cdef void* filled(self, value, size_t size) except NULL:
        """`size` bytes of floats, from the start of a cache line."""
        floats = (size + 3) // 4 + 16
        array = np.full(floats, value, np.float32) if value else np.zeros(floats, np.float32)
        cdef float[::1] view = array
        self.memory.append(array)
        return aligned(&view[0])

    cdef list_exits(self, int kind):
        cdef Exits* exits = &self.exits[kind]
        exits.first = <int32_t*>self.filled(0, (self.tile_count + 1) * sizeof(int32_t))
        cdef Py_ssize_t room = self.find_exits(kind, exits, False) + TILE
        cdef int32_t* rows = <int32_t*>self.filled(0, 6 * room * sizeof(int32_t))
        exits.lane, exits.target, exits.weight = rows, rows + room, <float*>rows + 2 * room
        rows += 3 * room
        exits.token_target, exits.token_link, exits.token_score = rows, rows + room, <float*>rows + 2 * room
        self.find_exits(kind, exits, True)

    cdef int find_exits(self, int kind, Exits* exits, bint store) noexcept nogil:
        cdef int emitting = self.network.emitting, count = 0, n, a
        cdef Arc arc
        for n in range(self.tile_count * TILE):
            if self.branching[n // TILE] >> n % TILE & 1:
                for a in range(self.network.nodes[n].first, self.network.nodes[n].last):
                    arc = self.network.arcs[a]
                    if kind == (arc.target >= emitting) and not (arc.target == n + 1 < emitting and (n + 1) % TILE):
                        if store:
                            exits.lane[count] = n % TILE
                            exits.target[count], exits.weight[count] = arc.target, arc.weight
                        count += 1
            exits.first[n // TILE + 1] = count
        return count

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
                                            floor, self.branching, self.exits)
                arrive(&front, self.exits)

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
        cdef Tile* tiles = self.front.tiles
        cdef int i, lane, state
        cdef Lanes unscored
        for i in range(find_scores(self.path, tiles, self.windows, self.front.active, count, floor, frame,
                                   scores.window, self.unscored)):
            unscored = self.unscored[i]
            while unscored.lanes:
                lane = lowest_bit(unscored.lanes)
                unscored.lanes &= unscored.lanes - 1
                state = tiles[unscored.tile].state[lane]
                score_at(&scores, self.scorer, state, frame)
                self.windows[unscored.tile].since[lane] = scores.first[state]
                self.windows[unscored.tile].place[lane] = state * scores.window + frame - scores.first[state]
        return add_scores(self.path, tiles, self.windows, self.front.active, count, floor, scores.values)

    cdef float width(self, int count, float best, float beam, int max_active) noexcept nogil:
        """The beam, narrowed if too many tokens are alive."""
        cdef int alive = 0, i, lane
        cdef float score
        if not 0 < max_active < count * TILE:
            return beam
        for i in range(count):
            for lane in range(TILE):
                score = self.ranked[alive] = self.front.tiles[self.front.active[i]].score[lane]
                alive += score > -INFINITY
        return narrowed(self.ranked, sizeof(float), alive, best, beam, max_active)

    cdef void note_entries(self, Tile* tile, int node, unsigned alive, int frame, double offset) noexcept nogil:
        """Extend the path of each token that has just come into its node."""
        cdef int lane
        for lane in range(TILE):
            if alive >> lane & 1 and self.history.links[tile.link[lane]].node != node + lane:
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
