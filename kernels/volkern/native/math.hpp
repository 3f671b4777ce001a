// Calls into libm stop the vectoriser and differ between platforms, so these are written out.
// The coefficients here and in random/normal.hpp are least-squares fits at Chebyshev points.
#pragma once

#include "portable.hpp"

INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }

// Horner's rule on every second coefficient, with the constant term first.
INLINE float alternate(float, float last) { return last; }
INLINE float alternate(float, float last, float) { return last; }
template <class... Rest>
INLINE float alternate(float square, float first, float, float third, Rest... rest) {
  return first + square * alternate(square, third, rest...);
}

// Its even and odd terms are summed apart, which halves the wait for one product after another.
template <class... Rest>
INLINE float polynomial(float x, float first, Rest... rest) {
  return alternate(x * x, first, rest...) + x * alternate(x * x, rest...);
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
  constexpr float rounder = 0x1.8p23f;  // adding it leaves the nearest whole number in the low bits
  const float low = larger(x, -80.f), kept = x < 20.f ? low : 20.f;
  const float shifted = kept * 1.44269504f + rounder, r = kept - (shifted - rounder) * 0.69314718f;
  const float p =
      1 + r * polynomial(r, 1.f, .5f, 1 / 6.f, 1 / 24.f, 1 / 120.f, 1 / 720.f, 1 / 5040.f);
  return from_bits(to_bits(p) + (to_bits(shifted) << 23));
}
