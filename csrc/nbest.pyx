"""The N best distinct word strings, by Soong and Huang's tree-trellis search.

A forward Viterbi pass gives every cell its best score from the start. An A* search then grows strings backwards, a word
at a time, with that as an exact heuristic, so whole strings come out best first. To grow an ending, one backward Viterbi
sweep goes from where its first word ends to the ends of all the words that may come before.
"""

import numpy as np

from asrkit.kernels.network import group

cimport cython
from libc.math cimport INFINITY, isnan
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from asrkit.kernels.network cimport LOWEST_SCORE, Network, Queue, dequeue, enqueue, reserve
from asrkit.kernels.scorer cimport Scorer
from asrkit.kernels.trellis cimport Cell, Trellis

cdef extern from * nogil:
    int leading_zeros "__builtin_clz"(unsigned bits)

# The forward and the backward sum along a path round differently.
cdef double SLACK = 1e-3


# Beside each cell. A column is a hash table of its own: `head` belongs to a bucket, and `next` chains its cells.
cdef struct Note:
    int32_t head
    int32_t next
    int32_t item  # the best that the sweep has brought here, or -1


# A partial path, from a cell to the end.
cdef struct Item:
    double rest  # the score from leaving the cell to the end
    int32_t cell
    int32_t column
    int32_t later  # the item that it goes on to, or -1
    int32_t sibling  # the next item of the same ending, or -1


# The last words of some strings. Its items lie where the first of those words ends or, if it is whole, at the start.
cdef struct Ending:
    double total  # of the best such string
    int32_t item
    int32_t word  # the first, or -1 if it is whole


