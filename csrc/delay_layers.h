/* The tokens of a search across gaps. Each value of the delay is a layer, which holds only the tiles that have a token:
 * they come from a pool and go back to it. */
#ifndef ASRKIT_DELAY_LAYERS_H
#define ASRKIT_DELAY_LAYERS_H

#include "bridges.h"
#include "simd/paths.h"
#include "viterbi.h"

typedef struct {
    float score[TILE];  /* relative to the best of the last frame; -inf if there is no token */
    int32_t link[TILE]; /* complemented in a token that has just crossed a gap */
} Tokens;

typedef struct {
    float score;
    int32_t link, node, layer;
} Token;

/* What the layers share of a tile at one frame. */
typedef struct {
    float heard[TILE];   /* each node's density; NaN if it has not been needed */
    float ceiling[TILE]; /* the best score in the layers so far */
} Shared;

/* The frames for which a tile's `heard`, `fitting` and `ceiling` hold. */
typedef struct {
    int32_t heard, fitted, raised;
    uint32_t fitting; /* a bit for each node in which the frame scores at least `needed` */
} Stamps;

typedef struct {
    int layers, tiles, emitting;
    const Tile *shapes; /* (tiles): the states, loops and steps */
    const uint16_t *branching;
    Exits exits;
    Moving moving[2]; /* to emitting nodes, and to null ones */

    int32_t *slot, *active; /* (layers, tiles): each tile's place in the pool or 0, and those that have one */
    int32_t *count;         /* (layers): the length of that list */
    Tokens *pool;           /* the first is always empty */
    int pooled, room, exhausted;
    int32_t spare; /* the first free place, whose first link is the next; 0 if there is none */

    Token *nulls; /* of the layer that is being advanced */
    Queue *queue;
    Token *sources; /* the tokens that may open a gap */
    Py_ssize_t source_count;

    int frame; /* the next one to be consumed */
    float needed;
    Shared *shared;
    Stamps *stamps;
    /* (BLOCK, states): the densities at frame t are in the row t % BLOCK, and NaN until `fill` has been called. */
    float *densities;
    ptrdiff_t row_length;
    void (*fill)(void *owner, int state);
    void *owner;
} Layers;

static inline float *densities_at(const Layers *all, unsigned frame) {
    return all->densities + frame % BLOCK * all->row_length;
}

static inline int32_t *active_in(const Layers *all, int layer) { return all->active + (ptrdiff_t)layer * all->tiles; }

static inline int32_t *slots_in(const Layers *all, int layer) { return all->slot + (ptrdiff_t)layer * all->tiles; }

static inline Tokens *tokens_at(const Layers *all, int layer, int i) {
    return all->pool + slots_in(all, layer)[active_in(all, layer)[i]];
}

/* Returns 0, and sets `exhausted`, when memory runs out. */
static inline int grow_pool(Layers *all) {
    Tokens *larger = aligned_alloc(sizeof(Tokens), (2 * (size_t)all->room + 64) * sizeof(Tokens));
    if (!larger) return all->exhausted = 1, 0;
    for (int lane = 0; lane < TILE; lane++) larger->score[lane] = -INFINITY, larger->link[lane] = 0;
    if (all->pool) memcpy(larger, all->pool, (all->pooled + 1) * sizeof(Tokens));
    free(all->pool);
    all->pool = larger, all->room = 2 * all->room + 64;
    return 1;
}

static __attribute__((noinline, unused)) int new_tile(Layers *all, int layer, int number) {
    int place = all->spare;
    if (place) all->spare = all->pool[place].link[0];
    else if (all->pooled + 1 < all->room || grow_pool(all)) place = ++all->pooled;
    else return 0;
    all->pool[place] = all->pool[0];
    active_in(all, layer)[all->count[layer]++] = number;
    return slots_in(all, layer)[number] = place;
}

/* The tile's place in the pool, which may have moved; 0 if memory ran out. */
static inline int open_tile(Layers *all, int layer, int number) {
    int place = slots_in(all, layer)[number];
    return place ? place : new_tile(all, layer, number);
}

/* By a mask, since no branch predictor can tell which of two paths will win. */
static inline void offer(float *kept, int32_t *kept_link, float score, int32_t link) {
    *kept_link ^= (*kept_link ^ link) & -(score > *kept);
    *kept = score > *kept ? score : *kept;
}

static inline void offer_emitting(Layers *all, int layer, unsigned node, float score, int32_t link) {
    int place = open_tile(all, layer, node / TILE);
    if (place) offer(all->pool[place].score + node % TILE, all->pool[place].link + node % TILE, score, link);
}

static inline void offer_null(Layers *all, unsigned node, float score, int32_t link) {
    Token *token = all->nulls + (node - all->emitting);
    if (token->score == -INFINITY) enqueue(all->queue, node - all->emitting);
    offer(&token->score, &token->link, score, link);
}

#endif
