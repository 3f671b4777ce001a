// Andersen's quadratic-exponential step (2008), with his martingale correction. Weak order 1.
// Both branches take the same normal, so that the step suits Sobol points and coupled runs.
#pragma once

#include "scheme.hpp"

struct Qe : Scheme {
  static constexpr bool kCoupled = true;

  struct Step {
    float theta, sigma, inverse_sigma, pull;
    float spread, spread_per_v;  // Var v' / sigma^2
    float loading, half_step, free_share;
  };

  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    const float z = shocks.variance, start = v, reversion = s.pull * (s.theta - v);
    const float mean = larger(v + reversion, 1e-15f);
    const float relative = (s.spread + s.spread_per_v * v) / (mean * mean);
    const float psi = s.sigma * s.sigma * relative;

    // v' = mean (1 + sigma gamma z)^2 / (1 + sigma^2 gamma^2)
    const float room = 2 - smaller(psi, 1.5f);
    const float gamma2 = relative / (room + root(2 * room));
    const float scale = mean / (1 + s.sigma * s.sigma * gamma2);
    const float linear = 2 * scale * root(gamma2), square = scale * s.sigma * gamma2;
    const float surprise = linear * z + square * (z * z - 1);
    const float rest = 1 - 2 * s.loading * square, tilt = s.loading * linear;

    // v' is 0, or with probability 2 / (psi + 1) exponential
    const float odds = (psi + 1) / 2, size = mean * odds;
    const float drawn = size * larger(-log_of(odds) - log_upper_tail(z), 0);
    const float a = s.loading * s.inverse_sigma;

    const bool quadratic = psi <= 1.5f;
    const float moment = quadratic ? rest : 1 + a * mean / (1 - a * size);
    const float log_moment = log_of(moment);
    const float drift =
        quadratic ? s.loading * surprise - (tilt * tilt / rest - log_moment - (1 - rest)) / 2
                  : a * drawn - log_moment;
    v = larger(quadratic ? start + (reversion + s.sigma * surprise) : drawn, 0);
    const float integrated = s.half_step * (start + v);
    return {drift, s.free_share * integrated, integrated};
  }

  static INLINE void absorb(const Step&, const float*, Shocks shocks, Parts& parts) {
    parts.variance_shock += shocks.variance, parts.spot_shock += shocks.spot, parts.weight += 1;
  }

  static INLINE Move finish(const Step& s, Parts parts, float& v) {
    return advance(s, nullptr, {parts.variance_shock / root(parts.weight), 0, 0, 0}, v);
  }
};
