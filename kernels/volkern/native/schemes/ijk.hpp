// Kahl and Jaeckel's IJK step for the log spot (Hu, 2.1.2), on their implicit Milstein step for
// the variance. Weak order 1 for d above 1. Below that the variance goes negative, and is
// truncated.
#pragma once
#include "scheme.hpp"

struct Ijk : Scheme {
  struct Step {
    float length, kappa, theta, sigma, rho;
  };

  static INLINE float shown(const Step&, float v) { return larger(v, 0); }

  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    const float z = shocks.variance, h = s.length, start = shown(s, v);
    const float brownian = root(start * h) * z + (v < 0 ? 0 : s.sigma * h / 4 * (z * z - 1));
    v = (v + s.kappa * s.theta * h + s.sigma * brownian) / (1 + s.kappa * h);
    const float end = shown(s, v), integrated = h * (start + end) / 2;
    const float volatility = (root(start) + root(end)) / 2;
    const float variance = (1 - s.rho * s.rho) * h * volatility * volatility;
    return {s.rho * brownian + (variance - integrated) / 2, variance, integrated};
  }
};
