"""Beam Viterbi search by token passing."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from asrkit.kernels.history cimport History, extend
from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, Node, NullQueue, Queue, dequeue, enqueue
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport ScoreCache, Scorer, Scores, score_at


cdef struct Token:
    float score  # relative to the best of the previous frame, so that float32 is enough at any length
    int32_t link


cdef struct Live:
    Token token
    int32_t node


cdef inline int spread(const Node* node, const Arc* arcs, Token token, int emitting, Token* pending, int32_t* active,
                       int count, Queue* queue) noexcept nogil:
    """Pass a token along a node's arcs, and return the new length of the list of active emitting nodes."""
    cdef int a, target, better
    cdef float score
    cdef Token before
    for a in range(node.first, node.last):
        target, score = arcs[a].target, token.score + arcs[a].weight
        before = pending[target]
        # A mask, since no branch predictor can tell which of two paths will win.
        better = -<int>(score > before.score)
        pending[target] = Token(score if score > before.score else before.score,
                                (token.link & better) | (before.link & ~better))
        if target < emitting:
            active[count] = target
            count += before.score < 8 * LOWEST_SCORE
        else:
            enqueue(queue, target - emitting)
    return count


cdef class Viterbi:
    """Working memory for searches through one network, by one thread."""

    cdef Network network
    cdef NullQueue nulls
    cdef History history
    cdef float[:, ::1] pending
    cdef int32_t[::1] active
    cdef int32_t[:, ::1] live
    cdef bint ended

    def __init__(self, Network network not None):
        self.network, self.nulls, self.history = network, NullQueue(network), History()
        self.pending = np.full((network.size, 2), -np.inf, np.float32)
        self.active = np.empty(network.emitting + 1, np.int32)
        self.live = np.empty((network.emitting + 1, 3), np.int32)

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
        cdef Token* pending = <Token*>&self.pending[0, 0]
        cdef Live* live = <Live*>&self.live[0, 0]
        cdef int32_t* active = &self.active[0]
        cdef Queue* queue = &self.nulls.queue
        cdef int emitting = self.network.emitting, frames = last - first, count = 0, scored, alive = 0, t, i, n
        cdef int result = 0
        cdef float best, floor = LOWEST_SCORE
        cdef double offset = 0
        cdef Token token
        cdef Live entry

        self.ended = False
        self.history.clear()
        if not self.history.prepare(1):
            return -1
        token.score, token.link = 0, extend(self.history, -1, start, 0, 0)
        pending[start] = token
        enqueue(queue, start - emitting)
        for t in range(frames + 1):
            if self.history.count > self.history.limit:
                self.collect(count)
            if not self.history.prepare(count + self.network.size - emitting + 2):
                return -1

            if t > 0:
                best, scored = LOWEST_SCORE, 0
                for i in range(count):
                    n = active[i]
                    live[scored] = Live(pending[n], n)
                    scored += pending[n].score >= floor
                    pending[n].score = -INFINITY
                for i in range(scored):
                    n, token = live[i].node, live[i].token
                    if states and self.history.links[token.link].node != n:
                        live[i].token.link = extend(self.history, token.link, n, t - 1, offset + token.score)
                    token.score += score_at(&scores, scorer, nodes[n].state, first + t - 1)
                    best = token.score if token.score > best else best
                    live[i].token.score = token.score
                if best <= LOWEST_SCORE:
                    return 0
                offset += best
                floor = max(-narrowed(&live.token.score, sizeof(Live), scored, best, beam, max_active), LOWEST_SCORE)

                alive = 0
                for i in range(scored):
                    entry = live[i]
                    entry.token.score -= best
                    live[alive] = entry
                    alive += entry.token.score >= floor
                # Self-loops go first: each is then the first arc into its node, and needs no comparison.
                for i in range(alive):
                    n = active[i] = live[i].node
                    pending[n] = Token(live[i].token.score + nodes[n].loop, live[i].token.link)
                count = alive
                for i in range(alive):
                    count = spread(&nodes[live[i].node], arcs, live[i].token, emitting, pending, active, count, queue)

            while True:
                n = dequeue(queue) + emitting
                if n < emitting:
                    break
                token = pending[n]
                pending[n].score = -INFINITY
                if token.score < (floor if t < frames else LOWEST_SCORE):
                    continue
                if n == final and t == frames:
                    self.ended, result = True, extend(self.history, token.link, n, t, offset + token.score)
                elif nodes[n].state:
                    token.link = extend(self.history, token.link, n, t, offset + token.score)
                count = spread(&nodes[n], arcs, token, emitting, pending, active, count, queue)

        for i in range(count):
            pending[active[i]].score = -INFINITY
        if not self.ended:
            for i in range(alive):
                if live[i].token.score == 0:
                    return extend(self.history, live[i].token.link, final, frames, offset)
        return result

    cdef void collect(self, int count) noexcept nogil:
        cdef Token* pending = <Token*>&self.pending[0, 0]
        cdef int i
        for i in range(count):
            self.history.keep(pending[self.active[i]].link)
        self.history.collect()
        for i in range(count):
            pending[self.active[i]].link = self.history.links[pending[self.active[i]].link].moved
