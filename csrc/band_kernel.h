/* The forward pass of band.h, with a place in each lane. Compiled once per path. */

#define ROUNDER 12582912.0f /* 1.5 * 2^23: adding it leaves the nearest integer in the low bits */

/* A bit for each lane that is set. */
INLINE unsigned PATH(lane_bits)(ivec set) {
#if LANES == 16
    return _mm512_movepi32_mask((__m512i)set);
#elif LANES == 8
    return _mm256_movemask_ps((__m256)set);
#elif defined(__x86_64__)
    return _mm_movemask_ps((__m128)set);
#else
    return (set[0] & 1) | (set[1] & 2) | (set[2] & 4) | (set[3] & 8);
#endif
}

INLINE float PATH(greatest_lane)(vec x) {
#if LANES == 16
    return _mm512_reduce_max_ps(x);
#else
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) x[lane] = x[lane] > x[lane + half] ? x[lane] : x[lane + half];
    return x[0];
#endif
}

/* exp(x) as the fraction that is returned, and a power. A NaN counts as zero. */
INLINE vec PATH(split_exp)(vec x, vec *power) {
    x = vmax(x, vfill(DEAD));
    *power = (x * 1.44269504f + ROUNDER) - ROUNDER;
    /* log 2 is taken off in two parts, the first exactly. The limits matter only where x has lost its decimals. */
    vec r = (x - *power * 0.693359375f) + *power * 2.12194440e-4f;
    r = -vmax(-vmax(r, vfill(-1)), vfill(-1));
    return 1.0f + r * (1.0f + r * (0.5f + r * (0.16666505f + r * (0.04166646f + r * (0.00836915f + r * 0.00139337f)))));
}

/* What comes into the tile that starts at `place`: the sum over its links, or the best of them. */
INLINE vec PATH(incoming)(const Band *band, int place, int viterbi, vec *power) {
    const int first = band->diagonals[place / LANES], last = band->diagonals[place / LANES + 1];
    const float *fractions = band->fraction + place, *powers = band->power + place;
    vec top = vfill(DEAD), sum = vfill(0);
    for (ptrdiff_t d = first; d < last; d++)
        top = vmax(top, AT(powers + band->offset[d]) + AT(band->weights + (2 * d + 1) * LANES));
    for (ptrdiff_t d = first; d < last; d++) {
        vec below = vmax(AT(powers + band->offset[d]) + AT(band->weights + (2 * d + 1) * LANES) - top, vfill(-60));
        vec part = AT(fractions + band->offset[d]) * AT(band->weights + 2 * d * LANES);
        part *= (vec)((ivec)(below + (ROUNDER + 127)) << 23);
        if (viterbi)
            sum = vmax(sum, part);
        else
            sum += part;
    }
    *power = top;
    return sum;
}

/* Fills the rows for frames first to last. Returns their score: -inf if no path ends, NaN if memory ran out. */
KERNEL_FUNCTION double PATH(band_forward)(Band *band, int first, int last, double beam, int viterbi) {
    /* Only powers are compared, so the beam is widened by the most that fractions can differ. */
    const float lowest = fmax(-beam * M_LOG2E - 1, LOWEST_SCORE);
    const int final = band->size - 1;
    double scale = 0;
    Py_ssize_t used = PLANES;
    int earliest = 0, latest = 0; /* of the places that are alive */

    for (int place = -LANES; place < (final / LANES + 2) * LANES; place++)
        band->fraction[place] = 1, band->power[place] = DEAD;
    memset(band->until, 0, (final / LANES + 1) * LANES * sizeof(int32_t));
    /* The final place takes no frame, so whatever reaches it too early dies there. */
    band->until[final] = INT32_MAX;
    for (int t = 0; t < BLOCK; t++) band->scores[((ptrdiff_t)final / LANES * BLOCK + t) * LANES + final % LANES] = DEAD;
    if (!reserve(&band->cells, &band->cell_room, used, sizeof(float))) return NAN;
    band->rows[0] = (Row){0, 0, 1};
    band->cells[ALPHA_FRACTION] = 1, band->cells[ALPHA_POWER] = band->power[0] = 0;

    for (int frame = first;; frame++) {
        const int low = band->behind[earliest] & -LANES, width = (band->ahead[latest] & -LANES) + LANES - low;
        if (!reserve(&band->cells, &band->cell_room, used + PLANES * width, sizeof(float))) return NAN;
        band->rows[frame - first + 1] = (Row){used, low, width};
        float *row = band->cells + used;
        used += PLANES * width;

        vec best = vfill(DEAD);
        for (int i = 0; i < width; i += LANES) {
            const int place = low + i;
            vec power, emitted, fraction = PATH(incoming)(band, place, viterbi, &power);
            AT(row + IN_FRACTION * width + i) = fraction, AT(row + IN_POWER * width + i) = power;
            if (frame == last) continue;
            unsigned wanting = PATH(lane_bits)((power > LOWEST_SCORE) & (*(ivec *)(band->until + place) <= frame));
            for (; wanting; wanting &= wanting - 1) band->fetch(band->owner, place + __builtin_ctz(wanting), frame);
            fraction *= PATH(split_exp)(AT(band->scores + (ptrdiff_t)place * BLOCK + frame % BLOCK * LANES), &emitted);
            power += emitted + __builtin_convertvector(((ivec)fraction >> 23) - 127, vec);
            AT(row + ALPHA_FRACTION * width + i) = (vec)(((ivec)fraction & 0x007fffff) | 0x3f800000);
            AT(row + ALPHA_POWER * width + i) = power;
            best = vmax(best, power);
        }
        if (frame == last) {
            const int i = final - low;
            if (i >= width || !(row[IN_POWER * width + i] > LOWEST_SCORE)) return -INFINITY;
            return (scale + row[IN_POWER * width + i]) * M_LN2 + log(row[IN_FRACTION * width + i]);
        }

        const float top = PATH(greatest_lane)(best);
        if (!(top > LOWEST_SCORE && top < -LOWEST_SCORE)) return -INFINITY;
        scale += top;
        earliest = final;
        for (int i = 0; i < width; i += LANES) {
            vec power = AT(row + ALPHA_POWER * width + i) - top;
            ivec kept = power >= lowest;
            power = (vec)(((ivec)power & kept) | ((ivec)vfill(DEAD) & ~kept));
            AT(band->power + low + i) = AT(row + ALPHA_POWER * width + i) = power;
            AT(band->fraction + low + i) = AT(row + ALPHA_FRACTION * width + i);
            const unsigned alive = PATH(lane_bits)(kept);
            const int lowest_alive = alive ? low + i + __builtin_ctz(alive) : final;
            earliest = lowest_alive < earliest ? lowest_alive : earliest;
            latest = alive ? low + i + 31 - __builtin_clz(alive) : latest;
        }
    }
}

#undef ROUNDER
