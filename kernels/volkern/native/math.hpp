// Calls into libm stop the vectoriser and differ between platforms, so these are written out.
// The coefficients here and in random/normal.hpp are least-squares fits at Chebyshev points.
#pragma once

#include "portable.hpp"

INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }

// Horner's rule, with the constant term first.
INLINE float polynomial(float, float last) { return last; }
template <class... Rest>
INLINE float polynomial(float x, float first, float second, Rest... rest) {
  return first + x * polynomial(x, second, rest...);
}

// For positive, normal x.
INLINE float log_of(float x) {
  const int exponent = int(to_bits(x) - 0x3F3504F3u) >> 23;
  const float f = from_bits(to_bits(x) - (u32(exponent) << 23)) - 1;
  const float rest = polynomial(f, -0.49999994f, 0.333336592f, -0.250016093f, 0.199731052f,
                                -0.165750474f, 0.148064598f, -0.142577946f, 0.0900420249f);
  return float(exponent) * 0.69314718f + (f + f * f * rest);
}

// It stops at exp(20), which a martingale passes with a chance of 2e-9, so that spots stay finite.
INLINE float exp_of(float x) {
  x = smaller(larger(x, -80.f), 20.f);
  const int n = int(x * 1.44269504f + 128.5f) - 128;
  const float r = x - float(n) * 0.69314718f;
  const float p = polynomial(r, 1.f, 1.f, .5f, 1 / 6.f, 1 / 24.f, 1 / 120.f, 1 / 720.f, 1 / 5040.f);
  return from_bits(to_bits(p) + (u32(n) << 23));
}
