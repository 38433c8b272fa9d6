/* Sums over the ways across a gap, from several sources at once: each has a lane. See gap_links.pyx. */
#ifndef ASRKIT_GAP_LINKS_H
#define ASRKIT_GAP_LINKS_H

#include "band.h"

#define GROUP 32

/* The weight of all the ways from each source of a group to one place, as band.h holds a probability. */
typedef struct {
    float fraction[GROUP], power[GROUP];
} Ways;

/* A weight that extends the ways numbered `before` to those numbered `after`. The first GROUP are the sources' own, and
 * the others are numbered as the hops first reach them. All hops into some ways come before any hop out of them. */
typedef struct {
    float fraction, power;
    int32_t counter; /* where its occupancy is added */
    int32_t before, after;
} Hop;

#endif
