// All that differs between NVRTC and a host compiler. NVRTC has no standard headers.
#pragma once

using u32 = unsigned;
using u64 = unsigned long long;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define OUTLINE __device__ __noinline__ inline
#define UNROLL _Pragma("unroll")
#define VECTORISE
INLINE float from_bits(u32 u) { return __uint_as_float(u); }
INLINE u32 to_bits(float f) { return __float_as_uint(f); }
INLINE double from_bits64(u64 u) { return __longlong_as_double(u); }
INLINE u64 to_bits64(double d) { return __double_as_longlong(d); }
INLINE float root(float x) { return sqrtf(x); }
#else
#include <math.h>
#define INLINE inline __attribute__((always_inline))
#define OUTLINE inline __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")
#ifdef __clang__
#define VECTORISE _Pragma("clang loop vectorize(assume_safety)")
#else
#define VECTORISE _Pragma("GCC ivdep")  // under `omp simd`, g++ 12 gives up on local structs
#endif
INLINE float from_bits(u32 u) { return __builtin_bit_cast(float, u); }
INLINE u32 to_bits(float f) { return __builtin_bit_cast(u32, f); }
INLINE double from_bits64(u64 u) { return __builtin_bit_cast(double, u); }
INLINE u64 to_bits64(double d) { return __builtin_bit_cast(u64, d); }
INLINE float root(float x) { return __builtin_sqrtf(x); }
#endif

// 64-bit words, as many as a register holds, and the product of their low halves with a constant.
// Left to itself, the vectoriser spends more on shuffles than on these products.
INLINE u64 low_product(u64 a, u32 b) { return u64(u32(a)) * b; }
#if defined(__x86_64__) && !defined(__CUDACC__)
#include <immintrin.h>
#if defined(__AVX512F__)
using Wide = u64 __attribute__((vector_size(64)));
INLINE Wide low_product(Wide a, u32 b) {
  return Wide(_mm512_mul_epu32(__m512i(a), _mm512_set1_epi64(b)));
}
#elif defined(__AVX2__)
using Wide = u64 __attribute__((vector_size(32)));
INLINE Wide low_product(Wide a, u32 b) {
  return Wide(_mm256_mul_epu32(__m256i(a), _mm256_set1_epi64x(b)));
}
#else
using Wide = u64 __attribute__((vector_size(16)));
INLINE Wide low_product(Wide a, u32 b) {
  return Wide(_mm_mul_epu32(__m128i(a), _mm_set1_epi64x(b)));
}
#endif
#else
using Wide = u64;
#endif

// A loop over paths that move together: a block of vectors on a CPU, one path on a GPU.
#define EACH_LANE(i, count) VECTORISE for (int i = 0; i < (count); ++i)
