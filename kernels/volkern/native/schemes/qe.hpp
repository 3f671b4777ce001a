// Andersen's quadratic-exponential step (2008), with his martingale correction. Weak order 1.
// Both branches take the same normal, so that the step suits Sobol points and coupled runs.
#pragma once

#include "scheme.hpp"

struct Qe : Scheme {
  static constexpr bool kCoupled = true, kSweeps = true, kSpareWords = false;

  static constexpr float kSwitch = 1.5f;  // the psi above which v' is exponential

  struct Step {
    float theta, sigma, inverse_sigma, pull;
    float spread, spread_per_v;  // Var v' / sigma^2
    float loading, half_step, free_share;
  };

  // What a branch makes of the normal.
  struct Draw {
    float next;
    float drift, moment;  // the return's drift is `drift` less a multiple of log(moment)
    float log_share;      // that multiple
  };

  struct Law {
    float reversion, mean, relative, psi;  // of v'. psi is Var / mean^2, or sigma^2 relative
  };

  static INLINE Law law(const Step& s, float v) {
    const float reversion = s.pull * (s.theta - v), mean = larger(v + reversion, 1e-15f);
    const float relative = (s.spread + s.spread_per_v * v) / (mean * mean);
    return {reversion, mean, relative, s.sigma * s.sigma * relative};
  }

  static INLINE float gamma_squared(Law law) {
    const float room = 2 - smaller(law.psi, kSwitch);
    return law.relative / (room + root(2 * room));
  }

  // v' = mean (1 + sigma gamma z)^2 / (1 + sigma^2 gamma^2)
  static INLINE Draw quadratic(const Step& s, Law law, float gamma2, float v, float z) {
    const float scale = law.mean / (1 + s.sigma * s.sigma * gamma2);
    const float linear = 2 * scale * root(gamma2), square = scale * s.sigma * gamma2;
    const float surprise = linear * z + square * (z * z - 1);
    const float rest = 1 - 2 * s.loading * square, tilt = s.loading * linear;
    return {v + (law.reversion + s.sigma * surprise),
            s.loading * surprise - (tilt * tilt / rest - (1 - rest)) / 2, rest, -.5f};
  }

  static INLINE float odds(Law law) { return (law.psi + 1) / 2; }

  // v' is 0, or with probability 1 / odds exponential. `excess` is -log(odds P(Z > z)).
  static INLINE Draw exponential(const Step& s, Law law, float excess) {
    const float size = law.mean * odds(law), drawn = size * larger(excess, 0);
    const float a = s.loading * s.inverse_sigma;
    return {drawn, a * drawn, 1 + a * law.mean / (1 - a * size), 1};
  }

  static INLINE Draw either(Law law, Draw quadratic, Draw exponential) {
    const bool is = law.psi <= kSwitch;
    return {is ? quadratic.next : exponential.next, is ? quadratic.drift : exponential.drift,
            is ? quadratic.moment : exponential.moment,
            is ? quadratic.log_share : exponential.log_share};
  }

  static INLINE Move move(const Step& s, Draw draw, float& v) {
    const float start = v;
    v = larger(draw.next, 0);
    const float integrated = s.half_step * (start + v);
    return {draw.drift - draw.log_share * log_of(draw.moment), s.free_share * integrated,
            integrated};
  }

  // In short loops, since one long chain of roots, quotients and logarithms leaves a core waiting.
  template <int Lanes>
  static INLINE void sweep(const Step& step, const Sweep& sweep, LaneShocks<Lanes>& shocks,
                           Lane<Lanes>& lane) {
    const Step s = step;
    const float* const z = shocks.variance;
    float relative[Lanes], gamma2[Lanes], excess[Lanes], t[Lanes];
    float next[Lanes], drift[Lanes], moment[Lanes], log_share[Lanes];
    EACH_LANE(i, Lanes) relative[i] = law(s, lane.v[i]).relative;
    const auto at = [&](int i) {
      Law known = law(s, lane.v[i]);
      known.relative = relative[i], known.psi = s.sigma * s.sigma * relative[i];
      return known;
    };
    EACH_LANE(i, Lanes) gamma2[i] = gamma_squared(at(i));
    EACH_LANE(i, Lanes) excess[i] = tail_exponent(z[i], t[i]);
    EACH_LANE(i, Lanes) excess[i] = odds(at(i)) * upper_tail(z[i], t[i] * exp_of(excess[i]));
    EACH_LANE(i, Lanes) excess[i] = -log_of(excess[i]);
    EACH_LANE(i, Lanes) {
      const Draw draw = either(at(i), quadratic(s, at(i), gamma2[i], lane.v[i], z[i]),
                               exponential(s, at(i), excess[i]));
      next[i] = draw.next, drift[i] = draw.drift;
      moment[i] = draw.moment, log_share[i] = draw.log_share;
    }
    EACH_LANE(i, Lanes) {
      const Move made = move(s, {next[i], drift[i], moment[i], log_share[i]}, lane.v[i]);
      drift[i] = made.drift, t[i] = made.integrated;
    }
    EACH_LANE(i, Lanes)
      lane.apply(i, {drift[i], s.free_share * t[i], t[i]}, sweep.compensator, shocks.spot[i]);
  }

  static INLINE void absorb(const Step&, const float*, Shocks shocks, Parts& parts) {
    parts.variance_shock += shocks.variance, parts.spot_shock += shocks.spot, parts.weight += 1;
  }

  static INLINE Move finish(const Step& s, Parts parts, float& v) {
    const Law own = law(s, v);
    const float z = parts.variance_shock / root(parts.weight);
    const float excess = -log_of(odds(own)) - log_upper_tail(z);
    const Draw square = quadratic(s, own, gamma_squared(own), v, z);
    return move(s, either(own, square, exponential(s, own, excess)), v);
  }
};
