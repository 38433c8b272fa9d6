/* A codebook of Gaussians: each frame's likeliest few, and the sums that re-estimate them. Compiled once per path. */
#include "mixture_blocks.h"

#ifndef SPAN
#define SPAN 64 /* frames that share one reading of the codebook */
#define ROWS 4  /* rows of a whitening matrix that share the loads of x */
#endif
#define WIDE (LANES == 16 ? 4 : 2) /* vectors of frames, as many as the registers allow */

/* out (SPAN / BLOCK, size, BLOCK): log densities, as constant - |A x - b|^2 with A lower triangular. For each ROWS
 * rows, `shape` holds their b and then their columns of A up to the diagonal. x is (dimension, SPAN). */
INLINE void PATH(score_full)(const float *shape, int size, int dimension, const float *constant, const float *x,
                             float *out) {
    for (int g = 0; g < size; g++) {
        const float *start = shape;
        for (int first = 0; first < SPAN; first += WIDE * LANES) {
            vec distance[WIDE] = {0};
            shape = start;
            for (int end = ROWS; end <= dimension; end += ROWS) {
                vec z[ROWS][WIDE];
                for (int r = 0; r < ROWS; r++)
                    for (int v = 0; v < WIDE; v++) z[r][v] = vfill(-shape[r]);
                shape += ROWS;
                for (int d = 0; d < end; d++, shape += ROWS)
                    for (int v = 0; v < WIDE; v++) {
                        vec value = AT(x + d * SPAN + first + v * LANES);
                        for (int r = 0; r < ROWS; r++) z[r][v] += value * shape[r];
                    }
                for (int r = 0; r < ROWS; r++)
                    for (int v = 0; v < WIDE; v++) distance[v] += z[r][v] * z[r][v];
            }
            for (int v = 0; v < WIDE; v++) {
                int t = first + v * LANES;
                AT(out + (t / BLOCK * size + g) * BLOCK + t % BLOCK) = constant[g] - distance[v];
            }
        }
    }
}

/* The `top` best of scores (size, BLOCK), for one vector of frames. Each Gaussian sinks through a sorted list with its
 * number in the low bits of its score, so the selection has no branches. `list` holds (top) vectors. */
INLINE void PATH(select_top)(const float *scores, int size, int top, vec *list, int32_t *index, float *share,
                             ptrdiff_t stride, float *level) {
    const vec lowest = vfill(-1e30f);
    int mask = 1;
    while (mask < size - 1) mask = 2 * mask + 1;
    vec peak = lowest;
    for (int g = 0; g < size; g++) peak = vmax(AT(scores + g * BLOCK), peak);
    for (int n = 0; n < top; n++) list[n] = 2 * lowest;
    for (int g = 0; g < size; g++) {
        ivec key = ((ivec)vmax(AT(scores + g * BLOCK) - peak - 1.0f, lowest) & ~mask) | g;
        for (int n = 0; n < top; n++) {
            ivec held = (ivec)list[n], better = (ivec)vmax((vec)held, (vec)key);
            list[n] = (vec)better;
            key ^= held ^ better;
        }
    }
    for (int n = 0; n < top; n++) {
        ivec chosen = (ivec)list[n] & mask;
        vec score;
        for (int lane = 0; lane < LANES; lane++) score[lane] = scores[chosen[lane] * BLOCK + lane];
        *(ivec *)(index + n * stride) = chosen;
        AT(share + n * stride) = vexp(score - peak);
    }
    AT(level) = peak;
}

/* For the SPAN frames x (dimension, SPAN): Gaussian index[n, t] has the density share[n, t] * exp(level[t]).
 * scratch holds size * SPAN + top * BLOCK floats. */
KERNEL_FUNCTION void PATH(shortlist)(int full, const float *shape, int size, int dimension, const float *constant,
                                     const float *x, int top, float *scratch, int32_t *index, float *share,
                                     ptrdiff_t stride, float *level) {
    if (full) PATH(score_full)(shape, size, dimension, constant, x, scratch);
    for (int first = 0; first < SPAN; first += BLOCK) {
        float *scores = scratch + first * size;
        if (!full) PATH(score_components)(shape, size, dimension, constant, x + first, SPAN, scores);
        for (int v = 0; v < BLOCK; v += LANES)
            PATH(select_top)(scores + v, size, top, (vec *)(scratch + size * SPAN), index + first + v,
                             share + first + v, stride, level + first + v);
    }
}

/* sums (width, width) += the occupancy-weighted outer products of [x, 1] over the `count` listed rows of frames. Only
 * the lower triangle is whole. width is a multiple of 8 above `dimension`; rows holds (8, width) zeros at first. */
KERNEL_FUNCTION void PATH(add_outer_products)(const float *frames, int dimension, const int32_t *frame,
                                              const float *occupancy, int count, double *rows, int width,
                                              double *sums) {
    enum { AT_ONCE = 8 };
    for (int first = 0; first < count; first += AT_ONCE) {
        double weight[AT_ONCE];
        for (int k = 0; k < AT_ONCE; k++) {
            int real = first + k < count;
            const float *x = frames + (ptrdiff_t)frame[real ? first + k : first] * dimension;
            weight[k] = real ? occupancy[first + k] : 0.0;
            for (int d = 0; d < dimension; d++) rows[k * width + d] = x[d];
            rows[k * width + dimension] = 1.0;
        }
        for (int r = 0; r <= dimension; r++) {
            double factor[AT_ONCE];
            for (int k = 0; k < AT_ONCE; k++) factor[k] = weight[k] * rows[k * width + r];
            for (int c = 0; c <= r; c += LANES / 2) {
                dvec total = *(dvec *)(sums + r * width + c);
                for (int k = 0; k < AT_ONCE; k++) total += *(const dvec *)(rows + k * width + c) * factor[k];
                *(dvec *)(sums + r * width + c) = total;
            }
        }
    }
}

#undef WIDE
