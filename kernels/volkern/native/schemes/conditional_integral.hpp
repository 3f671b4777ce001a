// What the schemes after Broadie and Kaya share: an exact step of the variance, and then a draw
// of its integral I given both ends. They differ only in that draw, which is their `integral`.
//
// Given the ends and a Bessel count k, I is an infinite sum of gamma variables (Glasserman and
// Kim, 2011), so its cumulants are linear in v + v' and in d / 2 + 2 k.
#pragma once
#include "../cache.hpp"
#include "../random/variates.hpp"
#include "ou.hpp"

struct Moments {
  double mean, variance;
};

struct IntegralLaw {
  float length, sigma, shape;  // shape is d / 2
  float argument;              // of the Bessel function, over sqrt(v v')
  float mean_per_end, mean_per_shape, variance_per_end, variance_per_shape;

  INLINE Moments given_count(double ends, double count) const {
    return {ends * mean_per_end + (shape + 2 * count) * mean_per_shape,
            ends * variance_per_end + (shape + 2 * count) * variance_per_shape};
  }

  // The count's two moments are cached, after the chi-square tables.
  INLINE Moments moments(const float* table, double start, double end) const {
    const float z = argument * sqrt(start * end);
    const double spread = 2 * mean_per_shape;
    Moments found = given_count(start + end, cached(table, 4 * kTableCells, z));
    found.variance += spread * spread * cached(table, 4 * kTableCells + kCacheFloats, z);
    return found;
  }
};

constexpr int kOwnTable = 4 * kTableCells + 2 * kCacheFloats;  // where a scheme's own cache starts

template <class Own, class Options>
struct ConditionalIntegral : Scheme {
  static constexpr bool kSweeps = true;

  struct Step {
    ExactVariance variance;
    float below_one;
    IntegralLaw law;
    CorrelatedReturn correlated;
    Options options;
  };

  // Moves every lane's variance by the exact step.
  template <int Lanes>
  static INLINE void move_variances(const Step& s, const float* table, LaneShocks<Lanes>& shocks,
                                    float* v) {
    if (s.below_one) {
      s.variance.template prepare<true>(table, shocks, v);
      EACH_LANE(i, Lanes) s.variance.template move<true>(shocks.at(i), v[i]);
    } else {
      s.variance.template prepare<false>(table, shocks, v);
      EACH_LANE(i, Lanes) s.variance.template move<false>(shocks.at(i), v[i]);
    }
  }

  template <int Lanes>
  static INLINE void sweep(const Step& s, const Sweep& sweep, LaneShocks<Lanes>& shocks,
                           Lane<Lanes>& lane) {
    float starts[Lanes];
    EACH_LANE(i, Lanes) starts[i] = lane.v[i];
    move_variances(s, sweep.table, shocks, lane.v);
    for (int i = 0; i < Lanes; ++i) {
      const float start = starts[i];
      Stream stream{sweep.draws, i, sweep.step};
      const float integrated = Own::integral(s, sweep.table, start, lane.v[i], stream);
      const Move move = s.correlated.move(start, lane.v[i], larger(integrated, 0));
      lane.apply(i, move, sweep.compensator, shocks.spot[i]);
    }
  }
};

struct NoOptions {
  float unused;
};

// Smith's one number for both ends: a mix of their arithmetic and geometric means.
INLINE double smith_mean(double weight, double start, double end) {
  return weight * (start + end) / 2 + (1 - weight) * sqrt(start * end);
}
