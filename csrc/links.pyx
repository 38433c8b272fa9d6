"""One part of a network without its null nodes: emitting nodes in a row, and direct links between them.

Place 0 is the start, and the last place is the final node. Between them lie the emitting nodes that the start leads to,
in an order in which a transcript's links are short.
"""

import numpy as np

cimport cython
from libc.math cimport exp, fabs, log1p
from libc.stdlib cimport free

from asrkit.kernels.network cimport LOWEST_SCORE, Node, dequeue, enqueue, reserve


cdef class Links:
    def __init__(self, Network network not None, bint viterbi):
        self.network, self.nulls, self.viterbi, self.start = network, NullQueue(network), viterbi, -1
        self.counters = network.arc_count
        self.node, self.state, self.into = np.empty((3, network.emitting + 2), np.int32)
        self.place, self.latest = np.full((2, network.size), -1, np.int32)
        self.order, self.stack = np.empty(network.size, np.int32), np.empty((network.size, 2), np.int32)

    def __dealloc__(self):
        free(self.links)
        free(self.steps)

    cdef int take(self, int start, int final) except -1 nogil:
        """Turn to the part between two null nodes."""
        cdef Py_ssize_t i
        for i in range(self.found):
            self.place[self.order[i]] = self.latest[self.order[i]] = -1
        self.start, self.final, self.link_count, self.step_count = start, final, 0, 0
        self.number_places()
        for i in range(self.size):
            self.into[i] = -1
        for i in range(self.size - 1):
            self.link_from(i)
        for i in range(self.link_count):
            split(self.links[i].weight, &self.links[i].fraction, &self.links[i].power)
        return 0

    cdef void number_places(self) noexcept nogil:
        """In reverse order of leaving, depth first. That keeps chains whole, and only the arcs of cycles run back."""
        cdef const Node* nodes = self.network.nodes
        cdef int depth = 0, n = self.start, a = nodes[n].first, target, i
        self.found = self.place[n] = 0
        while True:
            if a < nodes[n].last:
                target = self.network.arcs[a].target
                a += 1
                if self.place[target] < 0:
                    self.stack[depth, 0], self.stack[depth, 1] = n, a
                    depth += 1
                    n, a, self.place[target] = target, nodes[target].first, 0
                continue
            self.order[self.found] = n
            self.found += 1
            if not depth:
                break
            depth -= 1
            n, a = self.stack[depth, 0], self.stack[depth, 1]

        self.node[0], self.size = self.start, 1
        for i in range(self.found - 1, -1, -1):
            n = self.order[i]
            if n < self.network.emitting:
                self.node[self.size], self.state[self.size], self.place[n] = n, nodes[n].state, self.size
                self.size += 1
        self.node[self.size] = self.final
        self.size += 1

    @cython.final
    cdef int link_from(self, int source) except -1 nogil:
        cdef const Node* nodes = self.network.nodes
        cdef int n = self.node[source], emitting = self.network.emitting, before = -1, a
        if source:
            self.follow(source, -1, self.network.loop_number[n], n, nodes[n].loop)
        else:
            self.follow(source, -1, -1, n, 0)
            n = dequeue(&self.nulls.queue) + emitting
        while True:
            if n >= emitting:
                before = self.latest[n]
            for a in range(nodes[n].first, nodes[n].last):
                self.follow(source, before, self.network.arc_number[a], self.network.arcs[a].target,
                            self.network.arcs[a].weight)
            n = dequeue(&self.nulls.queue) + emitting
            if n < emitting:
                return 0

    @cython.final
    cdef int follow(self, int source, int before, int arc, int target, double weight) except -1 nogil:
        if weight < LOWEST_SCORE:
            return 0
        if not (reserve(&self.links, &self.link_room, self.link_count + 1, sizeof(Link))
                and reserve(&self.steps, &self.step_room, self.step_count + 1, sizeof(Step))
                and self.step_count < 1 << 30):
            raise MemoryError
        if before >= 0:
            weight += self.links[before].weight
        cdef int after = self.latest[target], place
        cdef Link* link
        if after >= 0 and self.links[after].source == source:
            link = &self.links[after]
            if weight > link.weight:
                link.best = self.step_count
            link.weight = max(link.weight, weight) + (0 if self.viterbi else log1p(exp(-fabs(link.weight - weight))))
        else:
            after = self.latest[target] = self.link_count
            self.links[after] = Link(weight, 0, 0, 0, source, -1, self.step_count)
            self.link_count += 1
            if target < self.network.emitting or target == self.final:
                place = self.size - 1 if target == self.final else self.place[target]
                self.links[after].next, self.into[place] = self.into[place], after
            if target >= self.network.emitting:
                enqueue(&self.nulls.queue, target - self.network.emitting)
        self.steps[self.step_count] = Step(weight, arc, before, after)
        self.step_count += 1
        return 0

    cdef int credit(self, double* counts) except -1 nogil:
        """Move the links' counts to the arcs that they are made of."""
        cdef Py_ssize_t i
        cdef const Step* step
        cdef const Link* link
        cdef double count
        for i in range(self.step_count - 1, -1, -1):
            step = &self.steps[i]
            link = &self.links[step.after]
            if link.count == 0 or step.arc < 0 or self.viterbi and link.best != i:
                continue
            count = link.count if step.weight == link.weight else link.count * exp(step.weight - link.weight)
            counts[step.arc] += count
            if step.before >= 0:
                self.links[step.before].count += count
        for i in range(self.link_count):
            self.links[i].count = 0
        return 0
