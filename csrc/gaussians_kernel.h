/* Scoring and accumulation for one state of a diagonal Gaussian mixture. Compiled once per path. */
#include "mixture_blocks.h"

/* out (count): the state's log density; count is a multiple of BLOCK. scratch holds (2, size, BLOCK) floats. */
KERNEL_FUNCTION void PATH(score_state)(const float *shape, int size, int dimension, const float *constant,
                                       const float *x, ptrdiff_t stride, int count, float *scratch, float *out) {
    int first = 0;
    /* Where there are registers for it, two blocks share the loads of the parameters. */
    for (; LANES == 16 && first + 2 * BLOCK <= count; first += 2 * BLOCK) {
        PATH(score_blocks)(2, shape, size, dimension, constant, x + first, stride, scratch);
        for (int block = 0; block < 2; block++)
            PATH(log_sum)(scratch + block * size * BLOCK, size, out + first + block * BLOCK);
    }
    for (; first < count; first += BLOCK) {
        PATH(score_components)(shape, size, dimension, constant, x + first, stride, scratch);
        PATH(log_sum)(scratch, size, out + first);
    }
}

/* out (count): the number, from `base`, of each frame's likeliest component; count is at most BLOCK. scratch holds
 * (size, BLOCK) floats. */
KERNEL_FUNCTION void PATH(likeliest_components)(const float *shape, int size, int dimension, const float *constant,
                                                const float *x, ptrdiff_t stride, int count, int base, float *scratch,
                                                int32_t *out) {
    int32_t winners[BLOCK];
    PATH(score_components)(shape, size, dimension, constant, x, stride, scratch);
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
    memcpy(out, winners, count * sizeof(int32_t));
}

/* row: [x, x * x, 1]. */
INLINE void PATH(expand)(const float *restrict x, int dimension, double *restrict row) {
    enum { HALF = LANES / 2 };
    row[2 * dimension] = 1.0;
    if (dimension < HALF) {
        for (int d = 0; d < dimension; d++) row[d] = x[d], row[dimension + d] = (double)x[d] * x[d];
        return;
    }
    for (int next = 0; next < dimension; next += HALF) {
        int d = next + HALF <= dimension ? next : dimension - HALF;
#if LANES == 16
        dvec value = (dvec)_mm512_cvtps_pd(_mm256_loadu_ps(x + d));
#elif LANES == 8
        dvec value = (dvec)_mm256_cvtps_pd(_mm_loadu_ps(x + d));
#else
        dvec value = {x[d], x[d + 1]};
#endif
        *(dvec *)(row + d) = value, *(dvec *)(row + dimension + d) = value * value;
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
        const float *x[BLOCK];
#pragma GCC unroll 1
        for (int lane = 0; lane < BLOCK; lane++) {
            int real = first + lane < count;
            x[lane] = frames + (ptrdiff_t)frame[real ? first + lane : first] * dimension;
            weight[lane] = real ? occupancy[first + lane] : 0.0f;
            if (real) PATH(expand)(x[lane], dimension, rows + lane * width);
            /* A state's frames are scattered over a batch that is larger than the nearer caches. */
            if (first + BLOCK + lane < count)
                for (int d = 0; d < dimension; d += 16)
                    __builtin_prefetch(frames + (ptrdiff_t)frame[first + BLOCK + lane] * dimension + d);
        }
        if (size > 1) {
            PATH(transpose)(x, dimension, columns, BLOCK);
            PATH(score_components)(shape, size, dimension, constant, columns, BLOCK, scratch);
            PATH(share_out)(scratch, size, weight);
        }
        const float *shares = size > 1 ? scratch : weight;
        for (int g = 0; g < size; g++) PATH(add_rows)(shares + g * BLOCK, rows, width, moments + (ptrdiff_t)g * width);
    }
}
