/* The steps that Gaussian-mixture kernels share, each over one BLOCK of frames. Compiled once per path.
 *
 * Frames lie along the lanes, so a state may have any number of components and the log-sum-exp over them needs no
 * shuffles. A component's exponent is summed as (x * scale - centre)^2. That takes the same two multiply-adds per
 * dimension as a product with [x * x, x], but does not cancel in float32.
 */

#include "simd/lanes.h"

#define VECTORS (BLOCK / LANES)
/* The running sums that fit in registers. The more there are, the fewer loads and loop ends each one pays for. */
#define SUMS (LANES == 16 ? 20 : LANES == 8 ? 10 : 8)
#define UNROLLED _Pragma("GCC unroll 20")

/* Scores `group` of the `size` components over `blocks` blocks of frames, into out (blocks, size, BLOCK). */
INLINE void PATH(score_patch)(const int group, const int blocks, const float *shape, int size, int dimension,
                              const float *constant, const float *x, ptrdiff_t stride, float *out) {
    const int vectors = blocks * VECTORS;
    vec sum[SUMS];
    UNROLLED for (int k = 0; k < group * vectors; k++) sum[k] = vfill(0);
    for (int d = 0; d < dimension; d++, shape += 2 * size, x += stride)
        UNROLLED for (int g = 0; g < group; g++)
            for (int v = 0; v < vectors; v++) {
                vec z = AT(x + v * LANES) * shape[2 * g] - shape[2 * g + 1];
                sum[g * vectors + v] += z * z;
            }
    UNROLLED for (int g = 0; g < group; g++)
        for (int v = 0; v < vectors; v++)
            AT(out + (v / VECTORS * size + g) * BLOCK + v % VECTORS * LANES) = constant[g] - sum[g * vectors + v];
}

INLINE void PATH(score_group)(const int group, const float *shape, int size, int dimension, const float *constant,
                              const float *x, ptrdiff_t stride, float *out) {
    PATH(score_patch)(group, 1, shape, size, dimension, constant, x, stride, out);
}

/* Covers a state's components with few patches, of sizes for which there is code. */
INLINE void PATH(score_blocks)(const int blocks, const float *shape, int size, int dimension, const float *constant,
                               const float *x, ptrdiff_t stride, float *out) {
    for (int g = 0; g < size;) {
        int left = size - g;
/* A patch that left one component over would leave it to wait on the latency of its own sum. */
#define TAKE(group)                                                                                                  \
    if (group * blocks * VECTORS <= SUMS && left >= group && (left != group + 1 || group <= 2)) {                    \
        PATH(score_patch)(group, blocks, shape + 2 * g, size, dimension, constant + g, x, stride, out + g * BLOCK); \
        g += group;                                                                                                  \
        continue;                                                                                                    \
    }
        TAKE(20) TAKE(16) TAKE(12) TAKE(10) TAKE(8) TAKE(6) TAKE(5) TAKE(4) TAKE(3) TAKE(2) TAKE(1)
#undef TAKE
    }
}

/* out (size, BLOCK): the log density of each of a state's components. shape is (dimension, size, 2) scales and
 * centres; row d of the frames starts at x + d * stride. */
KERNEL_FUNCTION void PATH(score_components)(const float *shape, int size, int dimension, const float *constant,
                                            const float *x, ptrdiff_t stride, float *out) {
    PATH(score_blocks)(1, shape, size, dimension, constant, x, stride, out);
}

/* columns (dimension, BLOCK), whose rows start `stride` apart: the transpose of BLOCK frames. */
KERNEL_FUNCTION void PATH(transpose)(const float *const *frames, int dimension, float *columns, ptrdiff_t stride) {
#if defined(__x86_64__)
    if (dimension >= 4) {
        for (int next = 0; next < dimension; next += 4) {
            int d = next + 4 <= dimension ? next : dimension - 4;
            for (int lane = 0; lane < BLOCK; lane += 4) {
                __m128 square[4];
                for (int k = 0; k < 4; k++) square[k] = _mm_loadu_ps(frames[lane + k] + d);
                _MM_TRANSPOSE4_PS(square[0], square[1], square[2], square[3]);
                for (int k = 0; k < 4; k++) _mm_storeu_ps(columns + (d + k) * stride + lane, square[k]);
            }
        }
        return;
    }
#endif
    for (int d = 0; d < dimension; d++)
        for (int lane = 0; lane < BLOCK; lane++) columns[d * stride + lane] = frames[lane][d];
}

/* Replaces one vector of frames of scores (size, BLOCK) by exp(score - peak), and returns their sum. */
INLINE vec PATH(exponentiate)(float *scores, int size, vec *peak) {
    vec top = AT(scores), other = AT(scores + (size - 1) * BLOCK), total = vfill(0);
    for (int g = 1; g < size - 1; g += 2) /* two maxima, so that each waits less for the one before */
        top = vmax(top, AT(scores + g * BLOCK)), other = vmax(other, AT(scores + (g + 1) * BLOCK));
    top = vmax(top, other);
    for (int g = 0; g < size; g++) total += AT(scores + g * BLOCK) = vexp(AT(scores + g * BLOCK) - top);
    *peak = top;
    return total;
}

/* out (BLOCK): the log of the sum of the exponentials of scores (size, BLOCK), which are overwritten. */
INLINE void PATH(log_sum)(float *scores, int size, float *out) {
    for (int v = 0; v < BLOCK; v += LANES) {
        vec peak = AT(scores + v);
        if (size > 1) {
            vec total = PATH(exponentiate)(scores + v, size, &peak);
            peak += vlog(total);
        }
        AT(out + v) = peak;
    }
}

/* Turns scores (size, BLOCK) into each component's share of its frame's occupancy (BLOCK). */
INLINE void PATH(share_out)(float *scores, int size, const float *occupancy) {
    for (int v = 0; v < BLOCK; v += LANES) {
        vec peak, scale = AT(occupancy + v) / PATH(exponentiate)(scores + v, size, &peak);
        for (int g = 0; g < size; g++) AT(scores + g * BLOCK + v) *= scale;
    }
}

/* sums (count vectors) += share[lane] * the row of each lane that has a bit in `lanes`. */
INLINE void PATH(add_columns)(const int count, unsigned lanes, const float *share, const double *rows, int width,
                              double *sums) {
    dvec tile[10];
    UNROLLED for (int k = 0; k < count; k++) tile[k] = ((dvec *)sums)[k];
    do {
        int lane = __builtin_ctz(lanes);
        const dvec *row = (const dvec *)(rows + lane * width);
        double weight = share[lane];
        UNROLLED for (int k = 0; k < count; k++) tile[k] += row[k] * weight;
    } while (lanes &= lanes - 1);
    UNROLLED for (int k = 0; k < count; k++) ((dvec *)sums)[k] = tile[k];
}

/* sums (width) += share (BLOCK) @ rows (BLOCK, width), skipping negligible shares. width is a multiple of 40. */
INLINE void PATH(add_rows)(const float *share, const double *rows, int width, double *sums) {
    unsigned lanes = 0;
    for (int v = 0; v < BLOCK; v += LANES) lanes |= PATH(reaching)(AT(share + v), vfill(1e-8f)) << v;
    if (!lanes) return;
    int column = 0;
    for (; column + 5 * LANES <= width; column += 5 * LANES)
        PATH(add_columns)(10, lanes, share, rows + column, width, sums + column);
    if (LANES == 16 && column < width) PATH(add_columns)(5, lanes, share, rows + column, width, sums + column);
}

#undef VECTORS
#undef SUMS
#undef UNROLLED
