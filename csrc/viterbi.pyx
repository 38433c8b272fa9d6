"""Beam Viterbi search by token passing.

Emitting nodes are active a tile at a time, and tokens move within a tile by vector operations. Only the other arcs
are followed one by one.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t

from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, Node, NullQueue, Queue, dequeue, enqueue
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport ScoreCache, Scorer, Scores, score_at
from asrkit.kernels.tiles cimport TILE, Tile, advance_tile, lay_out, lowest_bit, prune_tile


cdef struct Token:
    float score  # relative to the best of the last frame, so that float32 is enough at any length
    int32_t link
    int32_t node


# The tokens that wait for the next frame, and those in null nodes.
cdef struct Front:
    Tile* tiles
    int32_t* active  # the tiles that may hold a token
    int count
    unsigned char* listed  # whether each tile is among those
    Token* nulls
    Queue* queue
    int emitting


cdef inline void keep_better(float* kept, int32_t* kept_link, float score, int32_t link) noexcept nogil:
    # A mask, since no branch predictor can tell which of two paths will win.
    cdef int better = -<int>(score > kept[0])
    kept_link[0] = (link & better) | (kept_link[0] & ~better)
    kept[0] = score if score > kept[0] else kept[0]


cdef inline void spread(Front* front, const Node* node, const Arc* arcs, float score, int link,
                        float floor) noexcept nogil:
    """Pass a token along a node's arcs, but for its self-loop."""
    cdef int a
    cdef unsigned target, tile
    cdef float arriving
    for a in range(node.first, node.last):
        target, arriving = arcs[a].target, score + arcs[a].weight
        if arriving < floor:
            continue
        if target < <unsigned>front.emitting:
            tile = target // TILE
            keep_better(&front.tiles[tile].score[target % TILE], &front.tiles[tile].link[target % TILE], arriving, link)
            front.active[front.count] = tile
            front.count += not front.listed[tile]
            front.listed[tile] = True
        else:
            target -= front.emitting
            keep_better(&front.nulls[target].score, &front.nulls[target].link, arriving, link)
            enqueue(front.queue, target)


cdef class Viterbi:
    """Working memory for searches through one network, by one thread."""

    cdef Network network
    cdef NullQueue queue
    cdef History history
    cdef float[:, ::1] tile_memory, null_memory, leaving_memory
    cdef float[::1] scored
    cdef int32_t[::1] active
    cdef unsigned char[::1] listed
    cdef uint16_t[::1] branching  # a bit for each node that has an arc which its tile does not hold
    cdef bint ended

    def __init__(self, Network network not None):
        self.network, self.queue, self.history = network, NullQueue(network), History()
        cdef int count = network.emitting // TILE + 1
        self.tile_memory = np.full((count, sizeof(Tile) // sizeof(float)), -np.inf, np.float32)
        self.null_memory = np.full((network.size - network.emitting + 1, 3), -np.inf, np.float32)
        self.leaving_memory, self.scored = np.empty((count * TILE, 3), np.float32), np.empty(count * TILE, np.float32)
        self.active, self.listed = np.empty(count + 1, np.int32), np.zeros(count, np.uint8)
        self.branching = np.zeros(count, np.uint16)
        with nogil:
            lay_out(network, <Tile*>&self.tile_memory[0, 0], &self.branching[0])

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
        cdef ScoreCache cache = ScoreCache(scorer, beam < INFINITY)
        cdef int link
        with nogil:
            link = self.run(scorer, cache.scores, start, final, first, last, beam, max_active, states)
        if link < 0:
            raise MemoryError
        return (self.ended, *self.history.path(link))

    cdef int run(self, Scorer scorer, Scores scores, int start, int final, int first, int last, float beam,
                 int max_active, bint states) noexcept nogil:
        cdef const Node* nodes = self.network.nodes
        cdef const Arc* arcs = self.network.arcs
        cdef Front front = Front(<Tile*>&self.tile_memory[0, 0], &self.active[0], 0, &self.listed[0],
                                 <Token*>&self.null_memory[0, 0], &self.queue.queue, self.network.emitting)
        cdef Token* leaving = <Token*>&self.leaving_memory[0, 0]
        cdef float* scored = &self.scored[0]
        cdef int frames = last - first, result = 0, t, i, n, lane, count, link
        cdef unsigned alive
        cdef float score, best, floor = LOWEST_SCORE
        cdef double offset = 0
        cdef Tile* tile

        self.ended = False
        self.history.clear()
        if not self.history.prepare(1):
            return -1
        front.nulls[start - front.emitting].score = 0
        front.nulls[start - front.emitting].link = extend(self.history, -1, start, 0, 0)
        enqueue(front.queue, start - front.emitting)
        for t in range(frames + 1):
            if self.history.count > self.history.limit:
                self.collect(front.tiles, front.count)
            if not self.history.prepare(front.count * TILE + self.network.size - front.emitting + 2):
                return -1

            if t > 0:
                best, count = LOWEST_SCORE, 0
                for i in range(front.count):
                    tile = &front.tiles[front.active[i]]
                    alive = prune_tile(tile, 0, floor)
                    if states:
                        self.note_entries(tile, front.active[i] * TILE, alive, t - 1, offset)
                    while alive:
                        lane, alive = lowest_bit(alive), alive & (alive - 1)
                        score = tile.score[lane] + score_at(&scores, scorer, tile.state[lane], first + t - 1)
                        tile.score[lane] = scored[count] = score
                        best = score if score > best else best
                        count += 1
                if best <= LOWEST_SCORE:
                    break
                offset += best
                floor = max(-narrowed(scored, sizeof(float), count, best, beam, max_active), LOWEST_SCORE)
                if t == frames:
                    result = extend(self.history, self.link_scoring(front.tiles, front.count, best), final, t, offset)
                    floor = LOWEST_SCORE

                count, n, front.count = 0, front.count, 0
                for i in range(n):
                    tile = &front.tiles[front.active[i]]
                    alive = prune_tile(tile, best, floor)
                    front.listed[front.active[i]] = alive != 0
                    front.active[front.count] = front.active[i]
                    front.count += alive != 0
                    alive &= self.branching[front.active[i]]
                    while alive:
                        lane, alive = lowest_bit(alive), alive & (alive - 1)
                        leaving[count].score, leaving[count].link = tile.score[lane], tile.link[lane]
                        leaving[count].node = front.active[i] * TILE + lane
                        count += 1
                    advance_tile(tile)
                for i in range(count):
                    spread(&front, &nodes[leaving[i].node], arcs, leaving[i].score, leaving[i].link, floor)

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
                spread(&front, &nodes[n], arcs, score, link, floor)

        for i in range(front.count):
            prune_tile(&front.tiles[front.active[i]], INFINITY, 0)
            front.listed[front.active[i]] = False
        return result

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
                if tiles[self.active[i]].score[lane] == score:
                    return tiles[self.active[i]].link[lane]
        return 0

    cdef void collect(self, Tile* tiles, int count) noexcept nogil:
        cdef int i, lane
        cdef Tile* tile
        for i in range(count):
            tile = &tiles[self.active[i]]
            for lane in range(TILE):
                if tile.score[lane] >= LOWEST_SCORE:
                    self.history.keep(tile.link[lane])
        self.history.collect()
        for i in range(count):
            tile = &tiles[self.active[i]]
            for lane in range(TILE):
                if tile.score[lane] >= LOWEST_SCORE:
                    tile.link[lane] = self.history.links[tile.link[lane]].moved
