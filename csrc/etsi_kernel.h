/* Noise reduction and waveform processing. Compiled once per path.
 *
 * Spectra are computed with a block in each lane. The estimates that run from block to block have a bin in each lane.
 */
#include "filterbank_kernel.h"

#define VECTORS(count) (((count) + LANES - 1) / LANES)
#define ON_LINE __attribute__((aligned(64)))

INLINE float PATH(lane_sum)(vec x) {
    for (int width = LANES / 2; width; width /= 2) x = PATH(zip_low)(x, x) + PATH(zip_high)(x, x);
    return x[0];
}

/* The sum of (values - centre)^2. */
INLINE float PATH(squares)(const float *values, int count, float centre) {
    vec sums = vfill(0);
    int n = 0;
    for (; n + LANES <= count; n += LANES) sums += (AT(values + n) - centre) * (AT(values + n) - centre);
    float sum = PATH(lane_sum)(sums);
    for (; n < count; n++) sum += (values[n] - centre) * (values[n] - centre);
    return sum;
}

INLINE float PATH(bin_sum)(const vec *bins) {
    vec sums = vfill(0);
    for (int v = 0; v < BINS / LANES; v++) sums += bins[v];
    return PATH(lane_sum)(sums) + bins[BINS / LANES][0];
}

/* power (LANES, BIN_ROOM): the spectra, at half the FFT's resolution, of the blocks that start at `signal`. */
KERNEL_FUNCTION void PATH(block_spectra)(const Wiener *plan, const float *signal, int blocks, float *power) {
    vec x[FRAME] ON_LINE, z[2 * HALF] ON_LINE;
    PATH(load_frames)(signal - LEAD, SHIFT, blocks, FRAME, x);
    for (int n = 0; n < FRAME; n++) z[2 * plan->reversed[n / 2] + n % 2] = x[n] * plan->window[n];
    for (int n = FRAME; n < 2 * HALF; n++) z[2 * plan->reversed[n / 2] + n % 2] = vfill(0);
    PATH(fft)(z, HALF, plan->twiddles);
    PATH(unpack_power)(z, HALF, plan->twiddles, x);
    x[HALF + 1] = x[HALF]; /* the last bin has no partner */
    memset(x + 2 * BINS, 0, 2 * (BIN_ROOM - BINS) * sizeof(vec));
    for (int first = 0; first < BINS; first += LANES) {
        vec tile[LANES];
        for (int i = 0; i < LANES; i++) tile[i] = 0.5f * (x[2 * (first + i)] + x[2 * (first + i) + 1]);
        PATH(transpose)(tile);
        for (int lane = 0; lane < LANES; lane++) AT(power + lane * BIN_ROOM + first) = tile[lane];
    }
}

/* The second stage's noise power after a block whose smoothed power is `power`. */
INLINE vec PATH(tracked_noise)(vec noise, vec power, ptrdiff_t block) {
    if (block <= 10) return (1 - 1.0f / block) * noise + power / (float)block;
    return noise * (0.9f + 0.1f * power / (power + noise) * (1.0f + noise / (noise + 0.1f * power)));
}

/* The Wiener gain, from magnitudes. The standard's two ratios are brought over one denominator. */
INLINE vec PATH(gain)(vec noisy, vec noise, vec last_clean) {
    const float least_ratio = 0.079432823f;
    vec clean = 0.98f * last_clean + 0.02f * vmax(noisy - noise, vfill(0));
    return vmax(clean * noisy / (clean * noisy + (clean + noise) * noise), vfill(least_ratio / (1 + least_ratio)));
}

INLINE void PATH(project)(const Wiener *plan, const float *gains, float *out) {
    for (int first = 0; first <= MEAN_GAIN; first += LANES) {
        vec sums[5] = {{0}}; /* several, so that an addition need not wait for the one before */
        for (int bin = 0; bin < BINS; bin += 5)
            for (int k = 0; k < 5; k++)
                sums[k] += gains[bin + k] * AT(plan->projection + (bin + k) * PROJECTIONS + first);
        AT(out + first) = sums[0] + sums[1] + sums[2] + sums[3] + sums[4];
    }
}

INLINE void PATH(filter_block)(const float *taps, const float *in, float *out) {
    for (int n = 0; n < SHIFT; n += LANES) {
        vec sum = taps[0] * AT(in + n);
        for (int k = 1; k <= REACH; k++) sum += taps[k] * (AT(in + n - k) + AT(in + n + k));
        AT(out + n) = sum;
    }
}

