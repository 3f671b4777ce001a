// All that differs between NVRTC and a host compiler. NVRTC has no standard headers.
#pragma once

using u32 = unsigned;
using u64 = unsigned long long;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define OUTLINE __device__ __noinline__ inline
#define STAGE INLINE
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")  // where unrolling would only slow the compiler
#define VECTORISE
#define VECTORISE_SHORT
#define KEEP_SCALAR(value)
INLINE float from_bits(u32 u) { return __uint_as_float(u); }
INLINE u32 to_bits(float f) { return __float_as_uint(f); }
INLINE double from_bits64(u64 u) { return __longlong_as_double(u); }
INLINE u64 to_bits64(double d) { return __double_as_longlong(d); }
INLINE float root(float x) { return sqrtf(x); }
#else
#include <math.h>
#include <string.h>
#define INLINE inline __attribute__((always_inline))
#define OUTLINE inline __attribute__((noinline))
#define STAGE OUTLINE  // a large part of a kernel. On a GPU a call would cost a stack
#define UNROLL _Pragma("GCC unroll 16")
#define ROLLED
#ifdef __clang__
#define VECTORISE _Pragma("clang loop vectorize(assume_safety)")
#else
#define VECTORISE _Pragma("GCC ivdep")  // under `omp simd`, g++ 12 gives up on local structs
#endif
#define VECTORISE_SHORT VECTORISE _Pragma("GCC unroll 4")  // for a body of an instruction or two
#define KEEP_SCALAR(value) asm("" : "+r"(value))           // stops its loop from being vectorised
INLINE float from_bits(u32 u) { return __builtin_bit_cast(float, u); }
INLINE u32 to_bits(float f) { return __builtin_bit_cast(u32, f); }
INLINE double from_bits64(u64 u) { return __builtin_bit_cast(double, u); }
INLINE u64 to_bits64(double d) { return __builtin_bit_cast(u64, d); }
INLINE float root(float x) { return __builtin_sqrtf(x); }
#endif

// `Wide` is the widest register as 64-bit words, and `Narrow` as 32-bit ones. high_product gives
// the upper halves of products, on which the vectoriser would spend more shuffles than
// multiplications.
INLINE u32 high_product(u32 a, u32 b) { return u32(u64(a) * b >> 32); }
#if defined(__x86_64__) && !defined(__CUDACC__)
#include <immintrin.h>
#if defined(__AVX512F__)
using Wide = u64 __attribute__((vector_size(64)));
using Narrow = u32 __attribute__((vector_size(64)));
INLINE Narrow high_product(Narrow a, u32 b) {
  const __m512i factor = _mm512_set1_epi32(b), even = _mm512_mul_epu32(__m512i(a), factor);
  const __m512i odd = _mm512_mul_epu32(_mm512_shuffle_epi32(__m512i(a), _MM_PERM_DDBB), factor);
  return Narrow(_mm512_mask_shuffle_epi32(odd, 0x5555, even, _MM_PERM_DDBB));
}
#elif defined(__AVX2__)
using Wide = u64 __attribute__((vector_size(32)));
using Narrow = u32 __attribute__((vector_size(32)));
INLINE Narrow high_product(Narrow a, u32 b) {
  const __m256i factor = _mm256_set1_epi32(b), even = _mm256_mul_epu32(__m256i(a), factor);
  const __m256i odd = _mm256_mul_epu32(_mm256_shuffle_epi32(__m256i(a), 0xF5), factor);
  return Narrow(_mm256_blend_epi32(_mm256_shuffle_epi32(even, 0xF5), odd, 0xAA));
}
#else
using Wide = u64 __attribute__((vector_size(16)));
using Narrow = u32 __attribute__((vector_size(16)));
INLINE Narrow high_product(Narrow a, u32 b) {
  const __m128i factor = _mm_set1_epi32(b);
  const Wide even = Wide(_mm_mul_epu32(__m128i(a), factor));
  const Wide odd = Wide(_mm_mul_epu32(__m128i(Wide(a) >> 32), factor));
  return Narrow(even >> 32 | odd >> 32 << 32);
}
#endif
#else
using Wide = u64;
using Narrow = u32;
#endif

// A loop over paths that move together: a block of vectors on a CPU, one path on a GPU.
#define EACH_LANE(i, count) VECTORISE for (int i = 0; i < (count); ++i)
