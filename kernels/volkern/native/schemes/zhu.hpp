// Zhu's transformed volatility (Begin, 4.9): Euler's step on sqrt(v), toward a level that is set
// by matching the mean of v. Weak order 1 for d above 1. Below that, no level can match it near 0.
#pragma once
#include "scheme.hpp"

struct Zhu : Scheme {
  struct Step {
    float length, rho, pull;
    float inflow;  // theta pull, less the variance of the volatility
    float speed;   // (kappa h / 2) / (1 - exp(-kappa h / 2))
    float spread;  // sigma sqrt(h) / 2
  };

  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    const float start = v, volatility = root(v);
    const float mean = root(larger(v - s.pull * v + s.inflow, 0));
    const float next = volatility + s.speed * (mean - volatility) + s.spread * shocks.variance;
    v = next * next;
    return frozen_move(s.rho, start * s.length, shocks.variance);
  }
};
