// All that differs between NVRTC and a host compiler. NVRTC has no standard headers.
#pragma once

using u32 = unsigned;
using u64 = unsigned long long;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define VECTORISE
INLINE float from_bits(u32 u) { return __uint_as_float(u); }
INLINE u32 to_bits(float f) { return __float_as_uint(f); }
INLINE float root(float x) { return sqrtf(x); }
#else
#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#ifdef __clang__
#define VECTORISE _Pragma("clang loop vectorize(assume_safety)")
#else
#define VECTORISE _Pragma("GCC ivdep")  // under `omp simd`, g++ 12 gives up on local structs
#endif
INLINE float from_bits(u32 u) { return __builtin_bit_cast(float, u); }
INLINE u32 to_bits(float f) { return __builtin_bit_cast(u32, f); }
INLINE float root(float x) { return __builtin_sqrtf(x); }
#endif

// A loop over paths that move together: a block of vectors on a CPU, one path on a GPU.
#define EACH_LANE(i, count) VECTORISE for (int i = 0; i < (count); ++i)
