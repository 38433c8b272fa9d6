/* Vector types and arithmetic for one path. Included by each_path.h, once per path. */

#ifndef ASRKIT_VECTOR_NAMES
#define ASRKIT_VECTOR_NAMES
#define vec PATH(floats)
#define ivec PATH(ints)
#define dvec PATH(doubles)
#define vfill PATH(vector_fill)
#define vmax PATH(vector_max)
#define vsqrt PATH(vector_sqrt)
#define vexp PATH(vector_exp)
#define vlog PATH(vector_log)
/* The vector that starts at a pointer, which need not be aligned. */
#define AT(pointer) (*(vec *)(pointer))
#endif

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t ivec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef double dvec __attribute__((vector_size(4 * LANES), aligned(8), may_alias));

INLINE vec vfill(float value) { return value - (vec){0}; }

INLINE vec vmax(vec a, vec b) {
#if LANES == 16
    return (vec)_mm512_max_ps(a, b);
#elif LANES == 8
    return (vec)_mm256_max_ps(a, b);
#elif defined(__x86_64__)
    return (vec)_mm_max_ps(a, b);
#else
    ivec larger = a > b;
    return (vec)(((ivec)a & larger) | ((ivec)b & ~larger));
#endif
}

INLINE vec vsqrt(vec x) {
#if LANES == 16
    return (vec)_mm512_sqrt_ps(x);
#elif LANES == 8
    return (vec)_mm256_sqrt_ps(x);
#elif defined(__x86_64__)
    return (vec)_mm_sqrt_ps(x);
#else
    for (int lane = 0; lane < LANES; lane++) x[lane] = sqrtf(x[lane]);
    return x;
#endif
}

/* exp(x) for x <= 0, to a relative 1e-6. It stops at exp(-60), so that products of the result stay clear of the
 * subnormal numbers, which are a hundred times slower. */
INLINE vec vexp(vec x) {
    const float rounder = 12582912.0f; /* 1.5 * 2^23: adding it leaves the nearest integer in the low bits */
    vec power = vmax(x, vfill(-60.0f)) * 1.44269504f;
    vec shifted = power + rounder;
    vec f = power - (shifted - rounder);
    vec p = 1.0f + f * (0.69314720f + f * (0.24022235f + f * (0.05550327f + f * (0.00967077f + f * 0.00134004f))));
    return (vec)((ivec)p + ((ivec)shifted << 23));
}

/* log(x) for a positive, normal x: x = m 2^e with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vec vlog(vec x) {
    const int32_t root_half = 0x3f3504f3;
    ivec bits = (ivec)x - root_half;
    vec exponent = __builtin_convertvector(bits >> 23, vec);
    vec m = (vec)((bits & 0x007fffff) + root_half);
    vec r = (m - 1.0f) / (m + 1.0f), q = r * r;
    return exponent * 0.69314718f + r * (2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7 + q * (2.0f / 9)))));
}
