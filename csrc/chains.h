/* Viterbi's step along self-loops and along arcs from one node to the next, for a tile of 16 consecutive nodes.
 *
 * Most arcs of a graph are of these two kinds. Four lanes are enough to make them cheap beside the rest, so this needs
 * no choice of path.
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

/* A bit for each of a tile's worth of scores that is at least `floor`. */
static inline unsigned bits_reaching(const float *scores, float floor) {
    unsigned reaching = 0;
    for (int k = 0; k < TILE; k += 4) reaching |= quad_bits(*(const quad *)(scores + k) >= floor) << k;
    return reaching;
}

static inline unsigned negative_links(const Tile *tile) {
    unsigned negative = 0;
    for (int k = 0; k < TILE; k += 4) negative |= quad_bits(*(const iquad *)(tile->link + k) < 0) << k;
    return negative;
}

/* Offers a token of `score` plus its weight to each node that has a bit in `lanes`. */
static inline void offer_tile(Tile *tile, unsigned lanes, const float *weights, float score, int32_t link) {
    for (int k = 0; k < TILE; k += 4) {
        quad offered = *(const quad *)(weights + k) + score, kept = *(quad *)(tile->score + k);
        iquad better = (((iquad){1, 2, 4, 8} & (int32_t)(lanes >> k)) != 0) & (offered > kept);
        *(iquad *)(tile->score + k) = quad_select(better, (iquad)offered, (iquad)kept);
        *(iquad *)(tile->link + k) = quad_select(better, link + (iquad){0}, *(iquad *)(tile->link + k));
    }
}

/* Drops each token that is `slack` or more below its lane of `ceiling`, and raises that to the tokens' scores. */
static inline void drop_dominated(Tile *tile, float *ceiling, float slack) {
    const quad none = -INFINITY - (quad){0};
    for (int k = 0; k < TILE; k += 4) {
        quad score = *(quad *)(tile->score + k), top = *(quad *)(ceiling + k);
        *(iquad *)(tile->score + k) = quad_select(score + slack > top, (iquad)score, (iquad)none);
        *(iquad *)(ceiling + k) = quad_select(score > top, (iquad)score, (iquad)top);
    }
}

/* Gives each node the better of its own token, through its loop, and that of the node before it. */
static inline void advance_tile(Tile *tile) {
    iquad scores_before = {0}, links_before = {0};
    for (int k = 0; k < TILE; k += 4) {
        iquad scores = *(iquad *)(tile->score + k), links = *(iquad *)(tile->link + k);
        quad staying = (quad)scores + *(quad *)(tile->loop + k);
        quad arriving = (quad)quad_shift(scores_before, scores) + *(quad *)(tile->step + k);
        iquad moved = arriving > staying;
        *(iquad *)(tile->score + k) = quad_select(moved, (iquad)arriving, (iquad)staying);
        *(iquad *)(tile->link + k) = quad_select(moved, quad_shift(links_before, links), links);
        scores_before = scores, links_before = links;
    }
}

#endif
