/* Compiles the file that KERNEL names once per vector path.
 *
 * Inside that file, PATH(f) is this path's name for f, LANES is the number of floats in a `vec`, and functions are
 * declared KERNEL_FUNCTION or INLINE. Callers reach them with DISPATCH(path, f).
 */
#include "simd/paths.h"

#define KERNEL_FUNCTION static TARGET __attribute__((unused))
#define INLINE static inline TARGET __attribute__((always_inline))

#define PATH(name) name##_portable
#define LANES 4
#define TARGET
#include "simd/vector.h"
#include KERNEL
#undef PATH
#undef LANES
#undef TARGET

#if defined(__x86_64__)
#define PATH(name) name##_avx2
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#include "simd/vector.h"
#include KERNEL
#undef PATH
#undef LANES
#undef TARGET

#define PATH(name) name##_avx512
#define LANES 16
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#include "simd/vector.h"
#include KERNEL
#undef PATH
#undef LANES
#undef TARGET
#endif

#undef KERNEL
