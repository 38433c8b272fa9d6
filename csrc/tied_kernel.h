/* One state's mixture of components that all states share. Compiled once per path. */

INLINE vec PATH(gather)(const float *table, const int32_t *index) {
#if LANES == 16
    return (vec)_mm512_i32gather_ps(_mm512_loadu_si512(index), table, 4);
#elif LANES == 8
    return (vec)_mm256_i32gather_ps(table, _mm256_loadu_si256((const __m256i *)index), 4);
#else
    return (vec){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#endif
}

#if LANES == 16
#define HELD 8 /* pairs of vectors */

/* The sum over n of weights[index[n]] * share[n], for a state whose weights all fit in registers.
 * Permuting those is faster than gathering from memory. */
INLINE vec PATH(sum_held)(const int pairs, const float *weights, int size, const int32_t *index, const float *share,
                          int listed, ptrdiff_t stride, vec total) {
    __m512 table[2 * HELD];
#pragma GCC unroll 16
    for (int k = 0; k < 2 * pairs; k++) {
        int left = size - k * LANES;
        if (left <= 0) table[k] = _mm512_setzero_ps();
        else table[k] = _mm512_maskz_loadu_ps(left < LANES ? (1 << left) - 1 : -1, weights + k * LANES);
    }
    for (int n = 0; n < listed; n++, index += stride, share += stride) {
        __m512i chosen = _mm512_loadu_si512(index);
        __m512 found[HELD];
#pragma GCC unroll 8
        for (int k = 0; k < pairs; k++) found[k] = _mm512_permutex2var_ps(table[2 * k], chosen, table[2 * k + 1]);
#pragma GCC unroll 3
        for (int step = 1; step < pairs; step *= 2) {
            __mmask16 upper = _mm512_test_epi32_mask(chosen, _mm512_set1_epi32(2 * LANES * step));
#pragma GCC unroll 4
            for (int k = 0; k < pairs; k += 2 * step) found[k] = _mm512_mask_blend_ps(upper, found[k], found[k + step]);
        }
        total += (vec)found[0] * AT(share);
    }
    return total;
}
#endif

/* out[t] = level[t] + log sum over n of weights[index[n, t]] * share[n, t]. With no index, it is weights[n]. */
KERNEL_FUNCTION void PATH(score_tied)(const float *weights, int size, const int32_t *index, const float *share,
                                      int listed, ptrdiff_t stride, const float *level, int count, float *out) {
    for (int t = 0; t < count; t += LANES) {
        vec total = vfill(1e-30f);
#if LANES == 16
        if (index && size <= HELD * LANES)
            total = PATH(sum_held)(HELD / 2, weights, size, index + t, share + t, listed, stride, total);
        else if (index && size <= 2 * HELD * LANES)
            total = PATH(sum_held)(HELD, weights, size, index + t, share + t, listed, stride, total);
        else
#endif
        if (index)
            for (int n = 0; n < listed; n++)
                total += PATH(gather)(weights, index + n * stride + t) * AT(share + n * stride + t);
        else
            for (int n = 0; n < listed; n++) total += weights[n] * AT(share + n * stride + t);
        AT(out + t) = AT(level + t) + vlog(total);
    }
}
