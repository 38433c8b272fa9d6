/* The steps that Gaussian-mixture kernels share, each over one BLOCK of frames. Compiled once per path.
 *
 * Frames lie along the lanes, so a state may have any number of components and the log-sum-exp over them needs no
 * shuffles. A component's exponent is summed as (x * scale - centre)^2. That takes the same two multiply-adds per
 * dimension as a product with [x * x, x], but does not cancel in float32.
 */

#define VECTORS (BLOCK / LANES)
#define GROUP (LANES / 2) /* components that share the loads of x; always eight running sums */

INLINE void PATH(score_group)(const int group, const float *shape, int size, int dimension, const float *constant,
                              const float *x, ptrdiff_t stride, float *out) {
    vec sum[GROUP][VECTORS];
    for (int g = 0; g < group; g++)
        for (int v = 0; v < VECTORS; v++) sum[g][v] = vfill(0);
    for (int d = 0; d < dimension; d++, shape += 2 * size, x += stride)
        for (int v = 0; v < VECTORS; v++) {
            vec value = AT(x + v * LANES);
            for (int g = 0; g < group; g++) {
                vec z = value * shape[2 * g] - shape[2 * g + 1];
                sum[g][v] += z * z;
            }
        }
    for (int g = 0; g < group; g++)
        for (int v = 0; v < VECTORS; v++) AT(out + g * BLOCK + v * LANES) = constant[g] - sum[g][v];
}

/* out (size, BLOCK): the log density of each of a state's components. shape is (dimension, size, 2) scales and
 * centres; row d of the frames starts at x + d * stride. */
INLINE void PATH(score_components)(const float *shape, int size, int dimension, const float *constant, const float *x,
                                   ptrdiff_t stride, float *out) {
    int g = 0;
#define TAKE(group) \
    PATH(score_group)(group, shape + 2 * g, size, dimension, constant + g, x, stride, out + g * BLOCK), g += group
    while (size - g >= GROUP) TAKE(GROUP);
#if GROUP > 4
    if (size - g >= 4) TAKE(4);
#endif
#if GROUP > 2
    if (size - g >= 2) TAKE(2);
#endif
    if (size - g >= 1) TAKE(1);
#undef TAKE
}

/* Replaces one vector of frames of scores (size, BLOCK) by exp(score - peak), and returns their sum. */
INLINE vec PATH(exponentiate)(float *scores, int size, vec *peak) {
    vec top = AT(scores), total = vfill(0);
    for (int g = 1; g < size; g++) top = vmax(top, AT(scores + g * BLOCK));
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

/* sums (width) += share (BLOCK) @ rows (BLOCK, width), skipping negligible shares. width is a multiple of 40. */
INLINE void PATH(add_rows)(const float *share, const double *rows, int width, double *sums) {
    enum { TILE = 5 };
    int lanes[BLOCK], count = 0;
    for (int lane = 0; lane < BLOCK; lane++) {
        lanes[count] = lane;
        count += share[lane] > 1e-8f;
    }
    if (!count) return;
    for (int column = 0; column < width; column += TILE * LANES / 2) {
        dvec *target = (dvec *)(sums + column), tile[TILE];
        for (int k = 0; k < TILE; k++) tile[k] = target[k];
        for (int i = 0; i < count; i++) {
            const dvec *row = (const dvec *)(rows + lanes[i] * width + column);
            double weight = share[lanes[i]];
            for (int k = 0; k < TILE; k++) tile[k] += row[k] * weight;
        }
        for (int k = 0; k < TILE; k++) target[k] = tile[k];
    }
}

#undef VECTORS
#undef GROUP
