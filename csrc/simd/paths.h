/* The vector paths, and the choice between them at run time. */
#ifndef ASRKIT_PATHS_H
#define ASRKIT_PATHS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { PATH_PORTABLE, PATH_AVX2, PATH_AVX512 };

/* Frames that a density scores at once. They lie along the vector lanes. */
#define BLOCK 16

#if defined(__x86_64__)
#include <immintrin.h>

static inline int widest_path(void) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return PATH_AVX512;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? PATH_AVX2 : PATH_PORTABLE;
}

#define DISPATCH(path, name) \
    ((path) == PATH_AVX512 ? name##_avx512 : (path) == PATH_AVX2 ? name##_avx2 : name##_portable)
#else
static inline int widest_path(void) { return PATH_PORTABLE; }
#define DISPATCH(path, name) name##_portable
#endif

/* Scratch memory is allocated 64 bytes too long and used from its first whole cache line. */
static inline void *aligned(void *memory) { return (void *)(((uintptr_t)memory + 63) & ~(uintptr_t)63); }

#endif
