/* Scoring and accumulation for one state of a diagonal Gaussian mixture. Compiled once per path. */
#include "mixture_blocks.h"

/* out (count): the state's log density; count is a multiple of BLOCK. scratch holds (size, BLOCK) floats. */
KERNEL_FUNCTION void PATH(score_state)(const float *shape, int size, int dimension, const float *constant,
                                       const float *x, ptrdiff_t stride, int count, float *scratch, float *out) {
    for (int first = 0; first < count; first += BLOCK) {
#if LANES >= 8
        /* Aurora's size. As two and then one, too few sums would be running to hide the latency of each. */
        if (size == 3)
            PATH(score_group)(3, shape, 3, dimension, constant, x + first, stride, scratch);
        else
#endif
            PATH(score_components)(shape, size, dimension, constant, x + first, stride, scratch);
        PATH(log_sum)(scratch, size, out + first);
    }
}

/* out (count): the number, from `base`, of each frame's likeliest component. scratch holds (size, BLOCK) floats. */
KERNEL_FUNCTION void PATH(likeliest_components)(const float *shape, int size, int dimension, const float *constant,
                                                const float *x, ptrdiff_t stride, int count, int base, float *scratch,
                                                int32_t *out) {
    for (int first = 0; first < count; first += BLOCK) {
        int32_t winners[BLOCK];
        PATH(score_components)(shape, size, dimension, constant, x + first, stride, scratch);
        for (int v = 0; v < BLOCK; v += LANES) {
            vec top = AT(scratch + v);
            ivec winner = {0};
            for (int g = 1; g < size; g++) {
                ivec better = AT(scratch + g * BLOCK + v) > top;
                winner = (better & g) | (~better & winner);
                top = vmax(top, AT(scratch + g * BLOCK + v));
            }
            *(ivec *)(winners + v) = winner + base;
        }
        memcpy(out + first, winners, (count - first < BLOCK ? count - first : BLOCK) * sizeof(int32_t));
    }
}

/* moments (size, width) += occupancy-weighted [x, x * x, 1] over the `count` listed rows of frames.
 * scratch holds (size + dimension, BLOCK) floats; rows holds (BLOCK, width) doubles and starts at zero. */
KERNEL_FUNCTION void PATH(accumulate_state)(const float *shape, int size, int dimension, const float *constant,
                                            const float *frames, const int32_t *frame, const float *occupancy,
                                            int count, float *scratch, double *rows, int width, double *moments) {
    float *columns = scratch + size * BLOCK;
    for (int first = 0; first < count; first += BLOCK) {
        float weight[BLOCK];
        for (int lane = 0; lane < BLOCK; lane++) {
            int real = first + lane < count;
            const float *restrict x = frames + (ptrdiff_t)frame[real ? first + lane : first] * dimension;
            double *restrict row = rows + lane * width;
            weight[lane] = real ? occupancy[first + lane] : 0.0f;
            for (int d = 0; d < dimension; d++) {
                row[d] = x[d];
                row[dimension + d] = (double)x[d] * x[d];
            }
            row[2 * dimension] = 1.0;
            if (size > 1)
                for (int d = 0; d < dimension; d++) columns[d * BLOCK + lane] = x[d];
        }
        if (size == 1) {
            PATH(add_rows)(weight, rows, width, moments);
            continue;
        }
        PATH(score_components)(shape, size, dimension, constant, columns, BLOCK, scratch);
        PATH(share_out)(scratch, size, weight);
        for (int g = 0; g < size; g++) PATH(add_rows)(scratch + g * BLOCK, rows, width, moments + (ptrdiff_t)g * width);
    }
}
