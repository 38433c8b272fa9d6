/* Scoring and accumulation for one state of a mixture of conditional Gaussians. Compiled once per path.
 *
 * Frames lie along the lanes, so the frames at a lag are the same memory read from another offset. The regression
 * matrix is kept as diagonal blocks of `span` columns: 1 for a diagonal matrix, the dimension for a full one.
 */
#include "mixture_blocks.h"

#ifndef ASRKIT_INTERFRAME_STATE
#define ASRKIT_INTERFRAME_STATE
typedef struct {
    int lags, dimension, span;
    const float *shape;         /* (lags, 2 + span, dimension): scale, centre, and the slopes, all scaled */
    const float *constant;      /* (lags): log weight and log normaliser */
    const float *edge_shape;    /* (dimension, 2): scale and centre of the Gaussian that has no condition */
    const float *edge_constant; /* (lags): each lag's log weight, and that Gaussian's log normaliser */
} State;

/* Row d of the frames starts at x + d * stride, and that of the frames at lag n a further shift[n] on. A lane of
 * present + n * stride has all its bits set if that frame is in the same utterance, and none if not. */
typedef struct {
    const float *x;
    const ptrdiff_t *shift;
    const int32_t *present;
    ptrdiff_t stride;
} Columns;
#endif

/* The sum of the squared, scaled residuals of `rows` dimensions from d on, which depend on the same values of z. */
INLINE vec PATH(squared_residuals)(const int rows, const float *shape, ptrdiff_t dimension, ptrdiff_t span, ptrdiff_t d,
                                   const float *x, const float *z, ptrdiff_t stride) {
    const float *slope = shape + 2 * dimension + d;
    /* Full matrices outgrow the caches, so the next one is fetched meanwhile. */
    uintptr_t next = (uintptr_t)shape + (2 + span) * (dimension + d) * sizeof(float);
    vec residual[13], sum = vfill(0);
#pragma GCC unroll 13
    for (int r = 0; r < rows; r++) residual[r] = AT(x + (d + r) * stride) * shape[d + r] - shape[dimension + d + r];
    for (ptrdiff_t k = 0; k < span; k++, slope += dimension, z += stride) {
        if (rows > 1) __builtin_prefetch((const void *)(next + k * rows * sizeof(float)));
        for (int r = 0; r < rows; r++) residual[r] -= AT(z) * slope[r];
    }
    for (int r = 0; r < rows; r++) sum += residual[r] * residual[r];
    return sum;
}

/* The negated exponent of equation 9. Independent sums hide the latency of the multiply-adds. */
INLINE vec PATH(distance)(const float *shape, ptrdiff_t dimension, ptrdiff_t span, const float *x, const float *z,
                          ptrdiff_t stride) {
    vec sum = vfill(0), other = vfill(0);
    ptrdiff_t d = 0;
#define ROWS(rows, span, from) PATH(squared_residuals)(rows, shape, dimension, span, d, x, z + (from) * stride, stride)
    if (span == 1) {
        while (d + 2 <= dimension) {
            sum += ROWS(1, 1, d), d++;
            other += ROWS(1, 1, d), d++;
        }
        if (d < dimension) sum += ROWS(1, 1, d);
        return sum + other;
    }
    /* Cepstra come in thirteens, and as many sums just fit the registers of every path. */
    for (; d + 13 <= dimension; d += 13) sum += ROWS(13, span, 0);
    if (d + 8 <= dimension) sum += ROWS(8, span, 0), d += 8;
    if (d + 4 <= dimension) sum += ROWS(4, span, 0), d += 4;
    if (d + 2 <= dimension) sum += ROWS(2, span, 0), d += 2;
    if (d < dimension) sum += ROWS(1, span, 0);
#undef ROWS
    return sum;
}

/* out (lags, BLOCK): the weighted log density of each component, for the BLOCK frames from `first`. */
INLINE void PATH(score_lags)(const State *state, const Columns *columns, int first, float *out) {
    int dimension = state->dimension, span = state->span, all_present = -1;
    ptrdiff_t stride = columns->stride;
    const float *x = columns->x + first;
    for (int n = 0; n < state->lags; n++) {
        const float *shape = state->shape + (ptrdiff_t)n * dimension * (2 + span), *z = x + columns->shift[n];
        for (int v = 0; v < BLOCK; v += LANES)
            AT(out + n * BLOCK + v) = state->constant[n] - PATH(distance)(shape, dimension, span, x + v, z + v, stride);
        for (int lane = 0; lane < BLOCK; lane++) all_present &= columns->present[n * stride + first + lane];
    }
    if (all_present) return;
    float edge[BLOCK], zero = 0;
    PATH(score_group)(1, state->edge_shape, 1, dimension, &zero, x, stride, edge);
    for (int n = 0; n < state->lags; n++)
        for (int v = 0; v < BLOCK; v += LANES) {
            ivec present = *(const ivec *)(columns->present + n * stride + first + v);
            ivec conditional = (ivec)AT(out + n * BLOCK + v), plain = (ivec)(AT(edge + v) + state->edge_constant[n]);
            AT(out + n * BLOCK + v) = (vec)((conditional & present) | (plain & ~present));
        }
}

