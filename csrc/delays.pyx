"""Beam Viterbi search over pairs of node and delay: sections 5.1 and 5.2 of Garg, Balakrishnan and Vaithyanathan,
"Asynchronous HMM with applications to speech recognition".

Each value of the delay is a layer, within which tokens move by tiles as in viterbi.pyx. A layer holds only the tiles
that have a token in the beam: they come from a pool and go back to it. Bridges lead across gaps, to later layers.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from asrkit.kernels.bridges cimport Bridge, Bridges, Walker
from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, NullQueue, dequeue, enqueue, reserve
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport ScoreCache, Scorer, Scores, score_at
from asrkit.kernels.tiles cimport TILE, Tile, advance_tile, lay_out, lowest_bit, prune_tile

cdef extern from "chains.h" nogil:
    unsigned bits_reaching(const float* scores, float floor)
    unsigned negative_links(const Tile* tile)
    void offer_tile(Tile* tile, unsigned lanes, const float* weights, float score, int32_t link)
    void drop_dominated(Tile* tile, float* ceiling, float slack)


cdef struct Token:
    float score  # relative to the best of the last frame
    int32_t link
    int32_t node
    int32_t layer


@cython.final
cdef class DelaySearch:
    """Working memory for searches with one scorer, by one thread.

    In layer c, a step without a gap adds stay[c] and a bridge adds opening[c], which is -inf if it may take none. A
    bridge leads to the next layer if there is one or, if bridges are by length, to c plus that length. Whatever can
    follow in a layer must be able to follow in those before it.
    """

    cdef readonly Walker walker
    cdef readonly Py_ssize_t pooled  # the most tiles that have been in use at once
    cdef Network network
    cdef Scorer scorer
    cdef ScoreCache cache
    cdef NullQueue queue
    cdef History history
    cdef const float[::1] stay, opening
    cdef int layers, tiles
    cdef bint ended, exhausted
    cdef float best, opener  # the best score at the last frame, and the best among the layers that may open a gap
    cdef int leader  # the layer of `opener`
    cdef int frame  # the next one
    cdef float needed  # what it must score in a node for a bridge to lead there
    cdef int32_t[::1] fitted  # (tiles): the frame for which `fitting` has a bit for each such node
    cdef uint16_t[::1] fitting

    cdef float[:, ::1] blank_memory
    cdef float[:, ::1] ceiling  # (tiles, TILE): the best score in the layers so far, at the frame that `raised` has
    cdef int32_t[::1] raised
    cdef uint16_t[::1] branching
    cdef int32_t[:, ::1] slot, active  # (layers, tiles): each tile's place in the pool or -1, and those that have one
    cdef int32_t[::1] count  # (layers): the length of that list
    cdef Tile* pool
    cdef int32_t spare  # the first free place in the pool, whose first link is the next; -1 if there is none
    cdef float[::1] null_score
    cdef int32_t[::1] null_link
    cdef Token *leaving
    cdef Token *sources
    cdef float* scored
    cdef Py_ssize_t pool_room, leaving_room, source_room, source_count, scored_room

    def __init__(self, Bridges bridges not None, Scorer scorer not None, const float[::1] stay not None,
                 const float[::1] opening not None):
        cdef Network network = bridges.network
        if not 0 < stay.shape[0] == opening.shape[0] <= (2**31 - 1) // network.size:
            raise ValueError("each layer needs both weights, and the nodes of all layers must fit 31 bits")
        self.network, self.scorer, self.stay, self.opening = network, scorer, stay, opening
        self.walker, self.queue, self.history = Walker(bridges), NullQueue(network), History()
        self.layers, self.tiles, self.spare = stay.shape[0], network.emitting // TILE + 1, -1
        self.blank_memory = np.full((self.tiles, sizeof(Tile) // sizeof(float)), -np.inf, np.float32)
        self.ceiling, self.branching = np.full((self.tiles, TILE), -np.inf, np.float32), np.zeros(self.tiles, np.uint16)
        self.slot, self.active = np.full((2, self.layers, self.tiles), -1, np.int32)
        self.count = np.zeros(self.layers, np.int32)
        self.fitted, self.raised = np.empty((2, self.tiles), np.int32)
        self.fitting = np.empty(self.tiles, np.uint16)
        self.null_score = np.full(network.size - network.emitting, -np.inf, np.float32)
        self.null_link = np.zeros(network.size - network.emitting, np.int32)
        lay_out(network, <Tile*>&self.blank_memory[0, 0], &self.branching[0])

    def __dealloc__(self):
        free(self.pool)
        free(self.leaving)
        free(self.sources)
        free(self.scored)

    def search(self, int start, int final, int first, int last, float beam, int max_active, bint states,
               float gap_beam, float margin, const unsigned char[::1] known=None):
        """As Viterbi.search. A gap is two steps of the path, which number node n of layer c as c * size + n: the
        complement of the node before the gap, and the node after it.

        The *opener* is the best token that may open a gap. Not counting `opening`, a bridge must leave its token within
        `gap_beam` of that, and the layers after the opener's are held to the same. It must also lead to a node in
        which the next frame scores within `margin` of what the opener gains.

        With `known` (frames + 1), a bridge is taken after t frames exactly if known[t]. Without it, one may be taken
        between any two frames.
        """
        self.network.check(self.scorer, start, final, first, last)
        if not (beam > 0 and gap_beam > 0) or known is not None and known.shape[0] != last - first + 1:
            raise ValueError("the beams must be positive, and known gaps must fit the frames")
        self.cache = ScoreCache(self.scorer, beam < INFINITY)
        self.fitted[:] = -1
        self.raised[:] = -1
        cdef const unsigned char* forced = NULL
        cdef int link, layer
        if known is not None:
            forced = &known[0]
        with nogil:
            link = self.run(start, final, first, last, beam, max_active, states, gap_beam, margin, forced)
            for layer in range(self.layers):
                self.advance(layer, INFINITY, 0, INFINITY)
        if self.exhausted:
            raise MemoryError
        return (self.ended, *self.history.path(link))

    cdef int run(self, int start, int final, int first, int last, float beam, int max_active, bint states,
                 float gap_beam, float margin, const unsigned char* known) noexcept nogil:
        cdef int frames = last - first, result = 0, t, layer, count
        cdef float best = 0, floor = LOWEST_SCORE, lowest, least
        cdef double offset = 0
        cdef bint forced, opens

        self.ended, self.best, self.opener, self.leader = False, 0, 0, 0
        self.history.clear()
        if not self.make_room():
            return 0
        extend(self.history, -1, start, 0, 0)
        for t in range(frames + 1):
            if self.history.count > self.history.limit:
                self.collect()
            if self.exhausted or not self.make_room():
                return 0
            if t > 0:
                self.drop_later(t, frames - t)
                count = self.emit(first, t - 1, floor, offset, states)
                best = self.best
                if best <= LOWEST_SCORE:
                    break
                offset += best
                floor = max(-narrowed(self.scored, sizeof(float), count, best, beam, max_active), LOWEST_SCORE)
                if t == frames:
                    result, floor = extend(self.history, self.link_scoring(best), final, t, offset), LOWEST_SCORE

            forced = known != NULL and known[t]
            opens = forced or known == NULL and 0 < t < frames
            lowest = max(self.opener - best - gap_beam, LOWEST_SCORE) if t < frames else LOWEST_SCORE
            self.source_count = 0
            if t == 0 and forced:
                self.sources[0], self.source_count = Token(0, 0, start, 0), 1
            elif t == 0:
                self.offer_null(start, 0, 0)
            for layer in range(self.layers):
                if opens and self.opening[layer] > -INFINITY:
                    self.gather_sources(layer, best, max(lowest, floor - self.opening[layer]))
                least = max(floor, min(lowest + self.opening[0], 0)) if layer > self.leader else floor
                self.advance(layer, best, self.stay[layer] if t < frames else 0, INFINITY if forced else least)
                self.follow_nulls(layer, t, offset, least, final if t == frames else -1, &result)
            self.frame, self.needed = first + t, -INFINITY
            if self.source_count and t < frames and margin < INFINITY:
                self.needed = self.gain(self.opener - best, gap_beam / 4) - margin
            self.cross(t, offset, lowest, floor, final if t == frames else -1, &result)
        return result

    cdef bint make_room(self) noexcept nogil:
        """For all that one frame can add, but for tiles."""
        cdef Py_ssize_t tokens = 1, layers = 1
        cdef int layer
        for layer in range(self.layers):
            tokens += self.count[layer] * TILE
            layers += self.count[layer] > 0
        self.exhausted = not (
            self.history.prepare(3 * tokens + layers * (self.network.size - self.network.emitting + 2))
            and reserve(&self.leaving, &self.leaving_room, tokens, sizeof(Token))
            and reserve(&self.sources, &self.source_room, tokens, sizeof(Token))
            and reserve(&self.scored, &self.scored_room, tokens, sizeof(float)))
        return not self.exhausted

    cdef inline Tile* tile_at(self, int layer, int i) noexcept nogil:
        return &self.pool[self.slot[layer, self.active[layer, i]]]

    cdef void drop_later(self, int frame, int remaining) noexcept nogil:
        """Drop each token that one with a shorter delay, in the same node, is sure to beat."""
        # All that a longer delay can still gain over a shorter one.
        cdef float slack = max(self.stay[self.layers - 1] - self.stay[0], 0) * remaining
        cdef int layer, i, number, place
        cdef float* ceiling
        cdef const Tile* first
        for layer in range(1, self.layers):
            for i in range(self.count[layer]):
                number = self.active[layer, i]
                ceiling, place = &self.ceiling[number, 0], self.slot[0, number]
                if self.raised[number] != frame:
                    self.raised[number] = frame
                    first = &self.pool[place] if place >= 0 else <Tile*>&self.blank_memory[0, 0]
                    memcpy(ceiling, first.score, sizeof(first.score))
                drop_dominated(self.tile_at(layer, i), ceiling, slack)

    cdef int emit(self, int first, int frame, float floor, double offset, bint states) noexcept nogil:
        """Score the tokens, set `best`, `opener` and `leader`, and return how many tokens there are."""
        cdef Scores scores = self.cache.scores
        cdef float* scored = self.scored
        cdef int count = 0, layer, i, lane, node, link
        cdef unsigned alive, noted
        cdef float top, score
        cdef Tile* tile
        self.best = self.opener = LOWEST_SCORE
        for layer in range(self.layers):
            top = LOWEST_SCORE
            for i in range(self.count[layer]):
                tile, node = self.tile_at(layer, i), self.active[layer, i] * TILE
                alive = prune_tile(tile, 0, floor)
                noted = alive if states else alive & negative_links(tile)
                while noted:
                    lane, noted = lowest_bit(noted), noted & (noted - 1)
                    link, score = tile.link[lane], tile.score[lane]
                    if link < 0:
                        tile.link[lane] = extend(self.history, ~link, layer * self.network.size + node + lane, frame,
                                                 offset + score)
                    elif self.history.links[link].node != node + lane:
                        tile.link[lane] = extend(self.history, link, node + lane, frame, offset + score)
                while alive:
                    lane, alive = lowest_bit(alive), alive & (alive - 1)
                    score = tile.score[lane] + score_at(&scores, self.scorer, tile.state[lane], first + frame)
                    tile.score[lane] = scored[count] = score
                    top = score if score > top else top
                    count += 1
            self.best = max(self.best, top)
            if top > self.opener and self.opening[layer] > -INFINITY:
                self.opener, self.leader = top, layer
        return count

    cdef void gather_sources(self, int layer, float best, float lowest) noexcept nogil:
        cdef int i, lane
        cdef unsigned alive
        cdef Tile* tile
        for i in range(self.count[layer]):
            tile = self.tile_at(layer, i)
            alive = bits_reaching(tile.score, best + lowest)
            while alive:
                lane, alive = lowest_bit(alive), alive & (alive - 1)
                self.sources[self.source_count] = Token(tile.score[lane] - best, tile.link[lane],
                                                        self.active[layer, i] * TILE + lane, layer)
                self.source_count += 1

    cdef void advance(self, int layer, float best, float stay, float floor) noexcept nogil:
        """Prune a layer, and move its tokens along the ordinary arcs."""
        cdef int kept = 0, count = 0, i, lane, number
        cdef unsigned alive
        cdef Tile* tile
        for i in range(self.count[layer]):
            tile, number = self.tile_at(layer, i), self.active[layer, i]
            alive = prune_tile(tile, best - stay, floor + stay)
            if not alive:
                tile.link[0], self.spare = self.spare, self.slot[layer, number]
                self.slot[layer, number] = -1
                continue
            self.active[layer, kept] = number
            kept += 1
            alive &= self.branching[number]
            while alive:
                lane, alive = lowest_bit(alive), alive & (alive - 1)
                self.leaving[count] = Token(tile.score[lane], tile.link[lane], number * TILE + lane, layer)
                count += 1
            advance_tile(tile)
        self.count[layer] = kept
        for i in range(count):
            self.spread(self.leaving[i], floor)

    cdef void follow_nulls(self, int layer, int t, double offset, float floor, int final, int* result) noexcept nogil:
        cdef Token token
        cdef int i
        while True:
            i = dequeue(&self.queue.queue)
            if i < 0:
                return
            token = Token(self.null_score[i], self.null_link[i], i + self.network.emitting, layer)
            self.null_score[i] = -INFINITY
            if token.node == final:
                self.finish(token.link, final, t, offset + token.score, result)
            elif self.network.nodes[token.node].state:
                token.link = extend(self.history, token.link, token.node, t, offset + token.score)
            self.spread(token, floor)

    cdef void finish(self, int link, int final, int t, double score, int* result) noexcept nogil:
        if not self.ended:
            self.ended, result[0] = True, extend(self.history, link, final, t, score)
        elif score > self.history.links[result[0]].score:
            self.history.links[result[0]].previous, self.history.links[result[0]].score = link, score

    cdef float gain(self, float opener, float near) noexcept nogil:
        """What the next frame adds to the opener's score, judging by the tokens that are near it."""
        cdef float top = LOWEST_SCORE, emission
        cdef int i, lane
        cdef unsigned lanes
        cdef Tile* tile
        for i in range(self.count[self.leader]):
            tile = self.tile_at(self.leader, i)
            lanes = bits_reaching(tile.score, opener - near)
            while lanes:
                lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
                emission = score_at(&self.cache.scores, self.scorer, tile.state[lane], self.frame)
                top = max(top, tile.score[lane] + emission)
        return top - opener

    cdef inline unsigned fitting_nodes(self, int number) noexcept nogil:
        """Where the next frame fits worse than it does without a gap, the gap had better open a frame later."""
        if self.needed == -INFINITY:
            return (1 << TILE) - 1
        return self.fitting[number] if self.fitted[number] == self.frame else self.fit(number)

    cdef unsigned fit(self, int number) noexcept nogil:
        cdef const Tile* tile = <Tile*>&self.blank_memory[number, 0]
        cdef Scores scores = self.cache.scores
        cdef unsigned lanes = 0
        cdef int lane, frame = self.frame
        cdef float needed = self.needed
        for lane in range(min(<int>TILE, self.network.emitting - number * TILE)):
            lanes |= <unsigned>(score_at(&scores, self.scorer, tile.state[lane], frame) >= needed) << lane
        self.fitted[number], self.fitting[number] = self.frame, lanes
        return lanes

    cdef void cross(self, int t, double offset, float lowest, float floor, int final, int* result) noexcept nogil:
        """Take the sources over their bridges: to emitting nodes or, after the last frame, to `final`."""
        cdef const Bridge* bridge
        cdef Token source
        cdef Py_ssize_t i
        cdef Tile* tile
        cdef int link, layer
        cdef unsigned lanes
        cdef bint by_length = self.walker.bridges.by_length
        cdef float score, least
        for i in range(self.source_count):
            source = self.sources[i]
            bridge = self.walker.row(source.node)
            if not bridge:
                self.exhausted = True
                return
            score, layer = source.score + self.opening[source.layer], min(source.layer + 1, self.layers - 1)
            least = max(lowest - source.score, floor - score)
            link = extend(self.history, source.link, ~(source.layer * self.network.size + source.node), t,
                          offset + source.score)
            while bridge.top >= least:
                if by_length:
                    layer = source.layer + bridge.missed
                if final >= 0:
                    if bridge.tile == final // TILE + 1 and bridge.weight[final % TILE] >= least:
                        self.finish(link, final, t, offset + score + bridge.weight[final % TILE], result)
                elif bridge.tile < self.tiles and layer < self.layers:
                    lanes = self.fitting_nodes(bridge.tile)
                    lanes &= bits_reaching(bridge.weight, least) if lanes else 0
                    if lanes and self.open_tile(layer, bridge.tile):
                        tile = &self.pool[self.slot[layer, bridge.tile]]
                        offer_tile(tile, lanes & ~bridge.direct, bridge.weight, score, ~link)
                        if lanes & bridge.direct:
                            offer_tile(tile, lanes & bridge.direct, bridge.weight, score, source.link)
                bridge += 1

    cdef inline void spread(self, Token token, float floor) noexcept nogil:
        cdef const Arc* arcs = self.network.arcs
        cdef int a
        cdef float score
        for a in range(self.network.nodes[token.node].first, self.network.nodes[token.node].last):
            score = token.score + arcs[a].weight
            if score < floor:
                continue
            if arcs[a].target < self.network.emitting:
                self.offer(token.layer, arcs[a].target, score, token.link)
            else:
                self.offer_null(arcs[a].target, score, token.link)

    cdef inline void offer_null(self, int node, float score, int link) noexcept nogil:
        node -= self.network.emitting
        if score > self.null_score[node]:
            self.null_score[node], self.null_link[node] = score, link
            enqueue(&self.queue.queue, node)

    cdef inline void offer(self, int layer, unsigned node, float score, int link) noexcept nogil:
        if not self.open_tile(layer, node // TILE):
            return
        cdef Tile* tile = &self.pool[self.slot[layer, node // TILE]]
        cdef float kept = tile.score[node % TILE]
        cdef int better = -<int>(score > kept)
        tile.link[node % TILE] = (link & better) | (tile.link[node % TILE] & ~better)
        tile.score[node % TILE] = score if score > kept else kept

    cdef inline bint open_tile(self, int layer, int number) noexcept nogil:
        return self.slot[layer, number] >= 0 or self.new_tile(layer, number)

    cdef bint new_tile(self, int layer, int number) noexcept nogil:
        cdef int place = self.spare
        if place >= 0:
            self.spare = self.pool[place].link[0]
        elif reserve(&self.pool, &self.pool_room, self.pooled + 1, sizeof(Tile)):
            place = self.pooled
            self.pooled += 1
        else:
            self.exhausted = True
            return False
        self.pool[place] = (<Tile*>&self.blank_memory[number, 0])[0]
        self.slot[layer, number], self.active[layer, self.count[layer]] = place, number
        self.count[layer] += 1
        return True

    cdef int link_scoring(self, float score) noexcept nogil:
        cdef int layer, i
        cdef unsigned lanes
        for layer in range(self.layers):
            for i in range(self.count[layer]):
                lanes = bits_reaching(self.tile_at(layer, i).score, score)
                if lanes:
                    return self.tile_at(layer, i).link[lowest_bit(lanes)]
        return 0

    cdef void collect(self) noexcept nogil:
        cdef int moving, layer, i, lane, flip
        cdef Tile* tile
        for moving in range(2):
            for layer in range(self.layers):
                for i in range(self.count[layer]):
                    tile = self.tile_at(layer, i)
                    for lane in range(TILE):
                        flip = -<int>(tile.link[lane] < 0)
                        if tile.score[lane] >= LOWEST_SCORE and moving:
                            tile.link[lane] = self.history.links[tile.link[lane] ^ flip].moved ^ flip
                        elif tile.score[lane] >= LOWEST_SCORE:
                            self.history.keep(tile.link[lane] ^ flip)
            if not moving:
                self.history.collect()
