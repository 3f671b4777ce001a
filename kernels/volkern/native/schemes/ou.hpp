// The OU-based step, exact in the variance for any d = 4 kappa theta / sigma^2. Weak order 2.
//
// For whole d the variance is the squared length of d OU processes (Hu; Kouritzin and MacKay).
// Only the component along the current vector remembers it, and that extends to every d:
//   d >= 1   v' = c ((Z + sqrt(lambda))^2 + chi2(d - 1))
//   d < 1    v' = c ((Z + sqrt(m))^2 + chi2(d + 1)) if m = lambda + 2 log U > 0, else c chi2(d)
// It is written in terms of (v' - E v') / sigma, which stays exact in float32 as sigma goes to 0.
#pragma once

#include "../random/quantile_table.hpp"
#include "scheme.hpp"

struct ExactVariance {
  float theta, sigma, inverse_sigma, d;
  float pull, spread, chi_weight;  // 1 - e, (1 - e) / (4 kappa), and see ou.py

  // m of the header's formula, times c.
  INLINE float remembered(float v, float log_spare) const {
    return (v - pull * v) + sigma * (sigma * spread) * log_spare;
  }

  // Turns two words of each lane into 2 log U and the chi-square, before `move`.
  template <bool BelowOne, int Lanes>
  INLINE void prepare(const float* table, LaneShocks<Lanes>& shocks, const float* v) const {
    if constexpr (BelowOne)
      EACH_LANE(i, Lanes) shocks.log_spare[i] = 2 * log_of(uniform(shocks.words[2][i]));
    const auto first_cell = [&](int i) {
      return BelowOne && remembered(v[i], shocks.log_spare[i]) > 0 ? kTableCells : 0;
    };
    look_up<Lanes>(table, first_cell, shocks.words[3], shocks.chi);
  }

  // Moves v, and returns (v' - E v') / sigma.
  template <bool BelowOne>
  INLINE float move(Shocks shocks, float& v) const {
    const float z = shocks.variance, chi = shocks.chi, decayed = v - pull * v,
                unit = sigma * spread;
    float surprise, next;
    if constexpr (BelowOne) {
      const float log_u = shocks.log_spare, c = sigma * unit, kept = remembered(v, log_u);
      const bool remembers = kept > 0;
      const float along = 2 * z * root(larger(kept, 0) * spread) + unit * (z * z + log_u);
      surprise = unit * (chi - d) + (remembers ? along : -decayed * inverse_sigma);
      next = remembers ? v + (pull * (theta - v) + sigma * surprise) : c * chi;
    } else {
      surprise = 2 * z * root(decayed * spread) + unit * (z * z - 1) + chi_weight * chi;
      next = v + (pull * (theta - v) + sigma * surprise);
    }
    v = larger(next, 0);
    return surprise;
  }
};

template <bool BelowOne>
struct Ou : Scheme {
  static constexpr bool kCoupled = true;

  struct Step {
    ExactVariance variance;  // of one part
    float loading, drift, drift_per_v;
    float integrated, integrated_per_v, free_share;
  };

  template <int Lanes>
  static INLINE void prepare(const Step& s, const float* table, LaneShocks<Lanes>& shocks,
                             const float* v) {
    s.variance.template prepare<BelowOne>(table, shocks, v);
  }

  static INLINE Move move_spot(const Step& s, float start, float end, float surprise) {
    const float integrated = s.integrated + s.integrated_per_v * (start + end);
    return {s.loading * surprise + (s.drift + s.drift_per_v * start), s.free_share * integrated,
            integrated};
  }

  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    const float start = v, surprise = s.variance.template move<BelowOne>(shocks, v);
    return move_spot(s, start, v, surprise);
  }

  // Every few points of an exact variance path are an exact coarse path.
  static INLINE void absorb(const Step& s, const float*, Shocks shocks, Parts& parts) {
    const float start = parts.v;
    const float surprise = s.variance.template move<BelowOne>(shocks, parts.v);
    const float weight = start + parts.v + 1e-20f;
    parts.variance_shock += surprise - s.variance.pull * parts.variance_shock;
    parts.spot_shock += root(weight) * shocks.spot, parts.weight += weight;
  }

  static INLINE Move finish(const Step& s, Parts parts, float& v) {
    const float start = v;
    v = parts.v;
    return move_spot(s, start, v, parts.variance_shock);
  }
};

// The same step where sigma is 0, as under Black-Scholes: there is no chi-square to look up.
struct SteadyOu : Ou<false> {
  static constexpr bool kSpareWords = false;

  template <int Lanes>
  static INLINE void prepare(const Step&, const float*, LaneShocks<Lanes>& shocks, const float*) {
    EACH_LANE(i, Lanes) shocks.chi[i] = 0;
  }

  static INLINE Move advance(const Step& s, const float*, Shocks, float& v) {
    const float start = v;
    v += s.variance.pull * (s.variance.theta - v);
    return move_spot(s, start, v, 0);
  }
};
