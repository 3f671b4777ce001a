// Andersen's truncated Gaussian step (Begin, 4.7): v' = max(mu + s Z, 0), with mu and s cached so
// that two moments of v' are exact, and the trapezoid rule for the integral. Weak order 1.
#pragma once
#include "../cache.hpp"
#include "scheme.hpp"

struct Tg : Scheme {
  struct Step {
    float theta, pull, spread, spread_per_v, half_step;  // Var v' = spread + spread_per_v v
    CorrelatedReturn correlated;
  };

  static INLINE Move advance(const Step& s, const float* table, Shocks shocks, float& v) {
    const float start = v, mean = larger(v + s.pull * (s.theta - v), 1e-15f);
    const float variance = s.spread + s.spread_per_v * v, psi = variance / (mean * mean);
    v = larger(cached(table, 0, psi) * mean +
                   cached(table, kCacheFloats, psi) * root(variance) * shocks.variance,
               0);
    return s.correlated.move(start, v, s.half_step * (start + v));
  }
};
