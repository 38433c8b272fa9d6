/* The forward pass over places in a row, of which the beam leaves a band alive in each frame.
 *
 * A probability is held as two floats, fraction * 2^power. That has the range of a logarithm, so any beam will do, yet
 * a sum needs neither exp nor log.
 */
#ifndef ASRKIT_BAND_H
#define ASRKIT_BAND_H

#include "buffers.h"
#include "simd/paths.h"

/* The power of a probability of zero. */
#define DEAD (10 * LOWEST_SCORE)
#define WIDEST_TILE 16

/* A row has these planes of `width` floats: alpha, scaled so that the frame's best power is 0, and the sum that came in
 * from the row before, on that row's scale. */
enum { ALPHA_FRACTION, ALPHA_POWER, IN_FRACTION, IN_POWER, PLANES };

/* The places first to first + width after some number of frames. Its planes start at cells[at]. */
typedef struct {
    Py_ssize_t at;
    int32_t first, width;
} Row;

/* A tile is a vector's worth of places. The links into it lie on diagonals: those of one have the same `offset` from
 * their target to their source. */
typedef struct {
    int size;
    int32_t *diagonals;      /* (tiles + 1): where each tile's begin */
    int32_t *offset;         /* (diagonals) */
    float *weights;          /* (diagonals, 2, lanes): fractions and powers */
    int32_t *behind, *ahead; /* bounds on where the places from this one on lead, and those up to this one */
    float *fraction, *power; /* the latest alpha of every place, with a tile's margin at either end */
    float *scores;           /* (tiles, BLOCK, lanes): a frame's scores are at its number modulo BLOCK */
    int32_t *until;          /* the first frame for which a place has no score yet */
    void (*fetch)(void *owner, int place, int frame); /* brings a place's scores up to date */
    void *owner;
    Row *rows; /* (frames + 2): the start, each frame, and the step to the final place */
    float *cells;
    Py_ssize_t cell_room;
} Band;

/* 2^power, for a whole number from -126 to 127. */
static inline float power_of_two(float power) {
    int32_t bits = ((int32_t)power + 127) << 23;
    memcpy(&power, &bits, sizeof bits);
    return power;
}

#endif
