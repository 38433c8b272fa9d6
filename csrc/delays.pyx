"""Beam Viterbi search over pairs of node and delay: sections 5.1 and 5.2 of Garg, Balakrishnan and Vaithyanathan,
"Asynchronous HMM with applications to speech recognition".

Each value of the delay is a layer, whose emitting nodes are in delay_layers.pyx. Bridges lead across gaps, to later
layers.
"""

cimport cython
from libc.math cimport INFINITY

from asrkit.kernels.bridges cimport TILE, Bridge, Bridges, Walker
from asrkit.kernels.delay_layers cimport DelayLayers, Layers, Token, offer_emitting, offer_null
from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, Node, dequeue
from asrkit.kernels.scorer cimport Scorer


@cython.final
cdef class DelaySearch:
    """Working memory for searches with one scorer, by one thread.

    In layer c, a step without a gap adds stay[c] and a bridge adds opening[c], which is -inf if it may take none. A
    bridge leads to the next layer if there is one or, if bridges are by length, to c plus that length. Whatever can
    follow in a layer must be able to follow in those before it.
    """

    cdef readonly Walker walker
    cdef Network network
    cdef DelayLayers tokens
    cdef History history
    cdef const float[::1] stay, opening
    cdef int layers
    cdef bint ended
    cdef int result  # the last link of the best path so far
    cdef float opener  # the best score at the last frame among the layers that may open a gap
    cdef int leader  # its layer

    def __init__(self, Bridges bridges not None, Scorer scorer not None, const float[::1] stay not None,
                 const float[::1] opening not None):
        cdef Network network = bridges.network
        if not 0 < stay.shape[0] == opening.shape[0] <= (2**31 - 1) // network.size:
            raise ValueError("each layer needs both weights, and the nodes of all layers must fit 31 bits")
        self.network, self.stay, self.opening, self.layers = network, stay, opening, stay.shape[0]
        self.walker, self.tokens = Walker(bridges), DelayLayers(network, scorer, self.layers)
        self.history = self.tokens.history

    @property
    def pooled(self):
        """The most tiles that have been in use at once."""
        return self.tokens.all.pooled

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
        self.network.check(self.tokens.scorer, start, final, first, last)
        if not (beam > 0 and gap_beam > 0) or known is not None and known.shape[0] != last - first + 1:
            raise ValueError("the beams must be positive, and known gaps must fit the frames")
        cdef const unsigned char* forced = NULL
        cdef int layer
        if known is not None:
            forced = &known[0]
        with nogil:
            self.run(start, final, first, last, beam, max_active, states, gap_beam, margin, forced)
            for layer in range(self.layers):
                self.tokens.advance(layer, 0, 0, INFINITY, INFINITY)
        if self.tokens.all.exhausted:
            raise MemoryError
        return (self.ended, *self.history.path(self.result))

    cdef void run(self, int start, int final, int first, int last, float beam, int max_active, bint states,
                  float gap_beam, float margin, const unsigned char* known) noexcept nogil:
        cdef Layers* all = &self.tokens.all
        cdef int frames = last - first, t, layer
        cdef float best = 0, floor = LOWEST_SCORE, lowest, least
        cdef double offset = 0
        cdef bint forced, opens

        self.ended, self.result, self.opener, self.leader = False, 0, 0, 0
        self.tokens.begin(first)
        for t in range(frames + 1):
            if not self.tokens.prepare():
                return
            if t == 0:
                extend(self.history, -1, start, 0, 0)
            else:
                best = self.emit(t - 1, frames - t, floor, offset, states)
                if best <= LOWEST_SCORE:
                    return
                offset += best
                floor = max(-self.tokens.narrowed(best, beam, max_active), LOWEST_SCORE)
                if t == frames:
                    self.result = extend(self.history, self.tokens.link_scoring(best), final, t, offset)
                    floor = LOWEST_SCORE

            forced = known != NULL and known[t]
            opens = forced or known == NULL and 0 < t < frames
            lowest = max(self.opener - best - gap_beam, LOWEST_SCORE) if t < frames else LOWEST_SCORE
            if t == 0 and forced:
                all.sources[0], all.source_count = Token(0, 0, start, 0), 1
            elif t == 0:
                offer_null(all, start, 0, 0)
            for layer in range(self.layers):
                if layer and not all.count[layer]:
                    continue
                least = max(floor, min(lowest + self.opening[0], 0)) if layer > self.leader else floor
                self.tokens.advance(layer, best, self.stay[layer] if t < frames else 0, INFINITY if forced else least,
                                    max(lowest, floor - self.opening[layer]) if opens else INFINITY)
                self.follow_nulls(layer, t, offset, least, final if t == frames else -1)
            # Where the next frame fits worse than it does without a gap, the gap had better open a frame later.
            all.needed = -INFINITY
            if all.source_count and t < frames and margin < INFINITY:
                all.needed = self.tokens.foresee(self.leader, self.opener - best - gap_beam / 4)
                all.needed -= self.opener - best + margin
            self.cross(t, offset, lowest, floor, final if t == frames else -1)

    cdef float emit(self, int t, int remaining, float floor, double offset, bint states) noexcept nogil:
        """Consume a frame, set `opener` and `leader`, and return the best score."""
        # All that a longer delay can still gain over a shorter one.
        cdef float slack = max(self.stay[self.layers - 1] - self.stay[0], 0) * remaining, best = LOWEST_SCORE, top
        cdef int layer
        self.opener = LOWEST_SCORE
        for layer in range(self.layers):
            if self.tokens.all.count[layer]:
                top = self.tokens.emit(layer, floor, slack, t, offset, states)
                best = max(best, top)
                if top > self.opener and self.opening[layer] > -INFINITY:
                    self.opener, self.leader = top, layer
        self.tokens.next_frame()
        return best

    cdef void follow_nulls(self, int layer, int t, double offset, float floor, int final) noexcept nogil:
        cdef Layers* all = &self.tokens.all
        cdef const Arc* arcs = self.network.arcs
        cdef Node node
        cdef int i, a, link
        cdef float score
        while True:
            i = dequeue(all.queue)
            if i < 0:
                return
            score, link, node = all.nulls[i].score, all.nulls[i].link, self.network.nodes[i + all.emitting]
            all.nulls[i].score = -INFINITY
            if i + all.emitting == final:
                self.finish(link, final, t, offset + score)
            elif node.state:
                link = extend(self.history, link, i + all.emitting, t, offset + score)
            for a in range(node.first, node.last):
                if score + arcs[a].weight < floor:
                    continue
                if arcs[a].target < all.emitting:
                    offer_emitting(all, layer, arcs[a].target, score + arcs[a].weight, link)
                else:
                    offer_null(all, arcs[a].target, score + arcs[a].weight, link)

    cdef void finish(self, int link, int final, int t, double score) noexcept nogil:
        if not self.ended:
            self.ended, self.result = True, extend(self.history, link, final, t, score)
        elif score > self.history.links[self.result].score:
            self.history.links[self.result].previous, self.history.links[self.result].score = link, score

    cdef void cross(self, int t, double offset, float lowest, float floor, int final) noexcept nogil:
        """Take the sources over their bridges: to emitting nodes or, after the last frame, to `final`."""
        cdef const Bridge* bridge
        cdef Token token
        cdef Py_ssize_t i
        cdef int link
        cdef float least
        for i in range(self.tokens.all.source_count):
            token = self.tokens.all.sources[i]
            bridge = self.walker.row(token.node)
            if not bridge:
                self.tokens.all.exhausted = True
                return
            least = max(lowest - token.score, floor - (token.score + self.opening[token.layer]))
            if not bridge.top >= least:
                continue
            link = extend(self.history, token.link, ~(token.layer * self.network.size + token.node), t,
                          offset + token.score)
            token.score += self.opening[token.layer]
            if not self.walker.bridges.by_length:
                token.layer = min(token.layer + 1, self.layers - 1)
            if final < 0:
                self.tokens.cross(bridge, least, token, ~link)
            while final >= 0 and bridge.top >= least:
                if bridge.tile == final // TILE + 1 and bridge.weight[final % TILE] >= least:
                    self.finish(link, final, t, offset + token.score + bridge.weight[final % TILE])
                bridge += 1
