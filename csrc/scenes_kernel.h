/* Scoring for one state of a synchronous HMM, whose scenes share the state's Gaussians. Compiled once per path. */
#include "mixture_blocks.h"

/* For one vector of frames, the rows `row` of out get the log of the sum of the exponentials under their weights. */
INLINE void PATH(weigh)(const int group, const float *exponentials, int size, vec peak, const float *weights,
                        const int32_t *scenes, const int32_t *row, float *out) {
    vec sum[4];
    const float *weight[4];
    for (int i = 0; i < group; i++) sum[i] = vfill(0), weight[i] = weights + (ptrdiff_t)scenes[row[i]] * size;
    for (int g = 0; g < size; g++)
        for (int i = 0; i < group; i++) sum[i] += AT(exponentials + g * BLOCK) * weight[i][g];
    for (int i = 0; i < group; i++) AT(out + row[i] * BLOCK) = peak + vlog(sum[i]);
}

/* out (count, BLOCK): the state's log density in each of the listed scenes, whose weights are rows of `weights`.
 *
 * `scratch` (size, BLOCK) brings the components' log densities. They are exponentiated once, and scenes with the same
 * `substate` are weighed once; it is null if none are tied. Both `distinct` and `where` hold an integer per scene. */
KERNEL_FUNCTION void PATH(weigh_substates)(float *scratch, int size, const float *weights, const int32_t *substate,
                                           const int32_t *scenes, int count, int32_t *distinct, int32_t *where,
                                           float *out) {
    int found = 0;
    if (substate)
        for (int i = count - 1; i >= 0; i--) where[substate[scenes[i]]] = i;
    for (int i = 0; i < count; i++) {
        distinct[found] = i;
        found += !substate || where[substate[scenes[i]]] == i;
    }
    for (int v = 0; v < BLOCK; v += LANES) {
        vec peak;
        int i = 0;
        PATH(exponentiate)(scratch + v, size, &peak);
#define TAKE(group) PATH(weigh)(group, scratch + v, size, peak, weights, scenes, distinct + i, out + v), i += group
        while (found - i >= 4) TAKE(4);
        if (found - i >= 2) TAKE(2);
        if (found - i >= 1) TAKE(1);
#undef TAKE
        if (found < count)
            for (i = 0; i < count; i++) AT(out + i * BLOCK + v) = AT(out + where[substate[scenes[i]]] * BLOCK + v);
    }
}