@cython.final
cdef class NBest:
    """Working memory for one batch. Null nodes that end the same word have the same `word`; other nodes have -1."""

    cdef Trellis trellis
    cdef double beam, floor
    cdef const int32_t[::1] word, first_in, source
    cdef const float[::1] weight
    cdef int32_t[::1] ending_of  # for the start and then each word, its place among the endings that a sweep adds
    cdef int start, last_cell
    cdef Queue queue  # the cells that a sweep has reached, numbered from the last
    cdef Note* notes
    cdef Item* items
    cdef Ending* endings  # best first
    cdef Py_ssize_t note_room, bit_room, item_count, item_room, ending_count, ending_room

    def __init__(self, Network network not None, Scorer scorer not None, const int32_t[::1] word not None, double beam,
                 int max_active):
        if word.shape[0] != network.size or np.min(word) < -1:
            raise ValueError("each node needs a word")
        self.trellis, self.word, self.beam = Trellis(network, scorer, beam < INFINITY, max_active), word, beam
        self.ending_of = np.full(np.max(word) + 2, -1, np.int32)

        # The arcs again, self-loops included, by their targets.
        cdef int32_t[::1] source = np.empty(network.arc_count + network.emitting, np.int32)
        cdef int32_t[::1] target = np.empty_like(source)
        cdef float[::1] weight = np.empty(source.shape[0], np.float32)
        cdef int n, a, count = 0
        for n in range(network.size):
            if n < network.emitting:
                source[count], target[count], weight[count] = n, n, network.nodes[n].loop
                count += 1
            for a in range(network.nodes[n].first, network.nodes[n].last):
                source[count], target[count], weight[count] = n, network.arcs[a].target, network.arcs[a].weight
                count += 1
        self.first_in, order = group(target[:count], network.size)
        self.source, self.weight = np.asarray(source)[order], np.asarray(weight)[order]

    def __dealloc__(self):
        free(self.notes)
        free(self.queue.bits)
        free(self.items)
        free(self.endings)

    def search(self, int start, int final, int first, int last, int count, double floor=-INFINITY):
        """Up to `count` paths over frames first:last, best first, as Viterbi.search gives them with `states`.

        Those that score below the floor are left out.
        """
        self.trellis.network.check(self.trellis.scorer, start, final, first, last)
        self.start, self.floor, self.item_count, self.ending_count = start, floor, 0, 0
        cdef double best
        cdef int item
        with nogil:
            best = self.trellis.forward(start, final, first, last, self.beam)
            if isnan(best) or self.trellis.columns[last - first + 1].first >= 1 << 30:
                raise MemoryError
            if best > -INFINITY and count > 0:
                self.index(last - first + 1)
                self.offer(self.cell_at(last - first, final), last - first, 0, -1)
                self.sweep(count)
        paths = []
        while self.ending_count:
            with nogil:
                item = self.next_whole(count)
            if item >= 0:
                paths.append(self.path(item))
                count -= 1
        return paths

    cdef int index(self, int columns) except -1 nogil:
        cdef Py_ssize_t cells = self.trellis.columns[columns].first, words = cells // 4096 + 1
        if not (reserve(&self.notes, &self.note_room, cells, sizeof(Note))
                and reserve(&self.queue.bits, &self.bit_room, 65 * words, sizeof(uint64_t))):
            raise MemoryError
        memset(self.notes, -1, cells * sizeof(Note))
        memset(self.queue.bits, 0, 65 * words * sizeof(uint64_t))
        self.queue.summary, self.queue.words, self.queue.lowest = self.queue.bits + 64 * words, words, 0
        self.last_cell = cells - 1
        cdef Note* notes = self.notes
        cdef const Cell* cell = self.trellis.cells
        cdef int t, c, first, mask
        cdef int32_t* head
        for t in range(columns):
            first, mask = self.trellis.columns[t].first, self.mask(t)
            for c in range(first, self.trellis.columns[t + 1].first):
                head = &notes[first + (cell[c].node & mask)].head
                notes[c].next, head[0] = head[0], c
        return 0

    cdef inline int mask(self, int column) noexcept nogil:
        """The column's buckets, less one. They are a power of two, and no more than its cells."""
        cdef unsigned cells = self.trellis.columns[column + 1].first - self.trellis.columns[column].first
        return 0x7fffffff >> leading_zeros(cells | 1)

    cdef inline int cell_at(self, int column, int node) noexcept nogil:
        """Or -1. A path has a cell in every column, so none is empty."""
        cdef int c = self.notes[self.trellis.columns[column].first + (node & self.mask(column))].head
        while c >= 0 and self.trellis.cells[c].node != node:
            c = self.notes[c].next
        return c

    cdef int next_whole(self, int count) except -2 nogil:
        """Grow the best ending until one is whole, and return its item; -1 if there is none."""
        cdef Ending best
        cdef Py_ssize_t i
        cdef int item
        while self.ending_count:
            best = self.endings[0]
            self.ending_count -= 1
            for i in range(self.ending_count):
                self.endings[i] = self.endings[i + 1]
            if best.word < 0:
                return best.item
            item = best.item
            while item >= 0:
                self.step_back(item)
                item = self.items[item].sibling
            self.sweep(count)
        return -1

    cdef inline int offer(self, int cell, int column, double rest, int later) except -1 nogil:
        if self.trellis.cells[cell].alpha + rest < self.floor - SLACK:
            return 0
        cdef int item = self.notes[cell].item
        if item < 0:
            item = self.notes[cell].item = self.item_count
            if item >= 1 << 30 or not reserve(&self.items, &self.item_room, item + 1, sizeof(Item)):
                raise MemoryError
            self.item_count += 1
            enqueue(&self.queue, self.last_cell - cell)
        elif rest <= self.items[item].rest:
            return 0
        self.items[item] = Item(rest, cell, column, later, -1)
        return 0

    cdef inline int step_back(self, int index) except -1 nogil:
        cdef Item item = self.items[index]
        cdef Cell cell = self.trellis.cells[item.cell]
        cdef int a, earlier, column = item.column - (cell.node < self.trellis.network.emitting)
        for a in range(self.first_in[cell.node], self.first_in[cell.node + 1]):
            earlier = self.cell_at(column, self.source[a])
            if earlier >= 0 and self.weight[a] >= LOWEST_SCORE:
                self.offer(earlier, column, item.rest + cell.emission + self.weight[a], index)
        return 0

    cdef int sweep(self, int count) except -1 nogil:
        """Follow what has been offered back to the ends of words, and keep the `count` best endings.

        Every arc leads to a later cell, so going through the cells from the last visits each once.
        """
        cdef Py_ssize_t old = self.ending_count, i, at
        cdef int number, item, node
        cdef Ending ending
        while True:
            number = dequeue(&self.queue)
            if number < 0:
                break
            item, node = self.notes[self.last_cell - number].item, self.trellis.cells[self.last_cell - number].node
            self.notes[self.last_cell - number].item = -1
            if node == self.start and self.items[item].column == 0:
                self.arrive(item, -1)
            elif self.word[node] >= 0:
                self.arrive(item, self.word[node])
            else:
                self.step_back(item)

        # The newest of equals goes first, so that ties are followed to the start one at a time.
        for i in range(old, self.ending_count):
            ending, at = self.endings[i], min(i, count)
            self.ending_of[ending.word + 1] = -1
            while at and self.endings[at - 1].total <= ending.total:
                self.endings[at] = self.endings[at - 1]
                at -= 1
            self.endings[at] = ending
        # No two endings have a string in common, so the last that is kept bounds every string still to be found.
        self.ending_count = min(self.ending_count, count)
        if self.ending_count == count:
            self.floor = max(self.floor, self.endings[count - 1].total)
        return 0

    cdef int arrive(self, int item, int word) except -1 nogil:
        if self.ending_of[word + 1] < 0:
            if not reserve(&self.endings, &self.ending_room, self.ending_count + 1, sizeof(Ending)):
                raise MemoryError
            self.endings[self.ending_count], self.ending_of[word + 1] = Ending(-INFINITY, -1, word), self.ending_count
            self.ending_count += 1
        cdef Ending* ending = &self.endings[self.ending_of[word + 1]]
        ending.total = max(ending.total, self.trellis.cells[self.items[item].cell].alpha + self.items[item].rest)
        self.items[item].sibling, ending.item = ending.item, item
        return 0

    cdef tuple path(self, int index):
        cdef double total = self.items[index].rest
        cdef int previous = -1
        cdef bint emitting, listed
        cdef Item item
        cdef Cell cell
        nodes, frames, scores = [], [], []
        while index >= 0:
            item = self.items[index]
            cell = self.trellis.cells[item.cell]
            emitting = cell.node < self.trellis.network.emitting
            listed = cell.node != previous if emitting else self.trellis.network.nodes[cell.node].state
            if listed or previous < 0 or item.later < 0:
                nodes.append(cell.node)
                frames.append(item.column - emitting)
                scores.append(total - item.rest - cell.emission)
            previous, index = cell.node, item.later
        return np.array(nodes, np.int32), np.array(frames, np.int32), np.array(scores)
