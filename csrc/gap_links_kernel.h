/* The sums of gap_links.h. Compiled once per path. */
#include "simd/lanes.h"

#define SMALLEST_POWER (-60)
#define SMALLEST_COUNT 1e-18f /* with SMALLEST_POWER, this keeps products clear of the subnormal numbers */

/* 2^power, for whole numbers up to 0. */
INLINE vec PATH(scale_of)(vec power) {
    return (vec)((__builtin_convertvector(vmax(power, vfill(SMALLEST_POWER)), ivec) + 127) << 23);
}

INLINE float PATH(sum_of_lanes)(vec x) {
#if LANES == 16
    return _mm512_reduce_add_ps(x);
#else
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) x[lane] += x[lane + half];
    return x[0];
#endif
}

KERNEL_FUNCTION void PATH(sum_ways)(const Hop *hops, Py_ssize_t count, Ways *ways) {
    for (int source = 0; source < GROUP; source++)
        for (int lane = 0; lane < GROUP; lane++)
            ways[source].fraction[lane] = 1, ways[source].power[lane] = lane == source ? 0 : DEAD;
    for (Py_ssize_t h = 0, reached = GROUP; h < count; h++) {
        const Hop hop = hops[h];
        const Ways *before = ways + hop.before;
        Ways *after = ways + hop.after;
        const int again = hop.after < reached;
        reached += !again;
        for (int i = 0; i < GROUP; i += LANES) {
            vec fraction = AT(before->fraction + i) * hop.fraction, power = AT(before->power + i) + hop.power;
            if (again) {
                const vec old = AT(after->power + i), top = vmax(power, old);
                fraction = fraction * PATH(scale_of)(power - top) + AT(after->fraction + i) * PATH(scale_of)(old - top);
                power = top;
            }
            AT(after->fraction + i) = (vec)(((ivec)fraction & 0x007fffff) | 0x3f800000);
            AT(after->power + i) = power + __builtin_convertvector(((ivec)fraction >> 23) - 127, vec);
        }
    }
}

/* Shares the occupancy of some ways, (ways, GROUP), among the hops that they are made of, and adds it to their
 * counters. `occupied` marks the ways that have any. */
KERNEL_FUNCTION void PATH(share_ways)(const Hop *hops, Py_ssize_t count, const Ways *ways, float *occupancy,
                                      unsigned char *occupied, double *counts) {
    for (Py_ssize_t h = count - 1; h >= 0; h--) {
        const Hop hop = hops[h];
        if (!occupied[hop.after]) continue;
        const Ways *before = ways + hop.before, *after = ways + hop.after;
        vec flows = vfill(0);
        for (int i = 0; i < GROUP; i += LANES) {
            const vec power = AT(before->power + i) + hop.power - AT(after->power + i);
            vec flow = AT(occupancy + (ptrdiff_t)hop.after * GROUP + i) * PATH(scale_of)(power);
            flow *= AT(before->fraction + i) * hop.fraction / AT(after->fraction + i);
            flow = PATH(where_reaching)(power, vfill(SMALLEST_POWER), flow, vfill(0));
            flow = PATH(where_reaching)(flow, vfill(SMALLEST_COUNT), flow, vfill(0));
            AT(occupancy + (ptrdiff_t)hop.before * GROUP + i) += flow;
            flows += flow;
        }
        const float flow = PATH(sum_of_lanes)(flows);
        counts[hop.counter] += flow;
        occupied[hop.before] |= flow > 0;
    }
}

#undef SMALLEST_POWER
#undef SMALLEST_COUNT
