/* What the Viterbi search keeps beside its tiles. */
#ifndef ASRKIT_VITERBI_H
#define ASRKIT_VITERBI_H

#include "buffers.h"
#include "chains.h"

/* Where a tile's nodes find their states' scores. */
typedef struct {
    int32_t since[TILE]; /* the first frame of the state's window, when this node last looked */
    int32_t place[TILE]; /* of this frame's score, among all the windows */
} Windows;

typedef struct {
    int32_t tile;
    uint32_t lanes;
} Lanes;

/* Arcs that leave emitting nodes and that no tile holds, and the tokens that take them in this frame.
 * Tile i has the arcs first[i]:first[i + 1]. The other arrays have room for all the arcs and a TILE more. */
typedef struct {
    int32_t *first, *lane, *target;
    float *weight;
    int taken;
    int32_t *token_target, *token_link;
    float *token_score;
} Exits;

#endif
