// A function of one positive number, cached on an exponential grid: see paths/caches.py. Quantiles
// have random/quantile_table.hpp, whose cells shrink toward both ends.
#pragma once
#include "math.hpp"

constexpr int kCacheOctaves = 64, kCacheBits = 5, kCacheFloats = 2 * (kCacheOctaves << kCacheBits);

// The exponent and leading digits of x pick a cell, which holds an intercept and a slope.
INLINE float cached(const float* table, int start, float x) {
  constexpr int shift = 23 - kCacheBits;
  const u32 bits = to_bits(smaller(larger(x, 0x1p-32f), 0x1.fffffep31f));
  const int cell = start + 2 * (int(bits >> shift) - ((127 - 32) << kCacheBits));
  return table[cell] + table[cell + 1] * (float(int(bits & ((1u << shift) - 1))) / (1 << shift));
}