/* out (count): the state's log density; count is a multiple of BLOCK. scratch holds (lags, BLOCK) floats. */
KERNEL_FUNCTION void PATH(score_state)(const State *state, const Columns *columns, int first, int count,
                                       float *scratch, float *out) {
    for (int done = 0; done < count; done += BLOCK) {
        PATH(score_lags)(state, columns, first + done, scratch);
        PATH(log_sum)(scratch, state->lags, out + done);
    }
}

/* sums (width) += weight (4) @ rows (4, width), where a row starts `stride` values after the one before. */
INLINE void PATH(add_four)(const double *weight, const double *restrict rows, int stride, int width,
                           double *restrict sums) {
    double a = weight[0], b = weight[1], c = weight[2], d = weight[3];
    int k = 0;
#define ROW(i) (*(const dvec *)(rows + i * stride + k))
    for (; k + LANES / 2 <= width; k += LANES / 2)
        *(dvec *)(sums + k) += a * ROW(0) + b * ROW(1) + c * ROW(2) + d * ROW(3);
#undef ROW
    for (; k < width; k++)
        sums[k] += a * rows[k] + b * rows[stride + k] + c * rows[2 * stride + k] + d * rows[3 * stride + k];
}

/* sums (3 + 2 * span, dimension) += the weighted [x, z, x * x, then x * z[k] and z * z[k] for each k of the span] of
 * four frames x, whose z lie `shift` values on. Four at once quarter the traffic to the sums. rows holds
 * (4, 5, dimension) doubles. */
INLINE void PATH(add_pairs)(const double *weight, const float *const *frames, ptrdiff_t shift, int dimension, int span,
                            double *rows, double *sums) {
    int stride = 5 * dimension;
    for (int i = 0; i < 4; i++) {
        const float *restrict x = frames[i], *restrict z = x + shift;
        double *restrict row = rows + i * stride;
        for (int d = 0; d < dimension; d++) {
            row[d] = x[d];
            row[dimension + d] = z[d];
            row[2 * dimension + d] = (double)x[d] * x[d];
        }
        if (span == 1)
            for (int d = 0; d < dimension; d++) {
                row[3 * dimension + d] = (double)x[d] * z[d];
                row[4 * dimension + d] = (double)z[d] * z[d];
            }
    }
    PATH(add_four)(weight, rows, stride, span == 1 ? stride : 3 * dimension, sums);
    for (int k = 0; span > 1 && k < span; k++) {
        double scaled[4];
        for (int i = 0; i < 4; i++) scaled[i] = weight[i] * rows[i * stride + dimension + k];
        PATH(add_four)(scaled, rows, stride, 2 * dimension, sums + (3 + 2 * k) * dimension);
    }
}

/* shares (count, lags): each component's part of the occupancy of the `count` listed frames. A state's frames come in
 * runs, so each is scored in place with its neighbours. scratch holds (lags, BLOCK) floats. */
KERNEL_FUNCTION void PATH(share_state)(const State *state, const Columns *columns, const int32_t *frame,
                                       const float *occupancy, int count, float *scratch, float *shares) {
    float ones[BLOCK];
    for (int lane = 0; lane < BLOCK; lane++) ones[lane] = 1;
    for (int i = 0, block = -1; i < count; i++) {
        if (frame[i] / BLOCK != block) {
            block = frame[i] / BLOCK;
            PATH(score_lags)(state, columns, block * BLOCK, scratch);
            PATH(share_out)(scratch, state->lags, ones);
        }
        for (int n = 0; n < state->lags; n++) *shares++ = occupancy[i] * scratch[n * BLOCK + frame[i] % BLOCK];
    }
}

/* Adds the listed rows of frames to a state's sums. counts (lags, 2) takes each component's share, and the part of it
 * that had a frame at the lag; pairs (lags, 3 + 2 * span, dimension) takes the moments of that part; plain
 * (2, dimension) takes [x, x * x] of every frame. rows is for add_pairs. */
KERNEL_FUNCTION void PATH(accumulate_state)(const State *state, const Columns *columns, const float *frames,
                                            const int32_t *frame, const float *occupancy, const float *shares,
                                            int count, double *rows, double *counts, double *pairs,
                                            double *restrict plain) {
    int dimension = state->dimension, span = state->span;
    for (int i = 0; i < count; i++) {
        const float *restrict x = frames + (ptrdiff_t)frame[i] * dimension;
        for (int d = 0; d < dimension; d++) {
            plain[d] += (double)occupancy[i] * x[d];
            plain[dimension + d] += (double)occupancy[i] * x[d] * x[d];
        }
    }
    for (int n = 0; n < state->lags; n++, counts += 2, pairs += (ptrdiff_t)(3 + 2 * span) * dimension) {
        const float *x[4];
        double weight[4];
        int held = 0;
        for (int i = 0; i < count; i++) {
            double share = shares[(ptrdiff_t)i * state->lags + n];
            counts[0] += share;
            if (fabs(share) > 1e-6 && columns->present[n * columns->stride + frame[i]]) {
                counts[1] += weight[held] = share;
                x[held++] = frames + (ptrdiff_t)frame[i] * dimension;
            }
            if (held == 4 || (held && i == count - 1)) {
                for (; held < 4; held++) weight[held] = 0, x[held] = x[0];
                PATH(add_pairs)(weight, x, columns->shift[n] * dimension, dimension, span, rows, pairs);
                held = 0;
            }
        }
    }
}
