// The Bessel law: P(k) is in proportion to (z / 2)^2k / (k! Gamma(k + shape)). These are the terms
// of the series for the modified Bessel function of order shape - 1.
#pragma once
#include "../doubles.hpp"

struct BesselLaw {
  static constexpr int kTerms = 56;
  double first, stride, chances[kTerms];
  int terms;

  // A wide law is smooth, so every few terms stand for all, with an error far below rounding.
  INLINE BesselLaw(double shape, double z) {
    const double order = shape - 1, size = sqrt(z * z + order * order);
    const double mode = (size - order) / 2, spread = z / (2 * sqrt(size) + 1e-300);
    stride = fmax(ceil(spread / 3), 1), first = fmax(floor(mode - 8 * spread - 3), 0);
    const double base = stride > 1 ? log_term(shape, z, first) : 0;
    double total = 0, term = 1;
    for (terms = 0; terms < kTerms && term > 1e-13 * total; ++terms) {
      total += chances[terms] = term;
      const double k = first + stride * (terms + 1);
      term =
          stride > 1 ? exp(log_term(shape, z, k) - base) : term * z * z / (4 * k * (k - 1 + shape));
    }
    for (int i = 0; i < terms; ++i) chances[i] /= total;
  }

  static INLINE double log_term(double shape, double z, double k) {
    return 2 * k * log(z / 2) - log_gamma(k + 1) - log_gamma(k + shape);
  }

  // E exp(t (k - first)).
  INLINE Complex generating(Complex t) const {
    if (terms == 1) return {1};
    const Complex w = exp_of(stride * t);
    Complex sum{0};
    for (int i = terms; i--;) sum = sum * w + Complex{chances[i]};
    return sum;
  }

  // Where terms stand for several, the variate keeps the law's moments on a coarser lattice.
  INLINE double quantile(double u) const {
    int i = 0;
    while (i < terms - 1 && (u -= chances[i]) > 0) ++i;
    return first + stride * i;
  }
};
