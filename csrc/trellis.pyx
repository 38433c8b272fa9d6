"""Viterbi's forward pass under a beam, keeping every surviving node for the N-best search."""

import numpy as np

from libc.math cimport INFINITY, NAN
from libc.stdlib cimport free

from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Node, Queue, dequeue, enqueue, reserve
from asrkit.kernels.pruning cimport narrowed
from asrkit.kernels.scorer cimport Scores, score_at


cdef inline int spread(const Node* node, const Arc* arcs, double alpha, int emitting, double* pending, int32_t* active,
                       int count, Queue* queue) noexcept nogil:
    """Pass alpha along a node's arcs, and return the new length of the list of active emitting nodes."""
    cdef int a, target
    cdef double before
    for a in range(node.first, node.last):
        target = arcs[a].target
        before = pending[target]
        pending[target] = max(before, alpha + arcs[a].weight)
        if target < emitting:
            active[count] = target
            count += before == -INFINITY
        else:
            enqueue(queue, target - emitting)
    return count


cdef class Trellis:
    """Working memory for the utterances of one batch."""

    def __init__(self, Network network not None, Scorer scorer not None, bint pruned, int max_active):
        self.network, self.scorer, self.max_active = network, scorer, max_active
        self.cache, self.nulls = ScoreCache(scorer, pruned), NullQueue(network)
        self.pending = np.full(network.size, -np.inf)
        self.active = np.empty(network.emitting + 1, np.int32)

    def __dealloc__(self):
        free(self.cells)
        free(self.columns)

    cdef double forward(self, int start, int final, int first, int last, double beam) noexcept nogil:
        """Fill the trellis for frames first:last. Returns their score: -inf if no path ends, NaN if memory ran out."""
        cdef const Node* nodes = self.network.nodes
        cdef const Arc* arcs = self.network.arcs
        cdef double* pending = &self.pending[0]
        cdef int32_t* active = &self.active[0]
        cdef Scores scores = self.cache.scores
        cdef Queue* queue = &self.nulls.queue
        cdef int emitting = self.network.emitting, frames = last - first, count = 0, t, i, n
        cdef Py_ssize_t used = 0, c, end
        cdef double best, alpha, floor = LOWEST_SCORE, total = -INFINITY
        cdef float emission
        cdef Cell* cells
        cdef Cell cell

        if not reserve(&self.columns, &self.column_room, frames + 2, sizeof(Column)):
            return NAN
        pending[start] = 0
        enqueue(queue, start - emitting)
        for t in range(frames + 1):
            if not reserve(&self.cells, &self.cell_room, used + count + self.network.size - emitting, sizeof(Cell)):
                return NAN
            cells = self.cells
            self.columns[t].first = end = used

            best = -INFINITY
            for i in range(count):
                n = active[i]
                alpha = pending[n]
                pending[n] = -INFINITY
                if alpha >= LOWEST_SCORE:
                    emission = score_at(&scores, self.scorer, nodes[n].state, first + t - 1)
                    alpha += emission
                    best = alpha if alpha > best else best
                    cells[end] = Cell(alpha, emission, n)
                    end += 1
            floor = best - narrowed(&cells[used].alpha, sizeof(Cell), end - used, best, beam, self.max_active)
            floor = max(floor, LOWEST_SCORE)

            # Self-loops go first: each is then the first arc into its node, and needs no comparison.
            count = 0
            for c in range(self.columns[t].first, end):
                cell = cells[c]
                if cell.alpha >= floor:
                    cells[used] = cell
                    used += 1
                    pending[cell.node] = cell.alpha + nodes[cell.node].loop
                    active[count] = cell.node
                    count += 1
            for c in range(self.columns[t].first, used):
                count = spread(&nodes[cells[c].node], arcs, cells[c].alpha, emitting, pending, active, count, queue)

            self.columns[t].nulls = used
            if t == frames:
                floor = LOWEST_SCORE
            while True:
                n = dequeue(queue) + emitting
                if n < emitting:
                    break
                alpha = pending[n]
                pending[n] = -INFINITY
                if alpha >= floor:
                    cells[used] = Cell(alpha, 0, n)
                    used += 1
                    count = spread(&nodes[n], arcs, alpha, emitting, pending, active, count, queue)
                    if n == final and t == frames:
                        total = alpha
        self.columns[frames + 1].first = used
        for i in range(count):
            pending[active[i]] = -INFINITY
        return total
