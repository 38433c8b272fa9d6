from libc.stdint cimport int32_t, uint64_t

from asrkit.kernels.scorer cimport Scorer

cdef extern from "buffers.h" nogil:
    const float LOWEST_SCORE
    bint reserve(void* array, Py_ssize_t* capacity, Py_ssize_t needed, size_t item)

    ctypedef struct Queue:
        uint64_t* bits
        uint64_t* summary
        int words
        int lowest

    void enqueue(Queue* queue, unsigned number)
    int dequeue(Queue* queue)


cdef struct Arc:
    int32_t target
    float weight


cdef struct Node:
    int32_t state  # the tied state of an emitting node; for a null node, 1 if it carries a label and 0 if not
    float loop  # the self-loop's weight
    int32_t first  # its other arcs are arcs[first:last]
    int32_t last


cdef class Network:
    cdef readonly int size, emitting, states, arc_count
    cdef Node* nodes
    cdef Arc* arcs
    cdef int32_t* arc_number  # where each of `arcs` stood in the arrays that were given
    cdef int32_t* loop_number  # likewise for each emitting node's self-loop
    cdef check(self, Scorer scorer, int start, int final, int first, int last)


cdef class NullQueue:
    cdef Queue queue
    cdef object memory
