// Glasserman and Kim (Begin, 4.11): the first terms of the integral's series of gamma variables,
// and one more with the moments of the rest. Begin takes a normal there, which can be negative.
#pragma once
#include "../random/bessel.hpp"
#include "gamma_approximation.hpp"

struct ExpansionOptions {
  float terms;
  IntegralLaw rest;
};

struct GammaExpansion : ConditionalIntegral<GammaExpansion, ExpansionOptions> {
  static OUTLINE double integral(const Step& s, const float*, double start, double end,
                                 Stream& stream) {
    const IntegralLaw& law = s.law;
    const double count =
        BesselLaw(law.shape, law.argument * sqrt(start * end)).quantile(stream.uniform());
    const double half = s.correlated.kappa * law.length / 2.,
                 unit = law.sigma * law.sigma * law.length;
    double total = matched_gamma(s.options.rest.given_count(start + end, count), stream);
    for (int n = 1; n <= s.options.terms; ++n) {
      const double wave = kPi * kPi * n * n, rate = half * half + wave;
      const double arrivals = poisson_variate((start + end) * 4 * wave / (unit * rate), stream);
      total +=
          unit * law.length / (2 * rate) * gamma_variate(arrivals + law.shape + 2 * count, stream);
    }
    return total;
  }
};
