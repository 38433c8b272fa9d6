/* What the Viterbi search keeps beside its tiles. */
#ifndef ASRKIT_VITERBI_H
#define ASRKIT_VITERBI_H

#include "buffers.h"
#include "chains.h"

/* A large graph's active tiles are scattered, so each is fetched this many turns before its own. */
#define AHEAD 6

/* For each of a tile's nodes, the first frame of its state's window of scores when the node last looked. */
typedef struct {
    int32_t since[TILE];
} Windows;

typedef struct {
    int32_t tile;
    uint32_t lanes;
} Lanes;

/* The arcs that leave emitting nodes and that no tile holds. Tile i has those from first[2 * i] to emitting nodes, and
 * those from first[2 * i + 1] to null nodes. The arrays are a TILE longer than the arcs need. */
typedef struct {
    int32_t *first, *lane, *target;
    float *weight;
} Exits;

/* Tokens on their way along exits. There is room for one on each exit, and a TILE more. */
typedef struct {
    int count;
    int32_t *target, *link;
    float *score;
} Moving;

#endif
