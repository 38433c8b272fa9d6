/* Scoring and accumulation for one state of a mixture whose variances grow by each frame's own amount. Compiled once
 * per path. The frames have had their bias means taken off.
 *
 * With z a frame's distance from a mean in the component's own deviations, and u = 1 + widening / variance, a component
 * scores constant - (sum of z^2 / u + log of the product of u) / 2. The sum is kept as one fraction, whose denominator
 * is that product. So a whole `run` of dimensions, as many as cannot overflow, takes one division and one logarithm.
 */
#include "mixture_blocks.h"

#define NEGLIGIBLE 1e-8f /* a share of a frame */

INLINE void PATH(widened_group)(const int group, const float *shape, int dimension, int run, const float *constant,
                                const float *x, const float *widening, ptrdiff_t stride, float *out) {
    for (int g = 0; g < group; g++) AT(out + g * BLOCK) = vfill(constant[g]);
    for (int first = 0; first < dimension; first += run) {
        vec above[3], below[3];
        for (int g = 0; g < group; g++) above[g] = vfill(0), below[g] = vfill(1);
        for (int d = first; d < first + run && d < dimension; d++) {
            vec value = AT(x + d * stride), wider = AT(widening + d * stride);
            for (int g = 0; g < group; g++) {
                const float *own = shape + 3 * (g * dimension + d);
                vec z = value * own[0] - own[1], u = wider * own[2] + 1.0f;
                above[g] = above[g] * u + z * z * below[g];
                below[g] *= u;
            }
        }
        for (int g = 0; g < group; g++) AT(out + g * BLOCK) -= 0.5f * (above[g] / below[g] + vlog(below[g]));
    }
}

/* out (size, BLOCK): the log density of each component. shape is (size, dimension, 3): 1 / deviation, mean / deviation
 * and 1 / variance. Row d of the frames starts at x + d * stride, and likewise of their widening. */
KERNEL_FUNCTION void PATH(widened_components)(const float *shape, int size, int dimension, int run,
                                              const float *constant, const float *x, const float *widening,
                                              ptrdiff_t stride, float *out) {
    for (int v = 0; v < BLOCK; v += LANES) {
        int g = 0;
#define TAKE(group)                                                                                          \
    PATH(widened_group)(group, shape + 3 * g * dimension, dimension, run, constant + g, x + v, widening + v, \
                        stride, out + g * BLOCK + v),                                                        \
        g += group
        while (size - g >= 3) TAKE(3);
        if (size - g == 2) TAKE(2);
        if (size - g == 1) TAKE(1);
#undef TAKE
    }
}

/* out (count): the state's log density; count is a multiple of BLOCK. scratch holds (size, BLOCK) floats. */
KERNEL_FUNCTION void PATH(score_widened)(const float *shape, int size, int dimension, int run, const float *constant,
                                         const float *x, const float *widening, ptrdiff_t stride, int count,
                                         float *scratch, float *out) {
    for (int first = 0; first < count; first += BLOCK) {
        PATH(widened_components)(shape, size, dimension, run, constant, x + first, widening + first, stride, scratch);
        PATH(log_sum)(scratch, size, out + first);
    }
}

INLINE void PATH(add_to)(double *sums, vec values) {
    typedef double twice __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
    *(twice *)sums += __builtin_convertvector(values, twice);
}

/* One frame, whose share in component g is share[g * BLOCK]. With e = x - mean and v = variance + widening, adds
 * share * [e / v, (e / v)^2 - 1 / v] to each component's sums, and those and share / v to the class's. */
INLINE void PATH(add_slopes)(const float *share, int size, int width, const float *x, const float *widening,
                             const float *means, const float *variances, double *components, double *bias) {
    for (int d = 0; d < width; d += LANES) {
        vec slopes = vfill(0), curves = vfill(0), precisions = vfill(0);
        for (ptrdiff_t g = 0; g < size; g++) {
            if (share[g * BLOCK] <= NEGLIGIBLE) continue;
            vec precision = 1.0f / (AT(variances + g * width + d) + AT(widening + d));
            vec ratio = (AT(x + d) - AT(means + g * width + d)) * precision;
            vec slope = share[g * BLOCK] * ratio, curve = share[g * BLOCK] * (ratio * ratio - precision);
            PATH(add_to)(components + 2 * g * width + d, slope);
            PATH(add_to)(components + (2 * g + 1) * width + d, curve);
            slopes += slope, curves += curve, precisions += share[g * BLOCK] * precision;
        }
        PATH(add_to)(bias + d, slopes);
        PATH(add_to)(bias + width + d, curves);
        PATH(add_to)(bias + 2 * width + d, precisions);
    }
}

/* Adds the `count` listed rows of frames to the sums of the state's components (size, 2, width), to their counts, and
 * to those of the frames' classes (classes, 3, width). Rows of frames and of parameters are padded to `width`, a
 * multiple of BLOCK. scratch holds (size + 2 * dimension, BLOCK) floats. */
KERNEL_FUNCTION void PATH(accumulate_widened)(const float *shape, int size, int dimension, int run,
                                              const float *constant, int width, const float *means,
                                              const float *variances, const float *frames, const int32_t *classes,
                                              const float *widenings, const int32_t *frame, const float *occupancy,
                                              int count, float *scratch, double *components, double *counts,
                                              double *biases) {
    float *x = scratch + size * BLOCK, *widening = x + dimension * BLOCK;
    for (int first = 0; first < count; first += BLOCK) {
        int lanes = count - first < BLOCK ? count - first : BLOCK;
        float weight[BLOCK];
        for (int lane = 0; lane < BLOCK; lane++) {
            ptrdiff_t t = frame[lane < lanes ? first + lane : first], k = classes[t];
            weight[lane] = lane < lanes ? occupancy[first + lane] : 0.0f;
            for (int d = 0; d < dimension; d++) {
                x[d * BLOCK + lane] = frames[t * width + d];
                widening[d * BLOCK + lane] = widenings[k * width + d];
            }
        }
        PATH(widened_components)(shape, size, dimension, run, constant, x, widening, BLOCK, scratch);
        PATH(share_out)(scratch, size, weight);
        for (int lane = 0; lane < lanes; lane++) {
            ptrdiff_t t = frame[first + lane], k = classes[t];
            PATH(add_slopes)(scratch + lane, size, width, frames + t * width, widenings + k * width, means, variances,
                             components, biases + 3 * k * width);
            for (int g = 0; g < size; g++)
                if (scratch[g * BLOCK + lane] > NEGLIGIBLE) counts[g] += scratch[g * BLOCK + lane];
        }
    }
}
