// Euler's step in the variance and the log spot. Weak order 1 where the Feller condition holds.
// The usual fixes for a negative variance differ in what stands for it in three places (Lord,
// Koekkoek and van Dijk, 2010). Each is a slope below zero: 1 keeps, 0 truncates, -1 reflects.
#pragma once
#include "scheme.hpp"

struct Euler : Scheme {
  struct Step {
    float length, kappa, theta, sigma, rho;
    float carried, in_drift, in_diffusion;
  };

  static INLINE float shown(const Step& s, float v) { return larger(v, s.in_diffusion * v); }

  static INLINE Move step(const Step& s, float shock, float correction, float& v) {
    const float integrated = shown(s, v) * s.length;
    v += s.kappa * s.length * (s.theta - larger(v, s.in_drift * v)) +
         s.sigma * root(integrated) * shock + correction;
    v = larger(v, s.carried * v);
    return frozen_move(s.rho, integrated, shock);
  }

  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    return step(s, shocks.variance, 0, v);
  }
};
