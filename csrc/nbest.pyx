"""The N best distinct word strings, by Soong and Huang's tree-trellis search.

A forward Viterbi pass gives every cell its best score from the start. An A* search then runs backwards with that as an
exact heuristic, so whole paths come out best first. Two partial paths that reach one cell with the same words behind
them can only give the same strings, and the worse one is dropped.
"""

import numpy as np

from asrkit.kernels.network import group

from libc.math cimport INFINITY, isnan
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free

from asrkit.kernels.network cimport LOWEST_SCORE, Network, reserve
from asrkit.kernels.scorer cimport Scorer
from asrkit.kernels.trellis cimport Cell, Trellis


cdef struct Slot:
    uint64_t key  # 0 if the slot is free
    int32_t value


cdef class PairMap:
    """A hash table from two non-negative numbers to a third."""

    cdef Slot* slots
    cdef Py_ssize_t count
    cdef int bits

    def __dealloc__(self):
        free(self.slots)

    cdef int prepare(self, Py_ssize_t extra) except -1 nogil:
        cdef Slot* old = self.slots
        cdef int bits = max(self.bits, 10), old_bits = self.bits
        cdef Py_ssize_t i
        while 2 * (self.count + extra) > <Py_ssize_t>1 << bits:
            bits += 1
        if bits == old_bits:
            return 0
        cdef Slot* fresh = <Slot*>calloc(<size_t>1 << bits, sizeof(Slot))
        if not fresh:
            raise MemoryError
        self.slots, self.bits = fresh, bits
        for i in range(<Py_ssize_t>1 << old_bits if old else 0):
            if old[i].key:
                self.slot(old[i].key)[0] = old[i]
        free(old)
        return 0

    cdef inline Slot* slot(self, uint64_t key) noexcept nogil:
        cdef size_t at = key * <uint64_t>0x9E3779B97F4A7C15ULL >> (64 - self.bits)
        while self.slots[at].key and self.slots[at].key != key:
            at = (at + 1) & ((<size_t>1 << self.bits) - 1)
        return &self.slots[at]

    cdef inline int get(self, uint64_t first, uint64_t second) noexcept nogil:
        """The value, or -1."""
        cdef Slot* slot = self.slot((first + 1) << 32 | second)
        return slot.value if slot.key else -1

    cdef inline int setdefault(self, uint64_t first, uint64_t second, int value) except -1 nogil:
        self.prepare(1)
        cdef Slot* slot = self.slot((first + 1) << 32 | second)
        if not slot.key:
            slot.key, slot.value = (first + 1) << 32 | second, value
            self.count += 1
        return slot.value


# A partial path, from a cell to the end.
cdef struct Item:
    double rest  # the score from leaving the cell to the end
    int32_t cell
    int32_t column
    int32_t words  # the same number for the same string
    int32_t later  # the item that it goes on to, or -1


cdef struct Entry:
    double total
    int32_t item


cdef class NBest:
    """Working memory for one batch. Nodes that end the same word have the same `word`; other nodes have -1."""

    cdef Trellis trellis
    cdef double beam
    cdef const int32_t[::1] word, first_in, source
    cdef const float[::1] weight
    cdef PairMap cells, strings, done
    cdef Item* items
    cdef Entry* heap
    cdef Py_ssize_t item_count, item_room, heap_count, heap_room

    def __init__(self, Network network not None, Scorer scorer not None, const int32_t[::1] word not None, double beam,
                 int max_active):
        if word.shape[0] != network.size:
            raise ValueError("each node needs a word")
        self.trellis, self.word, self.beam = Trellis(network, scorer, True, beam < INFINITY, max_active), word, beam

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
        free(self.items)
        free(self.heap)

    def search(self, int start, int final, int first, int last, int count):
        """Up to `count` paths over frames first:last, best first, as Viterbi.search gives them with `states`."""
        self.trellis.network.check(self.trellis.scorer, start, final, first, last)
        self.cells, self.strings, self.done = PairMap(), PairMap(), PairMap()
        self.item_count = self.heap_count = 0
        cdef double best
        cdef int t, item
        cdef Py_ssize_t c
        with nogil:
            best = self.trellis.forward(start, final, first, last, self.beam)
            if isnan(best) or self.trellis.columns[last - first + 1].first >= 1 << 30:
                raise MemoryError
            if best > -INFINITY:
                self.cells.prepare(self.trellis.columns[last - first + 1].first)
                self.done.prepare(1)
                for t in range(last - first + 1):
                    for c in range(self.trellis.columns[t].first, self.trellis.columns[t + 1].first):
                        self.cells.setdefault(t, self.trellis.cells[c].node, c)
                self.push(Item(0, self.cells.get(last - first, final), last - first, 0, -1))
        paths = []
        while len(paths) < count:
            with nogil:
                item = self.next_whole(start)
            if item == -2:
                break
            paths.append(self.path(item))
        return paths

    cdef int next_whole(self, int start) except -1 nogil:
        """The next item that reaches the start, or -2."""
        cdef int index, a, column, earlier, words
        cdef Item item
        cdef Cell cell
        while self.heap_count:
            index = self.pop()
            item = self.items[index]
            if self.done.setdefault(item.cell, item.words, index) != index:
                continue
            cell = self.trellis.cells[item.cell]
            if cell.node == start and item.column == 0:
                return index
            words, column = item.words, item.column - (cell.node < self.trellis.network.emitting)
            if self.word[cell.node] >= 0:
                words = self.strings.setdefault(words, self.word[cell.node], self.strings.count + 1)
            for a in range(self.first_in[cell.node], self.first_in[cell.node + 1]):
                earlier = self.cells.get(column, self.source[a])
                if earlier >= 0 and self.weight[a] >= LOWEST_SCORE and self.done.get(earlier, words) < 0:
                    self.push(Item(item.rest + cell.emission + self.weight[a], earlier, column, words, index))
        return -2

    cdef int push(self, Item item) except -1 nogil:
        if not (reserve(&self.items, &self.item_room, self.item_count + 1, sizeof(Item))
                and reserve(&self.heap, &self.heap_room, self.heap_count + 1, sizeof(Entry))):
            raise MemoryError
        cdef Entry entry = Entry(self.trellis.cells[item.cell].alpha + item.rest, self.item_count)
        cdef Py_ssize_t at = self.heap_count
        self.items[self.item_count] = item
        self.item_count += 1
        self.heap_count += 1
        # The newest of equals goes first, so that ties are followed to the end one at a time.
        while at and self.heap[(at - 1) // 2].total <= entry.total:
            self.heap[at] = self.heap[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap[at] = entry
        return 0

    cdef int pop(self) noexcept nogil:
        self.heap_count -= 1
        cdef int top = self.heap[0].item
        cdef Entry moving = self.heap[self.heap_count]
        cdef Py_ssize_t at = 0, child = 1
        while child < self.heap_count:
            child += child + 1 < self.heap_count and self.heap[child + 1].total > self.heap[child].total
            if self.heap[child].total < moving.total:
                break
            self.heap[at] = self.heap[child]
            at, child = child, 2 * child + 1
        self.heap[at] = moving
        return top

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
