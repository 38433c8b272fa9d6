"""Links across gaps, as weighted sums of powers of A, the matrix of a part's plain links.

Each plain place becomes a place in every layer. The powers are found for a group of sources at a time, each in a vector
lane, and all layers share them. A link's count is credited by going back through the same sums.
"""

import numpy as np

from asrkit.kernels import cpu

cimport cython
from libc.stdint cimport int32_t
from libc.stdlib cimport free
from libc.string cimport memset

from asrkit.kernels.links cimport Link, Links, split
from asrkit.kernels.network cimport LOWEST_SCORE, Network, reserve

cdef extern from "gap_links.h" nogil:
    enum: GROUP

    ctypedef struct Ways:
        float fraction[GROUP]
        float power[GROUP]

    ctypedef struct Hop:
        float fraction, power
        int32_t counter, before, after

cdef extern from * nogil:
    """
    #define KERNEL "gap_links_kernel.h"
    #include "simd/each_path.h"
    #define sum_ways(path, ...) DISPATCH(path, sum_ways)(__VA_ARGS__)
    #define share_ways(path, ...) DISPATCH(path, share_ways)(__VA_ARGS__)
    """
    void sum_ways(int path, const Hop* hops, Py_ssize_t count, Ways* ways)
    void share_ways(int path, const Hop* hops, Py_ssize_t count, const Ways* ways, float* occupancy,
                    unsigned char* occupied, double* counts)

cdef enum:
    EDGE = -1  # as a term's source layer, the start; as its target layer, the final node


cdef struct Group:
    Py_ssize_t first_hop, hops, first_link, last_link
    int ways


# What some ways lead to: a plain place and, if they are a sum of terms, the first of those. Otherwise that is -1.
cdef struct End:
    int32_t place, term