/* Filters `blocks` blocks of a signal that has LEAD samples before them and two blocks after them.
 * The first stage writes `evidence` (blocks), and only that if `out` is null. The second reads (blocks + 2) of it. */
KERNEL_FUNCTION void PATH(wiener_stage)(const Wiener *plan, int second, const float *signal, ptrdiff_t blocks,
                                        Evidence *evidence, float *out) {
    const float least_noise = 4.539993e-5f; /* exp(-10) */
    float spectra[LANES * BIN_ROOM] ON_LINE, projected[PROJECTIONS] ON_LINE;
    vec noise[VECTORS(BINS)], clean[VECTORS(BINS)], last_power[VECTORS(BINS)], gains[VECTORS(BINS)];
    for (int v = 0; v < VECTORS(BINS); v++) noise[v] = vfill(least_noise), clean[v] = last_power[v] = vfill(0);
    EnergyDetector detector = {0};
    Factorisation factorisation = {0, 0.8};

    for (ptrdiff_t block = 1; block <= blocks; block++, signal += SHIFT, evidence++) {
        int lane = (block - 1) % LANES;
        if (!lane) PATH(block_spectra)(plan, signal, blocks - block < LANES ? blocks - block + 1 : LANES, spectra);
        if (!second) detect_energy(&detector, block, PATH(squares)(signal, SHIFT, 0));
        float rate = block < 100 ? 1.0f / block : 0.01f;
        for (int v = 0; v < VECTORS(BINS); v++) {
            vec power = AT(spectra + lane * BIN_ROOM + v * LANES), smoothed = 0.5f * (power + last_power[v]);
            vec noisy = vsqrt(smoothed);
            if (second)
                noise[v] = vsqrt(PATH(tracked_noise)(noise[v] * noise[v], smoothed, block));
            else if (!detector.speech)
                noise[v] = (1 - rate) * noise[v] + rate * noisy;
            noise[v] = vmax(noise[v], vfill(least_noise));
            gains[v] = PATH(gain)(noisy, noise[v], clean[v]);
            clean[v] = gains[v] * vsqrt(power);
            last_power[v] = power;
        }

        PATH(project)(plan, (float *)gains, projected);
        if (second) {
            factorise(&factorisation, block, evidence, PATH(bin_sum)(noise));
            const float *flat = plan->projection + BINS * PROJECTIONS, share = factorisation.share;
            for (int k = 0; k <= REACH; k++) projected[k] = (1 - share) * flat[k] + share * projected[k];
        } else {
            float variance = PATH(squares)((float *)gains, BINS - 1, projected[MEAN_GAIN]) / (BINS - 1);
            float sum = PATH(bin_sum)(clean);
            *evidence = (Evidence){sum, projected[BAND_SUM], projected[LOW_BANDS], variance, detector.run};
        }
        if (out) PATH(filter_block)(projected, signal, out + (block - 1) * SHIFT);
    }
}

/* out[n] = in[n] - in[n - 1] + pole * out[n - 1], from rest. A vector of outputs is a sum of impulse responses. */
KERNEL_FUNCTION void PATH(notch)(const float *in, ptrdiff_t count, double pole, float *out) {
    float response[2 * LANES + 1] = {0}, steps[LANES], last = count ? in[0] : 0;
    for (int k = 0; k <= LANES; k++) response[LANES + k] = pow(pole, k);
    if (count) out[0] = last;
    ptrdiff_t n = 1;
    for (; n + LANES <= count; n += LANES) {
        AT(steps) = AT(in + n) - AT(in + n - 1);
        vec sum = vfill(0);
        for (int k = 0; k < LANES; k++) sum += steps[k] * AT(response + LANES - k);
        AT(out + n) = sum += last * AT(response + LANES + 1);
        /* Over digital silence the output would decay into the slow subnormal numbers. */
        last = fabsf(sum[LANES - 1]) < 1e-12f ? 0 : sum[LANES - 1];
    }
    for (; n < count; n++) out[n] = last = in[n] - in[n - 1] + (float)pole * last;
}

