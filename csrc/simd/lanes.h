/* Comparisons, lane by lane. A kernel that needs them includes this once per path. */

/* A bit for each lane in which a >= b. */
INLINE unsigned PATH(reaching)(vec a, vec b) {
#if LANES == 16
    return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#elif LANES == 8
    return _mm256_movemask_ps((__m256)(a >= b));
#elif defined(__x86_64__)
    return _mm_movemask_ps((__m128)(a >= b));
#else
    ivec bits = (a >= b) & (ivec){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

/* `yes` in each lane in which a >= b, and `no` in the others. */
INLINE vec PATH(where_reaching)(vec a, vec b, vec yes, vec no) {
#if LANES == 16
    return (vec)_mm512_mask_blend_ps(PATH(reaching)(a, b), no, yes);
#else
    ivec chosen = a >= b;
    return (vec)(((ivec)yes & chosen) | ((ivec)no & ~chosen));
#endif
}