@cython.final
cdef class GapLinks(Links):
    """`terms` is a graph.unrolling.Terms. Their counts follow those of the arcs. The gate's places have `gate_state`.

    A link's `best` says where its weight lies among its group's ways: their number times GROUP, plus the lane.
    """

    cdef Links plain
    cdef const int32_t[::1] source, target, exponent  # of each term
    cdef float[:, ::1] factor  # its weight, as a fraction and a power
    cdef int path, layers, gate, gate_state
    cdef int32_t[::1] level  # where the ways of each power of A begin
    cdef int32_t[::1] leaving, newest  # of each plain place: its first link, and its newest ways in this group or -1
    cdef int32_t* leads_to  # of each plain link: its place, or -1
    cdef double* counts  # of the terms, and then of the plain links
    cdef Group* groups
    cdef Hop* hops
    cdef Ways* ways  # of one group at a time, as are the next three
    cdef End* ends
    cdef float* occupancy
    cdef unsigned char* occupied
    cdef Py_ssize_t group_count, hop_count, way_count
    cdef Py_ssize_t lead_room, count_room, group_room, hop_room, way_room, end_room, occupancy_room, occupied_room

    def __init__(self, Network network not None, terms, int gate_state):
        source, target, exponent, weight = terms.source, terms.target, terms.exponent, terms.weight
        if not (len(source) == len(target) == len(exponent) == len(weight) > 0 and np.isfinite(weight).all()
                and min(source.min(), target.min()) >= EDGE and exponent.min() > 0 and gate_state >= 0):
            raise ValueError("each term needs two layers, a positive exponent and a weight")
        if (np.lexsort((target, source)) != np.arange(len(source))).any():
            raise ValueError("the terms must be in the order of their layers")
        self.layers = max(source.max(), target.max(), 0) + 1
        if <Py_ssize_t>self.layers * network.emitting >= 1 << 30:
            raise MemoryError
        self.network, self.plain, self.start, self.path = network, Links(network, False), -1, cpu.chosen()
        self.source, self.target, self.exponent = source, target, exponent
        self.gate, self.gate_state, self.counters = terms.gate, gate_state, network.arc_count + len(source)
        self.node, self.state, self.into = np.empty((3, self.layers * network.emitting + 2), np.int32)
        self.leaving, self.newest = np.full((2, network.emitting + 3), -1, np.int32)
        self.level, self.factor = np.zeros(exponent.max() + 2, np.int32), np.empty((len(source), 2), np.float32)
        cdef Py_ssize_t term
        for term in range(len(source)):
            split(weight[term], &self.factor[term, 0], &self.factor[term, 1])

    def __dealloc__(self):
        free(self.leads_to)
        free(self.counts)
        free(self.groups)
        free(self.hops)
        free(self.ways)
        free(self.ends)
        free(self.occupancy)
        free(self.occupied)

    cdef int take(self, int start, int final) except -1 nogil:
        cdef Py_ssize_t g
        cdef Group* group
        self.plain.take(start, final)
        self.start, self.final, self.link_count, self.hop_count = start, final, 0, 0
        self.layer_places()
        self.index_plain_links()
        self.group_count = (self.plain.size - 2) // GROUP + 1
        if not reserve(&self.groups, &self.group_room, self.group_count, sizeof(Group)):
            raise MemoryError
        for g in range(self.group_count):
            group = &self.groups[g]
            group.first_hop, group.first_link = self.hop_count, self.link_count
            self.list_powers(g * GROUP)
            self.list_terms(g == 0)
            group.hops, group.ways = self.hop_count - group.first_hop, self.way_count
            if not (group.ways < (1 << 30) // GROUP and reserve(&self.ways, &self.way_room, group.ways, sizeof(Ways))):
                raise MemoryError
            sum_ways(self.path, self.hops + group.first_hop, group.hops, self.ways)
            self.list_links(g * GROUP)
            group.last_link = self.link_count
        return 0

    cdef inline int layered(self, int place, int layer) noexcept nogil:
        """A place's layers lie side by side, which keeps the band narrow."""
        return 1 + (place - 1) * self.layers + layer

    cdef void layer_places(self) noexcept nogil:
        cdef int place, layer, at
        self.size = self.layered(self.plain.size - 1, 0) + 1
        self.node[0], self.node[self.size - 1] = self.start, self.final
        for place in range(1, self.plain.size - 1):
            for layer in range(self.layers):
                at = self.layered(place, layer)
                self.node[at] = self.plain.node[place]
                self.state[at] = self.gate_state if layer == self.gate else self.plain.state[place]
        for place in range(self.size):
            self.into[place] = -1

    cdef int index_plain_links(self) except -1 nogil:
        """They are in the order of their sources, and some end at null nodes."""
        cdef const Link* links = self.plain.links
        cdef int count = self.plain.link_count, number = 0, place
        if not reserve(&self.leads_to, &self.lead_room, count, sizeof(int32_t)):
            raise MemoryError
        for place in range(self.plain.size + 1):
            self.leaving[place] = number
            while number < count and links[number].source == place:
                self.leads_to[number] = -1
                number += 1
        for place in range(self.plain.size):
            number = self.plain.into[place]
            while number >= 0:
                self.leads_to[number], number = place, links[number].next
        return 0

    cdef inline int make_room(self, Py_ssize_t hops) except -1 nogil:
        if not (reserve(&self.hops, &self.hop_room, self.hop_count + hops, sizeof(Hop))
                and reserve(&self.ends, &self.end_room, self.way_count + hops, sizeof(End))):
            raise MemoryError
        return 0

    cdef inline void hop(self, float fraction, float power, int counter, int before, End end, int since) noexcept nogil:
        """Into the ways to `end` that are numbered `since` or later, which are made if there are none."""
        if self.newest[end.place] < since:
            self.newest[end.place], self.ends[self.way_count] = self.way_count, end
            self.way_count += 1
        self.hops[self.hop_count] = Hop(fraction, power, counter, before, self.newest[end.place])
        self.hop_count += 1

    cdef int list_powers(self, int first) except -1 nogil:
        """The hops that multiply by A again and again, from the group that starts at a plain place."""
        cdef const Link* links = self.plain.links
        cdef int terms = self.source.shape[0], exponent, since, place, number, w
        self.make_room(GROUP)
        for w in range(GROUP):
            self.ends[w] = End(min(first + w, self.plain.size - 1), -1)  # nothing leaves the final place
        self.way_count = self.level[1] = GROUP
        for exponent in range(1, self.level.shape[0] - 1):
            since = self.way_count
            for w in range(self.level[exponent - 1], since):
                place = self.ends[w].place
                self.make_room(self.leaving[place + 1] - self.leaving[place])
                for number in range(self.leaving[place], self.leaving[place + 1]):
                    if self.leads_to[number] >= 0:
                        self.hop(links[number].fraction, links[number].power, terms + number, w,
                                 End(self.leads_to[number], -1), since)
            self.level[exponent + 1] = self.way_count
        return 0

    cdef int list_terms(self, bint has_start) except -1 nogil:
        """The hops that add up the powers, for each pair of layers."""
        cdef int final = self.plain.size - 1, first = 0, since = self.way_count, term, low, high, w
        for term in range(self.source.shape[0]):
            if self.source[term] != self.source[first] or self.target[term] != self.target[first]:
                first, since = term, self.way_count
            if self.source[term] == EDGE and not has_start:
                continue
            low, high = self.level[self.exponent[term]], self.level[self.exponent[term] + 1]
            self.make_room(high - low)
            for w in range(low, high):
                if (self.ends[w].place == final) == (self.target[term] == EDGE):
                    self.hop(self.factor[term, 0], self.factor[term, 1], term, w, End(self.ends[w].place, first), since)
        return 0

    cdef int list_links(self, int first) except -1 nogil:
        """From the group that starts at a plain place."""
        cdef int layer, source, target, lane, w
        cdef End end
        for w in range(GROUP, self.way_count):
            end = self.ends[w]
            self.newest[end.place] = -1
            if end.term < 0:
                continue
            if not (self.link_count < 1 << 30
                    and reserve(&self.links, &self.link_room, self.link_count + GROUP, sizeof(Link))):
                raise MemoryError
            layer, target = self.source[end.term], self.layered(end.place, max(self.target[end.term], 0))
            for lane in range(GROUP):
                if self.ways[w].power[lane] > LOWEST_SCORE and (layer == EDGE) == (first + lane == 0):
                    source = 0 if layer == EDGE else self.layered(first + lane, layer)
                    self.links[self.link_count] = Link(0, 0, self.ways[w].fraction[lane], self.ways[w].power[lane],
                                                       source, self.into[target], w * GROUP + lane)
                    self.into[target] = self.link_count
                    self.link_count += 1
        return 0

    cdef int credit(self, double* counts) except -1 nogil:
        cdef Py_ssize_t terms = self.source.shape[0], i
        if not reserve(&self.counts, &self.count_room, terms + self.plain.link_count, sizeof(double)):
            raise MemoryError
        memset(self.counts, 0, (terms + self.plain.link_count) * sizeof(double))
        for i in range(self.group_count):
            self.credit_group(self.groups[i])
        for i in range(terms):
            counts[self.network.arc_count + i] += self.counts[i]
        for i in range(self.plain.link_count):
            self.plain.links[i].count = self.counts[terms + i]
        return self.plain.credit(counts)

    cdef int credit_group(self, Group group) except -1 nogil:
        """Its ways are summed again, since they take far more memory than its hops."""
        cdef Py_ssize_t i
        cdef Link* link
        if not (reserve(&self.occupancy, &self.occupancy_room, group.ways, GROUP * sizeof(float))
                and reserve(&self.occupied, &self.occupied_room, group.ways, 1)):
            raise MemoryError
        memset(self.occupancy, 0, group.ways * GROUP * sizeof(float))
        memset(self.occupied, 0, group.ways)
        for i in range(group.first_link, group.last_link):
            link = &self.links[i]
            if link.count > 0:
                self.occupancy[link.best], self.occupied[link.best // GROUP], link.count = link.count, True, 0
        sum_ways(self.path, self.hops + group.first_hop, group.hops, self.ways)
        share_ways(self.path, self.hops + group.first_hop, group.hops, self.ways, self.occupancy, self.occupied,
                   self.counts)
        return 0