/* The place of the first or last greatest of `count` values. `room`, a multiple of 16, may be read. */
INLINE int PATH(peak)(const int32_t *values, int count, int room, int last) {
    int32_t best = 0, distance = room;
    for (int n = 0; n < room; n++) {
        int32_t value = values[n] & -(n < count);
        best = value > best ? value : best;
    }
    for (int n = 0; n < room; n++) {
        int32_t own = (values[n] == best) & (n < count) ? (last ? count - 1 - n : n) : room;
        distance = own < distance ? own : distance;
    }
    return last ? count - 1 - distance : distance;
}

/* The peaks of a frame's smoothed Teager energy, 25 to 79 samples apart, in order. Returns how many there are. */
INLINE int PATH(pitch_peaks)(const float *frame, int *peaks) {
    enum { NEAREST = 25, FARTHEST = 79, CHOICES = FARTHEST - NEAREST + 1, ROOM = 208 };
    float padded[ROOM + 2], teager[ROOM + 8];
    padded[0] = frame[0];
    memcpy(padded + 1, frame, FRAME * sizeof(float));
    for (int n = FRAME + 1; n < ROOM + 2; n++) padded[n] = frame[FRAME - 1];
    for (int n = 0; n < ROOM; n += LANES) {
        vec energy = AT(padded + n + 1) * AT(padded + n + 1) - AT(padded + n) * AT(padded + n + 2);
        vec quarter = -vmax(-0.25f * vmax(energy, -energy) - 0.5f, vfill(-2e9f)); /* at most what an int holds */
        AT(teager + n + 4) = __builtin_convertvector(__builtin_convertvector(quarter, ivec), vec);
    }
    for (int n = 0; n < 4; n++) teager[n] = teager[4];
    for (int n = FRAME + 4; n < ROOM + 8; n++) teager[n] = teager[FRAME + 3];

    /* Floats that are not negative have the order of their bits. Beyond the frame's ends, -1 is never the greatest. */
    int32_t bits[FARTHEST + FRAME + 64], *contour = bits + FARTHEST;
    memset(bits, -1, FARTHEST * sizeof *bits);
    for (int n = 0; n < FRAME; n += LANES) {
        vec sum = AT(teager + n);
        for (int k = 1; k < 9; k++) sum += AT(teager + n + k);
        AT(contour + n) = sum;
    }
    memset(contour + FRAME, -1, 64 * sizeof *contour);

    int highest = PATH(peak)(contour, FRAME, ROOM, 0), earlier[FRAME / NEAREST], before = 0, count = 0;
    if (!contour[highest]) return 0;
    for (int p = highest; p > NEAREST;)
        earlier[before++] = p += PATH(peak)(contour + p - FARTHEST, CHOICES, 64, 0) - FARTHEST;
    while (before) peaks[count++] = earlier[--before];
    peaks[count++] = highest;
    for (int p = highest; p + NEAREST < FRAME;)
        peaks[count++] = p += PATH(peak)(contour + p + NEAREST, CHOICES, 64, 1) + NEAREST;
    return count;
}

/* SNR-dependent waveform processing. out (frames, 1 + FRAME) is the sample before each frame, and then the frame with
 * the loud part of each pitch period raised and the rest lowered. `signal` starts with the sample before the first. */
KERNEL_FUNCTION void PATH(weight_frames)(const float *signal, ptrdiff_t frames, float *out) {
    for (; frames > 0; frames--, signal += SHIFT, out += 1 + FRAME) {
        const float *frame = signal + 1;
        if (PATH(squares)(frame, FRAME, 0) < 100) {
            memcpy(out, signal, (1 + FRAME) * sizeof(float));
            continue;
        }
        int peaks[FRAME / 25], count = PATH(pitch_peaks)(frame, peaks);
        float room[4 + FRAME + 64], *weights = room + 4;
        for (int n = 0; n < FRAME; n += LANES) AT(weights + n) = vfill(0.4f);
        for (int k = 0; count > 1 && k < count; k++) {
            int period = k + 1 < count ? peaks[k + 1] - peaks[k] : peaks[k] - peaks[k - 1];
            int start = peaks[k] - 4, end = start + (4 * period + 4) / 5; /* at least 20 samples, so over a vector */
            for (int n = start; n + LANES < end; n += LANES) AT(weights + n) = vfill(0.6f);
            AT(weights + end - LANES) = vfill(0.6f);
        }
        weights[FRAME] = weights[FRAME - 1];
        out[0] = signal[0];
        for (int n = 0; n < FRAME; n++) out[1 + n] = frame[n] * (weights[n] + weights[n + 1]);
    }
}

#undef VECTORS
#undef ON_LINE
