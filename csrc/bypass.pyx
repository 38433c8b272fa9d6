"""Taking needless null nodes out of a graph under compilation."""

import numpy as np

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memset

cdef enum:
    ROUNDS = 6
    NOTHING = -1  # as in graph/arcs.py
    WEIGHTS = 3


cdef struct Arc:
    int32_t source, target, item
    float weights[WEIGHTS]


cdef struct Tally:
    int32_t entering, leaving
    int32_t first_out  # the first arc that leaves the node; the others follow it in a list
    bint counted_in, counted_out, going, yielding


cdef bint choose(const Arc* arcs, int count, const unsigned char* plain, Tally* nodes, int size) noexcept nogil:
    """Mark the nodes that go in this round. Returns whether there are any."""
    cdef Tally* node
    cdef bint found = False
    cdef int a, n
    memset(nodes, 0, size * sizeof(Tally))
    for a in range(count):
        nodes[arcs[a].target].entering += 1
        nodes[arcs[a].target].counted_in |= arcs[a].item != NOTHING
        nodes[arcs[a].source].leaving += 1
        nodes[arcs[a].source].counted_out |= arcs[a].item != NOTHING
    for n in range(size):
        node = &nodes[n]
        if plain[n] and not (node.counted_in and node.counted_out) and (node.entering or node.leaving):
            node.going = <long long>node.entering * node.leaving <= <long long>node.entering + node.leaving
    for a in range(count):
        if nodes[arcs[a].source].going and nodes[arcs[a].target].going:
            nodes[arcs[a].source if rank(arcs[a].source) < rank(arcs[a].target) else arcs[a].target].yielding = True
    for n in range(size):
        nodes[n].going, nodes[n].first_out = nodes[n].going and not nodes[n].yielding, -1
        found |= nodes[n].going
    return found


cdef inline uint32_t rank(uint32_t node) noexcept nogil:
    """Of two neighbours only one can go in a round. A scrambled order lets a third of any chain go each time."""
    return node * <uint32_t>2654435761U


cdef int join(const Arc* arcs, int count, Tally* nodes, int32_t* next_out, Arc* out) noexcept nogil:
    """Write the arcs that stay, and then those across the nodes that go. Returns their number, at most `count`."""
    cdef int a, after, k, written = 0
    for a in range(count - 1, -1, -1):
        next_out[a], nodes[arcs[a].source].first_out = nodes[arcs[a].source].first_out, a
    for a in range(count):
        if not (nodes[arcs[a].source].going or nodes[arcs[a].target].going):
            out[written] = arcs[a]
            written += 1
    for a in range(count):
        after = nodes[arcs[a].target].first_out if nodes[arcs[a].target].going else -1
        while after >= 0:
            out[written].source, out[written].target = arcs[a].source, arcs[after].target
            out[written].item = max(arcs[a].item, arcs[after].item)
            for k in range(WEIGHTS):
                out[written].weights[k] = arcs[a].weights[k] + arcs[after].weights[k]
            written += 1
            after = next_out[after]
    return written


def bypassed(const int32_t[::1] source, const int32_t[::1] target, const int32_t[::1] item,
             const float[:, ::1] weights, const unsigned char[::1] plain):
    """The arcs, joined across each plain node where that adds no arc and no arc gets two items."""
    cdef int count = source.shape[0], size = plain.shape[0], settled = 0, near = 0, a, k, _
    if not count == target.shape[0] == item.shape[0] == weights.shape[0] or weights.shape[1] != WEIGHTS:
        raise ValueError("the arc arrays differ in length")
    if count and not 0 <= min(np.min(source), np.min(target)) <= max(np.max(source), np.max(target)) < size:
        raise ValueError("an arc leaves the graph")
    memory = np.empty((2, count + 1, sizeof(Arc) // 4), np.int32)
    cdef int32_t[:, :, ::1] rooms = memory
    cdef int32_t[:, ::1] tallies = np.empty((size + 1, sizeof(Tally) // 4), np.int32)
    cdef int32_t[::1] next_out = np.empty(count + 1, np.int32)
    cdef Arc* arcs = <Arc*>&rooms[1, 0, 0]
    cdef Arc* result = <Arc*>&rooms[0, 0, 0]
    cdef Arc* spare
    cdef Arc* arc
    with nogil:
        # Most arcs join two nodes that stay, and need not be looked at again.
        for a in range(count):
            if plain[source[a]] or plain[target[a]]:
                arc, near = &arcs[near], near + 1
            else:
                arc, settled = &result[settled], settled + 1
            arc.source, arc.target, arc.item = source[a], target[a], item[a]
            for k in range(WEIGHTS):
                arc.weights[k] = weights[a, k]
        spare = result + settled
        for _ in range(ROUNDS):
            if not choose(arcs, near, &plain[0], <Tally*>&tallies[0, 0], size):
                break
            near = join(arcs, near, <Tally*>&tallies[0, 0], &next_out[0], spare)
            arcs, spare = spare, arcs
        for a in range(near):
            result[settled + a] = arcs[a]
    rows = memory[0, : settled + near]
    return rows[:, 0].copy(), rows[:, 1].copy(), rows[:, 2].copy(), rows[:, 3:].view(np.float32).copy()
