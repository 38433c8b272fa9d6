/* From samples to transformed log filterbank energies, with one frame in each lane. Compiled once per path. */

/* The lanes of two vectors in turn, from lane k of each. */
#define PAIRS(k) (k), (k) + LANES, (k) + 1, (k) + 1 + LANES
#if LANES == 4
#define ZIP(k) PAIRS(k)
#elif LANES == 8
#define ZIP(k) PAIRS(k), PAIRS((k) + 2)
#else
#define ZIP(k) PAIRS(k), PAIRS((k) + 2), PAIRS((k) + 4), PAIRS((k) + 6)
#endif
INLINE vec PATH(zip_low)(vec a, vec b) { return SHUFFLE(a, b, ZIP(0)); }
INLINE vec PATH(zip_high)(vec a, vec b) { return SHUFFLE(a, b, ZIP(LANES / 2)); }
#undef PAIRS
#undef ZIP

/* Transposes LANES vectors, by as many perfect shuffles as LANES has factors of two. */
INLINE void PATH(transpose)(vec *tile) {
#pragma GCC unroll 4
    for (int round = 0; round < __builtin_ctz(LANES); round++) {
        vec zipped[LANES];
#pragma GCC unroll 8
        for (int i = 0; i < LANES / 2; i++) {
            zipped[2 * i] = PATH(zip_low)(tile[i], tile[i + LANES / 2]);
            zipped[2 * i + 1] = PATH(zip_high)(tile[i], tile[i + LANES / 2]);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) tile[i] = zipped[i];
    }
}

/* x (length): `frames` frames, one in each lane. Spare lanes repeat the first. */
INLINE void PATH(load_frames)(const float *signal, ptrdiff_t shift, int frames, int length, vec *x) {
    int n = 0;
    for (; length >= LANES && n < length; n += LANES) {
        int first = n + LANES < length ? n : length - LANES;
        vec tile[LANES];
        for (int lane = 0; lane < LANES; lane++) tile[lane] = AT(signal + (lane < frames ? lane : 0) * shift + first);
        PATH(transpose)(tile);
        for (int i = 0; i < LANES; i++) x[first + i] = tile[i];
    }
    for (; n < length; n++)
        for (int lane = 0; lane < LANES; lane++) x[n][lane] = signal[(lane < frames ? lane : 0) * shift + n];
}

/* The complex FFT of z (half, 2), given in bit-reversed order. Two radix-2 stages are done per sweep. */
INLINE void PATH(fft)(vec *z, int half, const float *twiddles) {
    int span = 1;
    if (__builtin_ctz(half) & 1) {
        for (vec *a = z; a < z + 2 * half; a += 4) {
            vec re = a[2], im = a[3];
            a[2] = a[0] - re, a[3] = a[1] - im;
            a[0] += re, a[1] += im;
        }
        span = 2;
    }
    for (; span < half; span *= 4)
        for (int k = 0; k < span; k++) {
            const float *u = twiddles + 2 * k * (half / span), *w = twiddles + k * (half / span);
            float ur = u[0], ui = u[1], wr = w[0], wi = w[1];
            for (vec *a = z + 2 * k; a < z + 2 * half; a += 8 * span) {
                vec *b = a + 2 * span, *c = b + 2 * span, *d = c + 2 * span;
                vec br = b[0] * ur - b[1] * ui, bi = b[0] * ui + b[1] * ur;
                vec dr = d[0] * ur - d[1] * ui, di = d[0] * ui + d[1] * ur;
                vec pr = a[0] + br, pi = a[1] + bi, qr = a[0] - br, qi = a[1] - bi;
                vec er = c[0] + dr, ei = c[1] + di, fr = c[0] - dr, fi = c[1] - di;
                vec sr = er * wr - ei * wi, si = er * wi + ei * wr;
                vec tr = fr * wi + fi * wr, ti = fi * wi - fr * wr;
                a[0] = pr + sr, a[1] = pi + si, c[0] = pr - sr, c[1] = pi - si;
                b[0] = qr + tr, b[1] = qi + ti, d[0] = qr - tr, d[1] = qi - ti;
            }
        }
}

/* spectrum (half + 1): the power of the real signal whose even and odd samples were transformed as z. */
INLINE void PATH(unpack_power)(const vec *z, int half, const float *twiddles, vec *spectrum) {
    for (int k = 0; 2 * k <= half; k++) {
        const vec *a = z + 2 * k, *b = z + 2 * ((half - k) & (half - 1));
        vec er = a[0] + b[0], ei = a[1] - b[1], odd_r = a[1] + b[1], odd_i = b[0] - a[0];
        vec tr = odd_r * twiddles[2 * k] - odd_i * twiddles[2 * k + 1];
        vec ti = odd_r * twiddles[2 * k + 1] + odd_i * twiddles[2 * k];
        spectrum[k] = 0.25f * ((er + tr) * (er + tr) + (ei + ti) * (ei + ti));
        spectrum[half - k] = 0.25f * ((er - tr) * (er - tr) + (ei - ti) * (ei - ti));
    }
}

/* out (frames, outputs + 1): the transformed bands, then the log energy. scratch is 4 * half + filters + 1 vectors. */
KERNEL_FUNCTION void PATH(analyse)(const Analysis *plan, const float *signal, ptrdiff_t frames, void *scratch,
                                   float *out) {
    const int length = plan->length, half = plan->half, width = plan->outputs + 1;
    const float preemphasis = plan->preemphasis;
    vec *x = scratch, *z = x + 2 * half + 1, *bands = z + 2 * half, *frame = x + plan->continuous;
    for (ptrdiff_t first = 0; first < frames; first += LANES, out += LANES * width) {
        int lanes = frames - first < LANES ? frames - first : LANES;
        PATH(load_frames)(signal + first * plan->shift, plan->shift, lanes, plan->continuous + length, x);

        vec mean = vfill(0), raw = vfill(0), windowed = vfill(0);
        if (plan->remove_dc) {
            for (int n = 0; n < length; n++) mean += frame[n];
            mean /= (float)length;
        }
        vec previous = x[0] - mean;
        for (int n = 0; n < 2 * half; n++) {
            vec value = vfill(0);
            if (n < length) {
                vec sample = frame[n] - mean;
                value = (sample - preemphasis * previous) * plan->window[n];
                raw += sample * sample;
                windowed += value * value;
                previous = sample;
            }
            z[2 * plan->reversed[n / 2] + n % 2] = value;
        }
        PATH(fft)(z, half, plan->twiddles);
        PATH(unpack_power)(z, half, plan->twiddles, x);
        if (!plan->power)
            for (int k = 0; k <= half; k++) x[k] = vsqrt(x[k]);

        for (int f = 0; f < plan->filters; f++) {
            vec sum = vfill(0);
            for (int k = plan->bands[2 * f]; k < plan->bands[2 * f + 1]; k++)
                sum += x[k] * plan->weights[f * (half + 1) + k];
            bands[f] = vlog(vmax(sum, vfill(plan->floor)));
        }
        for (int c = 0; c < width; c++) {
            vec sum = vfill(0);
            if (c == plan->outputs)
                sum = vlog(vmax(plan->raw_energy ? raw : windowed, vfill(plan->energy_floor)));
            else
                for (int f = 0; f < plan->filters; f++) sum += bands[f] * plan->transform[c * plan->filters + f];
            for (int lane = 0; lane < lanes; lane++) out[lane * width + c] = sum[lane];
        }
    }
}
