/* The tables of a short-time analysis, and the kernel that applies them. */
#include "simd/paths.h"

typedef struct {
    int length, shift, half; /* samples in a frame and between frames; half the FFT size */
    int filters, outputs;
    int remove_dc, raw_energy, power;
    int continuous; /* 1 if pre-emphasis sees the sample before a frame, which the signal then starts with */
    float preemphasis, floor, energy_floor;
    const float *window;     /* (length) */
    const int32_t *reversed; /* (half) bit-reversed indices */
    const float *twiddles;   /* (half, 2) cos and -sin of pi k / half */
    const int32_t *bands;    /* (filters, 2) each filter's first bin and the bin after its last */
    const float *weights;    /* (filters, half + 1) */
    const float *transform;  /* (outputs, filters) */
} Analysis;

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

/* A kernel that builds on this one names itself first, and includes this one. */
#ifndef KERNEL
#define KERNEL "filterbank_kernel.h"
#endif
#include "simd/each_path.h"
#define analyse(path, ...) DISPATCH(path, analyse)(__VA_ARGS__)
