/* The signal processing of ETSI ES 202 050 at 8 kHz that comes before its cepstra. */
#include "simd/paths.h"

enum {
    SHIFT = 80,    /* samples in a block */
    FRAME = 200,   /* samples in a frame */
    HALF = 128,    /* half the FFT size */
    LEAD = 20,     /* a block's analysis frame starts this long before it */
    BINS = 65,     /* of a Wiener filter */
    BIN_ROOM = 80, /* BINS in whole vectors */
    REACH = 8,     /* taps on each side of the filter's centre */
};

/* What is linear in a block's gains: taps 0 to REACH, then the sums that the VAD needs. */
enum { BAND_SUM = REACH + 1, LOW_BANDS, MEAN_GAIN, PROJECTIONS = 16 };

typedef struct {
    const float *window;     /* (FRAME) */
    const int32_t *reversed; /* as in Analysis */
    const float *twiddles;
    const float *projection; /* (BINS + 1, PROJECTIONS); the last row is for gains that are all 1 */
} Wiener;

/* What the first stage learns of a block. The second stage and the frame-dropping VAD read it. */
typedef struct {
    float clean; /* the sum of the denoised magnitudes */
    float band_sum, low_bands, gain_variance;
    float energy_run; /* consecutive loud blocks so far */
} Evidence;

/* The detector that stops the first stage from taking speech for noise. */
typedef struct {
    double mean;
    int run, hangover, speech;
} EnergyDetector;

/* Blocks count from 1. */
static inline void detect_energy(EnergyDetector *state, ptrdiff_t block, float energy) {
    double level = 0.5 + 16 * log2f(1 + energy / 64), excess = level - state->mean;
    if (block < 10 || excess < 20) {
        state->mean += excess * (block < 10 ? 1.0 / block : excess < 0 ? 0.03 : 0.01);
        if (state->mean < 80) state->mean = 80;
    }
    if (block < 5) return;
    if (level - state->mean > 15) {
        state->speech = 1;
        state->run++;
        return;
    }
    if (state->run > 4) state->hangover = 15;
    state->run = 0;
    state->speech = state->hangover > 0;
    state->hangover -= state->speech;
}

/* Gain factorisation: how much of the second stage's filter applies. It is most where there is only noise. */
typedef struct {
    double low_snr, share;
} Factorisation;

/* `evidence` starts at this block; `noise` is the sum of the second stage's noise magnitudes. */
static inline void factorise(Factorisation *state, ptrdiff_t block, const Evidence *evidence, double noise) {
    double ratio = (double)evidence[0].clean * evidence[1].clean * evidence[2].clean / (noise * noise * noise);
    double snr = ratio > 1e-5 ? 20 / (3 * M_LN10) * log(ratio) : -100.0 / 3, excess = snr - state->low_snr;
    if (block < 10 || excess < 10) state->low_snr += excess * (block < 10 ? 1.0 / block : excess < 0 ? 0.05 : 0.01);
    if (evidence[2].clean > 100) {
        double share = state->share + (snr < state->low_snr + 3.5 ? 0.15 : -0.3);
        state->share = share > 0.8 ? 0.8 : share < 0.1 ? 0.1 : share;
    }
}

#define KERNEL "etsi_kernel.h"
#include "filterbank.h"
#define wiener_stage(path, ...) DISPATCH(path, wiener_stage)(__VA_ARGS__)
#define notch(path, ...) DISPATCH(path, notch)(__VA_ARGS__)
#define weight_frames(path, ...) DISPATCH(path, weight_frames)(__VA_ARGS__)
