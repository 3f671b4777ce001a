// The quantile of a positive variable that is known by its transform.
//
// The distribution function is the trapezoid rule on the inversion integral, as in Broadie and
// Kaya (2006). The contour is moved off the axis and the alternating tail is summed by Euler's
// method (Abate and Whitt, 1995), since for small d the plain rule needs thousands of terms.
#pragma once
#include "../doubles.hpp"

struct Distribution {
  double chance, density;
};

// At shift + x. `law(s, shift)` is E exp(-s (X - shift)).
template <class Law>
INLINE Distribution distribution(const Law& law, double shift, double x, double deviation) {
  constexpr double kDamping = 10;  // aliasing is exp(-2 kDamping)
  constexpr int kAveraged = 10;
  const int plain = 9 + int(fmin(1.8 * x / deviation, 30));
  double chance = 0, density = 0, weight = 1, binomial = 1. / (1 << kAveraged);
  for (int k = 0; k < plain + kAveraged; ++k) {
    if (k >= plain) {
      weight -= binomial;
      binomial *= double(plain + kAveraged - k) / (k - plain + 1);
    }
    const Complex s{kDamping / x, kPi * k / x};
    const Complex term = (k ? k % 2 ? -weight : weight : .5) * law(s, shift);
    chance += (term * inverse(s)).re, density += term.re;
    if (squared_size(term) < 1e-26) break;
  }
  return {exp(kDamping) / x * chance, exp(kDamping) / x * density};
}

// Newton's method on the logarithms of x and of the nearer tail, kept inside a bracket.
template <class Law>
OUTLINE double quantile(const Law& law, double mean, double variance, double normal) {
  const double deviation = sqrt(variance), shift = fmax(mean - 9 * deviation, 0);
  if (!(deviation > 1e-9 * mean)) return mean;
  const double z = fmin(fmax(normal, -5.5), 5.5), tail = erfc(fabs(z) / sqrt(2.)) / 2;
  const double spread = sqrt(log1p(variance / (mean * mean)));
  double low = shift > 0 ? log(2.5 * deviation) : log(mean) - 60;
  double high = log(mean - shift + deviation / sqrt(z > 0 ? tail : .5));  // Chebyshev's bound
  double y = log(fmax(mean * exp(spread * (z - spread / 2)) - shift, exp(low)));
  for (int attempt = 0; attempt < 40 && high - low > 1e-6; ++attempt) {
    const double x = exp(y);
    const Distribution found = distribution(law, shift, x, deviation);
    const double own = fmax(z > 0 ? 1 - found.chance : found.chance, 1e-12);
    const double excess = (z > 0 ? -1 : 1) * log(own / tail);
    (excess > 0 ? high : low) = y;
    const double next = y - excess * own / (x * found.density);
    const bool inside = low <= next && next <= high;
    if (fabs(excess) < 1e-3 + 3e-9 / tail) return shift + (inside ? exp(next) : x);
    y = inside ? next : (low + high) / 2;
  }
  return shift + exp(y);
}
