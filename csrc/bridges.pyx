"""Rows of sum_k prior[k] A^(k + 1), the arcs across a gap of k frames: equation 1 of Garg, Balakrishnan and
Vaithyanathan, "Asynchronous HMM with applications to speech recognition".

A is the network's own matrix between emitting nodes, null nodes and language weights included. A row is computed when
a search first needs it, by a forward pass that sees no frames. Its neighbours reach much the same nodes, so their rows
come along in other lanes. A row depends on its source alone, and threads share rows.
"""

import numpy as np

from asrkit.kernels import cpu

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcpy, memset

from asrkit.kernels.network cimport LOWEST_SCORE, reserve

cdef extern from * nogil:
    """
    #define KERNEL "bridges_kernel.h"
    #include "simd/each_path.h"
    #define step(path, ...) DISPATCH(path, step)(__VA_ARGS__)
    #define published(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
    #define publish(place, row) __sync_bool_compare_and_swap(place, NULL, row)
    #define add_to(place, amount) __atomic_fetch_add(place, amount, __ATOMIC_RELAXED)
    """
    void* aligned(void* memory)
    void step(int path, Walk* walk, double prior)
    Bridge* published(Bridge** place)
    bint publish(Bridge** place, Bridge* row)
    void add_to(Py_ssize_t* place, Py_ssize_t amount)

# To trace a bridge, it is first enough to follow paths that have this share of its weight.
cdef double TRACED = 1e-4


cdef int in_order(const void* one, const void* other) noexcept nogil:
    cdef const Bridge* a = <const Bridge*>one
    cdef const Bridge* b = <const Bridge*>other
    return a.source - b.source or (a.top < b.top) - (a.top > b.top) or a.tile - b.tile or a.missed - b.missed


@cython.no_gc_clear
cdef class Bridges:
    """With `by_length`, each k has arcs of its own. Paths whose log weight falls below -depth are dropped.

    A row leads to emitting nodes and, for a gap that ends an utterance, to final nodes. `count` is the tiles so far.
    """

    def __init__(self, Network network not None, prior, bint by_length, double depth):
        self.network, self.prior, self.by_length = network, np.array(prior, float), by_length
        if not (0 < len(prior) < 1 << 15 and np.isfinite(self.prior).all() and depth > 0):
            raise ValueError("there must be a prior, and the depth must be positive")
        self.floor = max(exp(-depth), LEAST_WEIGHT)
        self.first, self.target = np.zeros(network.size + 1, np.int32), np.zeros(network.arc_count + 1, np.int32)
        self.weight = np.zeros(network.arc_count + 1)
        self.rows = <Bridge**>calloc(network.size, sizeof(Bridge*))
        if not self.rows:
            raise MemoryError
        cdef int n, a, count = 0
        for n in range(network.size):
            if n < network.emitting and network.nodes[n].loop > LOWEST_SCORE:
                self.target[count], self.weight[count] = n, min(exp(network.nodes[n].loop), MOST_WEIGHT)
                count += 1
            for a in range(network.nodes[n].first, network.nodes[n].last):
                self.target[count] = network.arcs[a].target
                self.weight[count] = min(exp(network.arcs[a].weight), MOST_WEIGHT)
                count += 1
            self.first[n + 1] = count

    def __dealloc__(self):
        cdef int n
        for n in range(self.network.size if self.rows else 0):
            free(self.rows[n])
        free(self.rows)


