/* A tile of 16 consecutive nodes, with its self-loops and its arcs from one node to the next.
 *
 * Most arcs of a graph are of these two kinds. What is here is off the hot path, so four lanes serve every processor.
 */
#ifndef ASRKIT_CHAINS_H
#define ASRKIT_CHAINS_H

#include <math.h>
#include <stdint.h>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#define TILE 16

typedef struct {
    float score[TILE]; /* of the token in each node; -inf if there is none */
    int32_t link[TILE];
    int32_t state[TILE];
    float loop[TILE];
    float step[TILE]; /* the weight of the arc from the node before; -inf if there is none in this tile */
} Tile;

typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t iquad __attribute__((vector_size(16), aligned(4), may_alias));

static inline iquad quad_select(iquad mask, iquad yes, iquad no) { return (yes & mask) | (no & ~mask); }

static inline unsigned quad_bits(iquad mask) {
#if defined(__x86_64__)
    return _mm_movemask_ps((__m128)mask);
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

/* The last lane of `before`, and then the first three of `here`. */
static inline iquad quad_shift(iquad before, iquad here) {
#if defined(__x86_64__)
    return (iquad)_mm_shuffle_ps(_mm_shuffle_ps((__m128)before, (__m128)here, 0x0f), (__m128)here, 0x98);
#else
    return (iquad){before[3], here[0], here[1], here[2]};
#endif
}

/* Subtracts `best` from the scores and drops those below `floor`. Returns a bit for each token that is left. */
static inline unsigned prune_tile(Tile *tile, float best, float floor) {
    const quad none = -INFINITY - (quad){0};
    unsigned alive = 0;
    for (int k = 0; k < TILE; k += 4) {
        quad score = *(quad *)(tile->score + k) - best;
        iquad kept = score >= floor;
        *(iquad *)(tile->score + k) = quad_select(kept, (iquad)score, (iquad)none);
        alive |= quad_bits(kept) << k;
    }
    return alive;
}

#endif
