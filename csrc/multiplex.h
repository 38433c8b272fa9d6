/* The tokens of a multiplex search. Each holds a score for every scene, and the scenes lie along the vector lanes. */
#ifndef ASRKIT_MULTIPLEX_H
#define ASRKIT_MULTIPLEX_H

#include "simd/paths.h"

/* Emitting nodes are handled in words of this many, with a bit for each. */
#define WORD 64

typedef struct {
    float weight[2]; /* of the self-loop, and of the arc from the node before; -inf if there is none */
    int32_t state;
    int32_t link; /* its token's history */
} Station;

/* A token on its way along any other arc. Its scores are `scores` plus `weight`, and the best of them is `top`. */
typedef struct {
    const float *scores;
    float weight, top;
    int32_t link, node;
} Arrival;

/* `stations`, `scores`, `held` and `steps` may be read one place before their start. */
typedef struct {
    int width; /* the lanes in use */
    Station *stations;
    float *scores;   /* (nodes, width): -inf where there is no token */
    float *top;      /* (nodes): the best of each token's scores */
    uint64_t *held;  /* the nodes that have a token, all within the words low:high */
    uint64_t *steps; /* the nodes that have an arc to the next node */
    int low, high;
    float *shift; /* (width): added at this frame, to keep the best score near zero; -inf for a lane without a scene */
    float *best;  /* (width): each scene's best score at this frame */

    /* The densities at frame t are (states, width) in the row t % BLOCK, so that a frame reads them in order. `fill`
     * writes a state's from this frame on, and sets the frame at which they run out. */
    float *emissions;
    ptrdiff_t row_length;
    int32_t *filled_until;  /* (states) */
    int32_t *checked_until; /* (nodes): at most that of the node's state */
    int frame;
    void (*fill)(void *owner, int state);
    void *owner;
} Front;

static inline float *emissions_at(const Front *front, unsigned frame) {
    return front->emissions + frame % BLOCK * front->row_length;
}

#endif
