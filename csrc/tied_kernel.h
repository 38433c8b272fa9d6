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

/* out[t] = level[t] + log sum over n of weights[index[n, t]] * share[n, t]. With no index, it is weights[n]. */
KERNEL_FUNCTION void PATH(score_tied)(const float *weights, const int32_t *index, const float *share, int listed,
                                      ptrdiff_t stride, const float *level, int count, float *out) {
    for (int t = 0; t < count; t += LANES) {
        vec total = vfill(1e-30f);
        if (index)
            for (int n = 0; n < listed; n++)
                total += PATH(gather)(weights, index + n * stride + t) * AT(share + n * stride + t);
        else
            for (int n = 0; n < listed; n++) total += weights[n] * AT(share + n * stride + t);
        AT(out + t) = AT(level + t) + vlog(total);
    }
}
