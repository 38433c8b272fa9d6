/* A forward pass that sees no frames, from several nodes at once: each has a lane. See bridges.pyx. */
#ifndef ASRKIT_BRIDGES_H
#define ASRKIT_BRIDGES_H

#include "buffers.h"
#include "chains.h"

#define SOURCES 16
/* Weights stay within these, so that their products are numbers whatever the word penalty. */
#define LEAST_WEIGHT 1e-250
#define MOST_WEIGHT 1e100

typedef struct {
    double value[SOURCES];
} Shares;

typedef struct {
    double sum; /* over its lanes */
    int32_t node, cell;
} Mass;

/* In a trace: what came to a node in one step, and the cell that gave most of it. */
typedef struct {
    double value;
    int32_t node, previous;
} Cell;

typedef struct {
    int emitting;
    const int32_t *first, *target; /* node n's arcs, its self-loop among them, are first[n]:first[n + 1] */
    const double *weight;
    double floor; /* less than this is nothing */

    Mass *masses; /* the emitting nodes that the last step reached, and what each holds */
    Shares *held;
    int count;
    Shares *pending; /* (nodes) */
    int32_t *active;
    unsigned char *listed;
    Queue *queue;

    Shares *total; /* over the steps. Null nodes are placed TILE further on, so that they share no tile with others */
    int32_t *touched; /* the tiles of `total` that are not zero */
    unsigned char *marked;
    int touched_count;

    int tracing; /* the first lane */
    Cell *cells;
    Py_ssize_t cell_count;
    double *top; /* (nodes): the greatest part of `pending`, and the cell that gave it */
    int32_t *best;
} Walk;

/* The arcs from one node to a tile of nodes, which are placed as in Walk.total. */
typedef struct {
    float weight[TILE];
    float top; /* the greatest weight: a row falls by it, and ends with -inf */
    int32_t tile, source;
    int16_t missed;  /* the number of missing frames if bridges are by length, and otherwise 0 */
    uint16_t direct; /* a bit for each target that is mostly reached by one of the source's own arcs, with no gap */
} Bridge;

#endif
