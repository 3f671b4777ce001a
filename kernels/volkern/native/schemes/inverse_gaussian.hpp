// Tse and Wan (Begin, 4.10): the integral is inverse Gaussian, with its two exact moments.
#pragma once
#include "conditional_integral.hpp"

struct InverseGaussian : ConditionalIntegral<InverseGaussian, NoOptions> {
  static INLINE double integral(const Step& s, const float* table, double start, double end,
                                Stream& stream) {
    const Moments m = s.law.moments(table, start, end);
    return inverse_gaussian_variate(m.mean, m.variance, stream);
  }
};
