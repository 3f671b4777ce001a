// Exact variance, and the trapezoid rule for its integral (Begin, 4.6). Weak order 2.
// With substeps it is Nickleach's integral approximation (3.5): the rule runs over a finer exact
// variance path, and the spot still takes one step.
#pragma once
#include "ou.hpp"

template <bool BelowOne>
struct DriftInterpolation : Scheme {
  static constexpr bool kSweeps = true;

  struct Step {
    ExactVariance variance;  // of one substep
    float substeps, half_substep;
    CorrelatedReturn correlated;
  };

  template <int Lanes>
  static INLINE void sweep(const Step& s, const Sweep& sweep, LaneShocks<Lanes>& shocks,
                           Lane<Lanes>& lane) {
    float v[Lanes], sum[Lanes], rest[Lanes];
    EACH_LANE(i, Lanes)
      v[i] = lane.v[i], sum[i] = 0, rest[i] = root(s.substeps) * shocks.variance[i];
    for (int left = int(s.substeps); left; --left) {
      const float inverse_left = 1.f / left;
      if (s.substeps > 1) {
        sweep.draws.fill(shocks.words, sweep.step, Slot(kScheme + left));
        EACH_LANE(i, Lanes) {
          shocks.variance[i] = share_of(rest[i], inverse_left, normal_quantile(shocks.words[0][i]));
        }
      }
      s.variance.template prepare<BelowOne>(sweep.table, shocks, v);
      EACH_LANE(i, Lanes) {
        sum[i] += v[i];
        s.variance.template move<BelowOne>(shocks.at(i), v[i]);
        sum[i] += v[i];
      }
    }
    EACH_LANE(i, Lanes) {
      const Move move = s.correlated.move(lane.v[i], v[i], s.half_substep * sum[i]);
      lane.apply(i, move, sweep.compensator, shocks.spot[i]);
      lane.v[i] = v[i];
    }
  }
};