@cython.final
cdef class Walker:
    """Working memory for computing rows, by one thread."""

    def __init__(self, Bridges bridges not None):
        self.bridges, self.queue, self.memory, self.path = bridges, NullQueue(bridges.network), [], cpu.chosen()
        cdef Walk* walk = &self.walk
        walk.emitting, walk.queue = bridges.network.emitting, &self.queue.queue
        walk.first, walk.target, walk.weight = &bridges.first[0], &bridges.target[0], &bridges.weight[0]
        walk.masses, walk.held = <Mass*>self.room(sizeof(Mass)), <Shares*>self.room(sizeof(Shares))
        walk.pending, walk.total = <Shares*>self.room(sizeof(Shares)), <Shares*>self.room(sizeof(Shares))
        walk.active, walk.touched = <int32_t*>self.room(sizeof(int32_t)), <int32_t*>self.room(sizeof(int32_t))
        walk.listed, walk.marked = <unsigned char*>self.room(1), <unsigned char*>self.room(1)
        walk.top, walk.best = <double*>self.room(sizeof(double)), <int32_t*>self.room(sizeof(int32_t))

    def __dealloc__(self):
        free(self.found)
        free(self.walk.cells)

    cdef void* room(self, Py_ssize_t item) except NULL:
        """Zeros, for an item at each place."""
        cdef unsigned char[::1] memory = np.zeros((self.bridges.network.size + 2 * TILE) * item + 64, np.uint8)
        self.memory.append(memory)
        return aligned(&memory[0])

    cdef void begin(self, int source, int count, double floor, bint tracing) noexcept nogil:
        """With each of `count` nodes from `source` on in a lane of its own."""
        cdef int lane
        memset(self.walk.held, 0, count * sizeof(Shares))
        for lane in range(count):
            self.walk.masses[lane], self.walk.held[lane].value[lane] = Mass(1, source + lane, -1), 1
        self.walk.count, self.walk.floor, self.walk.tracing = count, floor, tracing
        self.walk.cell_count = self.found_count = 0

    cdef bint gather(self, int source, int missed) noexcept nogil:
        """Turn the totals into bridges. Returns false if memory ran out."""
        cdef int i, tile, lane, j
        cdef double total
        cdef Bridge* bridge
        cdef Py_ssize_t most = self.found_count + self.walk.touched_count * SOURCES
        if not reserve(&self.found, &self.found_room, most, sizeof(Bridge)):
            return False
        for i in range(self.walk.touched_count):
            tile = self.walk.touched[i]
            for lane in range(SOURCES):
                bridge = &self.found[self.found_count]
                bridge.top, bridge.tile, bridge.source, bridge.missed = -INFINITY, tile, source + lane, missed
                for j in range(TILE):
                    total = self.walk.total[tile * TILE + j].value[lane]
                    bridge.weight[j] = log(total) if total >= self.walk.floor else -INFINITY
                    bridge.top = max(bridge.top, bridge.weight[j])
                if bridge.top > -INFINITY:
                    self.mark_direct(bridge)
                    self.found_count += 1
            memset(&self.walk.total[tile * TILE], 0, TILE * sizeof(Shares))
            self.walk.marked[tile] = False
        self.walk.touched_count = 0
        return True

    cdef void mark_direct(self, Bridge* bridge) noexcept nogil:
        cdef int a, target
        bridge.direct = 0
        if self.bridges.prior[0] == 0:
            return
        for a in range(self.walk.first[bridge.source], self.walk.first[bridge.source + 1]):
            target = self.walk.target[a]
            if target // TILE == bridge.tile and target < self.walk.emitting:
                if 2 * self.walk.weight[a] * self.bridges.prior[0] >= exp(bridge.weight[target % TILE]):
                    bridge.direct |= 1 << target % TILE

    cdef bint publish_rows(self, int source, int count) noexcept nogil:
        cdef Py_ssize_t first, last = 0
        cdef Bridge* row
        cdef int node
        if self.found_count:
            qsort(self.found, self.found_count, sizeof(Bridge), in_order)
        for node in range(source, source + count):
            first = last
            while last < self.found_count and self.found[last].source == node:
                last += 1
            row = <Bridge*>malloc((last - first + 1) * sizeof(Bridge))
            if not row:
                return False
            if last > first:
                memcpy(row, self.found + first, (last - first) * sizeof(Bridge))
            row[last - first].top = -INFINITY
            if publish(&self.bridges.rows[node], row):
                add_to(&self.bridges.count, last - first + 1)
            else:
                free(row)
        return True

    cdef const Bridge* row(self, int source) noexcept nogil:
        """NULL if memory ran out."""
        if published(&self.bridges.rows[source]):
            return self.bridges.rows[source]
        cdef int first = source - source % SOURCES, missed
        cdef int count = min(<int>SOURCES, self.bridges.network.size - first)
        self.begin(first, count, self.bridges.floor, False)
        for missed in range(self.bridges.prior.shape[0]):
            step(self.path, &self.walk, self.bridges.prior[missed])
            if self.bridges.by_length and not self.gather(first, missed):
                return NULL
        if not (self.gather(first, 0) and self.publish_rows(first, count)):
            return NULL
        return published(&self.bridges.rows[source])

    cdef int likeliest(self, int source, int target, int missed, double floor) except -2 nogil:
        """The target's cell after `missed` frames or, if that is negative, after the likeliest number; -1 for none."""
        cdef int size = self.bridges.network.size, longest = self.bridges.prior.shape[0] - 1, found = -1, k, i
        cdef double best = 0, weight, later, remaining
        cdef Py_ssize_t cell, first
        self.begin(source, 1, floor, True)
        for k in range(longest + 1 if missed < 0 else missed + 1):
            if not reserve(&self.walk.cells, &self.cell_room, self.walk.cell_count + size, sizeof(Cell)):
                raise MemoryError
            first = self.walk.cell_count
            step(self.path, &self.walk, 0)
            for cell in range(first, self.walk.cell_count if missed < 0 or k == missed else 0):
                weight = self.walk.cells[cell].value * self.bridges.prior[k]
                if self.walk.cells[cell].node == target and weight > best:
                    best, found = weight, cell
            later = remaining = 0
            for i in range(k + 1, longest + 1):
                later = max(later, self.bridges.prior[i])
            for i in range(self.walk.count):
                remaining += self.walk.masses[i].sum
            if later * remaining <= best:
                break
        return found

    def trace(self, int source, int target, double weight, int missed=-1):
        """The nodes between the ends of a bridge of about this weight: one emitting node for each missing frame.

        Unless it is given, the length is the likeliest. Going back from the target, so is each node.
        """
        if not 0 <= source < self.bridges.network.size:
            raise ValueError("there is no such node")
        cdef double total = 0
        cdef int cell, k
        for k in range(self.bridges.prior.shape[0]):
            total += self.bridges.prior[k]
        cdef double floor = max(TRACED * min(exp(weight) / total, 1), self.bridges.floor)
        with nogil:
            cell = self.likeliest(source, target, missed, floor)
            if cell < 0:
                cell = self.likeliest(source, target, missed, self.bridges.floor)
        if cell < 0:
            raise ValueError("there is no such bridge")
        nodes = []
        while (cell := self.walk.cells[cell].previous) >= 0:
            nodes.append(self.walk.cells[cell].node)
        return np.array(nodes[::-1], np.int32)
