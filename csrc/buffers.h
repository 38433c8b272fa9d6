/* Growable arrays, and a queue of node numbers, for kernels that run without the GIL. */
#ifndef ASRKIT_BUFFERS_H
#define ASRKIT_BUFFERS_H

#include <stdint.h>
#include <stdlib.h>

/* Scores below this belong to no path. An absent self-loop weighs twice as much. */
#define LOWEST_SCORE (-1e29f)

/* Makes room for `needed` items. Returns 0, leaving the array as it was, when memory runs out. */
static inline int reserve(void *array, Py_ssize_t *capacity, Py_ssize_t needed, size_t item) {
    if (needed <= *capacity) return 1;
    Py_ssize_t larger = needed + needed / 2 + 1024;
    void *old, *moved;
    memcpy(&old, array, sizeof old);
    if (!(moved = realloc(old, larger * item))) return 0;
    memcpy(array, &moved, sizeof moved);
    *capacity = larger;
    return 1;
}

/* A set of numbers that is emptied in rising order, while larger ones may still be added. One bit per number, and one
 * bit per 64 of those, so that an empty stretch is crossed quickly. `lowest` is the first summary word in use. */
typedef struct {
    uint64_t *bits, *summary;
    int words, lowest;
} Queue;

static inline void enqueue(Queue *queue, unsigned number) {
    queue->bits[number >> 6] |= (uint64_t)1 << (number & 63);
    queue->summary[number >> 12] |= (uint64_t)1 << (number >> 6 & 63);
}

/* The smallest number, or -1, after which the queue may be filled again. */
static inline int dequeue(Queue *queue) {
    while (!queue->summary[queue->lowest])
        if (++queue->lowest == queue->words) return queue->lowest = 0, -1;
    uint64_t *summary = queue->summary + queue->lowest;
    int word = queue->lowest * 64 + __builtin_ctzll(*summary);
    uint64_t bits = queue->bits[word], rest = bits & (bits - 1);
    queue->bits[word] = rest;
    *summary &= *summary - (rest == 0);
    return word * 64 + __builtin_ctzll(bits);
}

#endif
