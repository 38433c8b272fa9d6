/* The tables of a short-time analysis, and the kernel that applies them. */
#include "simd/paths.h"

typedef struct {
    int length, shift, half; /* samples in a frame and between frames; half the FFT size */
    int filters, outputs;
    int remove_dc, raw_energy, power;
    float preemphasis, floor;
    const float *window;     /* (length) */
    const int32_t *reversed; /* (half) bit-reversed indices */
    const float *twiddles;   /* (half, 2) cos and -sin of pi k / half */
    const int32_t *bands;    /* (filters, 2) each filter's first bin and the bin after its last */
    const float *weights;    /* (filters, half + 1) */
    const float *transform;  /* (outputs, filters) */
} Analysis;

#define KERNEL "filterbank_kernel.h"
#include "simd/each_path.h"
#define analyse(path, ...) DISPATCH(path, analyse)(__VA_ARGS__)
