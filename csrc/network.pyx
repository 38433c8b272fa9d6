"""A weighted graph, checked and packed for the search kernels.

Nodes 0 to emitting - 1 each consume a frame. The rest are null nodes, numbered so that an arc between two of them
rises.
"""

import numpy as np

from libc.stdlib cimport calloc, free


cdef class Network:
    """state (emitting), labelled (null nodes), and source, target and log weight (arcs) in any order."""

    def __init__(self, const int32_t[::1] state, const unsigned char[::1] labelled, const int32_t[::1] source,
                 const int32_t[::1] target, const float[::1] weight):
        self.emitting, self.size, self.arc_count = state.shape[0], state.shape[0] + labelled.shape[0], source.shape[0]
        if not source.shape[0] == target.shape[0] == weight.shape[0]:
            raise ValueError("the arc arrays differ in length")
        self.nodes = <Node*>calloc(self.size + 1, sizeof(Node))
        self.arcs = <Arc*>calloc(self.arc_count + 1, sizeof(Arc))
        self.arc_number = <int32_t*>calloc(self.arc_count + 1, sizeof(int32_t))
        self.loop_number = <int32_t*>calloc(self.emitting + 1, sizeof(int32_t))
        if not (self.nodes and self.arcs and self.arc_number and self.loop_number):
            raise MemoryError

        cdef int n, a, place = 0
        cdef Node* node
        for n in range(self.emitting):
            if state[n] < 0:
                raise ValueError("a tied state is negative")
            self.states = max(self.states, state[n] + 1)
            self.nodes[n].state, self.nodes[n].loop, self.loop_number[n] = state[n], 2 * LOWEST_SCORE, -1
        for n in range(self.emitting, self.size):
            self.nodes[n].state = labelled[n - self.emitting] != 0
        for a in range(self.arc_count):
            if not (0 <= source[a] < self.size and 0 <= target[a] < self.size) or weight[a] != weight[a]:
                raise ValueError(f"arc {a} leaves the graph or has no weight")
            if self.emitting <= target[a] <= source[a]:
                raise ValueError(f"arc {a} runs backwards between null nodes")
            if source[a] == target[a] and self.loop_number[source[a]] < 0:
                self.loop_number[source[a]] = a
            else:
                self.nodes[source[a]].last += 1
        for n in range(self.size):
            node = &self.nodes[n]
            node.first, place = place, place + node.last
            node.last = node.first
        for a in range(self.arc_count):
            node = &self.nodes[source[a]]
            if source[a] == target[a] and self.loop_number[source[a]] == a:
                node.loop = max(weight[a], 2 * LOWEST_SCORE)
            else:
                self.arcs[node.last] = Arc(target[a], max(weight[a], 2 * LOWEST_SCORE))
                self.arc_number[node.last] = a
                node.last += 1

    def __dealloc__(self):
        free(self.nodes)
        free(self.arcs)
        free(self.arc_number)
        free(self.loop_number)

    cdef check(self, Scorer scorer, int start, int final, int first, int last):
        if self.states > scorer.states:
            raise ValueError(f"the graph uses {self.states} tied states, the density has {scorer.states}")
        if not (self.emitting <= start < self.size and self.emitting <= final < self.size):
            raise ValueError("a search must start and end at null nodes")
        if not 0 <= first <= last <= scorer.frames:
            raise ValueError("an utterance lies outside the frames")


cdef class NullQueue:
    """Owns the memory of a Queue for a network's null nodes, which it numbers from zero."""

    def __init__(self, Network network not None):
        self.queue.words = (network.size - network.emitting) // 4096 + 1
        cdef uint64_t[::1] memory = np.zeros(self.queue.words * 65, np.uint64)
        self.memory = memory
        self.queue.summary = &memory[0]
        self.queue.bits = &memory[self.queue.words]


def topological_order(int size, const int32_t[::1] starts, const int32_t[::1] target):
    """Nodes in an order in which every arc rises. Node n's arcs end at target[starts[n]:starts[n + 1]].

    Nodes on or behind a cycle are left out.
    """
    cdef Py_ssize_t[::1] waiting = np.bincount(target, minlength=size)
    if waiting.shape[0] != size or starts.shape[0] != size + 1 or starts[size] != target.shape[0]:
        raise ValueError("the arcs do not fit the nodes")
    result = np.empty(size, np.int32)
    cdef int32_t[::1] order = result
    # Depth first, so that the nodes of one path stay close together.
    cdef int32_t[::1] stack = np.empty(size, np.int32)
    cdef int n, a, done = 0, depth = 0
    with nogil:
        for n in range(size - 1, -1, -1):
            if waiting[n] == 0:
                stack[depth] = n
                depth += 1
        while depth:
            depth -= 1
            n = order[done] = stack[depth]
            done += 1
            for a in range(starts[n], starts[n + 1]):
                waiting[target[a]] -= 1
                if waiting[target[a]] == 0:
                    stack[depth] = target[a]
                    depth += 1
    return result[:done]


def group(const int32_t[::1] key, int size):
    """A stable counting sort: (starts, order), where the items with key k are order[starts[k]:starts[k + 1]]."""
    starts_array, order_array = np.zeros(size + 2, np.int32), np.empty(key.shape[0], np.int32)
    cdef int32_t[::1] starts = starts_array, order = order_array
    cdef int i
    with nogil:
        for i in range(key.shape[0]):
            if not 0 <= key[i] < size:
                with gil:
                    raise ValueError("a key is out of range")
            starts[key[i] + 2] += 1
        for i in range(size):
            starts[i + 2] += starts[i + 1]
        for i in range(key.shape[0]):
            order[starts[key[i] + 1]] = i
            starts[key[i] + 1] += 1
    return starts_array[: size + 1], order_array
