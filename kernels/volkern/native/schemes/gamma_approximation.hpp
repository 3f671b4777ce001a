// Begin, chapter 7: the integral is a gamma variable, with its two exact moments.
#pragma once
#include "conditional_integral.hpp"

INLINE double matched_gamma(Moments m, Stream& stream) {
  if (!(m.variance > 0)) return m.mean;
  return m.variance / m.mean * gamma_variate(m.mean * m.mean / m.variance, stream);
}

struct GammaApproximation : ConditionalIntegral<GammaApproximation, NoOptions> {
  static INLINE double integral(const Step& s, const float* table, double start, double end,
                                Stream& stream) {
    return matched_gamma(s.law.moments(table, start, end), stream);
  }
};
