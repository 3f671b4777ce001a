// Float64 functions for programs. They vectorise, and are good to 1e-12.
#pragma once
#include "portable.hpp"

namespace f64 {

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

INLINE double polynomial(double, double last) { return last; }
template <class... Rest>
INLINE double polynomial(double x, double first, double second, Rest... rest) {
  return first + x * polynomial(x, second, rest...);
}

constexpr double kLog2 = 0.6931471805599453;
// Added to a double of modest size, it leaves the nearest whole number in the low bits.
constexpr double kRounder = 0x1.8p52;

// It stops at exp(-700) and exp(700).
INLINE double exp_of(double x) {
  x = smaller(larger(x, -700.), 700.);
  const double shifted = x * (1 / kLog2) + kRounder, r = x - (shifted - kRounder) * kLog2;
  const double p = polynomial(r, 1., 1., 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040.,
                              1 / 40320., 1 / 362880., 1 / 3628800., 1 / 39916800.);
  return from_bits64(to_bits64(p) + (to_bits64(shifted) << 52));
}

// For positive, normal x. With m between sqrt(1/2) and sqrt(2), log m = 2 atanh((m - 1) / (m + 1)).
INLINE double log_of(double x) {
  constexpr u64 one = 0x3FF0000000000000, root_half = 0x3FE6A09E667F3BCD;
  const u64 biased = (to_bits64(x) + (one - root_half)) >> 52;
  const double m = from_bits64(to_bits64(x) - (biased << 52) + one), s = (m - 1) / (m + 1);
  const double exponent = from_bits64(to_bits64(kRounder) + biased) - (kRounder + 1023);
  return exponent * kLog2 + s * polynomial(s * s, 2., 2 / 3., 2 / 5., 2 / 7., 2 / 9., 2 / 11.,
                                           2 / 13., 2 / 15., 2 / 17.);
}

// P(Z < z). The tail is t exp(-z^2 / 2) times a least-squares fit in t at Chebyshev points.
INLINE double normal_chance(double z) {
  const double size = smaller(larger(z, -z), 36.), t = 4 / (4 + size);
  const double fit = polynomial(
      t - .5, 0.18882128260396738, 0.30394832098564517, 0.38713740072102987, 0.37304371601144704,
      0.24158630206973525, 0.06032150319052334, -0.05567518984918537, -0.052185831402482175,
      0.008536448766227379, 0.029572137303841006, -0.0005155774404435048, -0.017892760053838747,
      0.0008828390266271682, 0.011392112699658783, -0.0028004445670977377, -0.0054994671828693135,
      0.0030937061114612928);
  const double tail = size < 36 ? t * fit * exp_of(-size * size / 2) : 0;
  return z > 0 ? 1 - tail : tail;
}

// From 0 at -2 to 1 at 2: the integral of the kernel of cubic interpolation.
INLINE double smooth_step(double x) {
  const double size = smaller(larger(x, -x), 2.), near = smaller(size, 1.), far = size - near;
  const double tail = far * (2 - far);
  const double rise =
      near * polynomial(near, 1., -1 / 4., -1 / 3., 1 / 8.) - tail * tail * (1 / 24.);
  return x < 0 ? 0.5 - rise : 0.5 + rise;
}

}  // namespace f64
