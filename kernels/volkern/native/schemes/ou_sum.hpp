// The variance as a sum of n squared Ornstein-Uhlenbeck processes (Hu, 2.2; Kouritzin and MacKay,
// 2 and 3.3), with a quadrature rule over substeps for its integrals. Weak order 2.
//
// It is exact where n = d. Otherwise a likelihood weight turns the model with d = n into the one
// that was asked for, until the variance falls to a stopping level, where the weight is frozen.
// The law of the sum does not change under rotation, so the vector is turned onto its first axis
// before each substep, and the variance is all the state.
#pragma once
#include "scheme.hpp"

template <bool Weighted>
struct OuSum : Scheme {
  static constexpr bool kSweeps = true, kWeighted = Weighted;

  struct Step {
    float processes, substeps, length;
    float decay, spread;  // of one process over one substep
    float power, inverse_weight, stopping_level;
    CorrelatedReturn correlated;
  };

  // The table holds the rule's weights, which sum to 1.
  template <int Lanes>
  static INLINE void sweep(const Step& s, const Sweep& sweep, LaneShocks<Lanes>& shocks,
                           Lane<Lanes>& lane) {
    float v[Lanes], mean[Lanes], inverse_mean[Lanes], lowest[Lanes], rest[Lanes];
    EACH_LANE(i, Lanes) {
      lowest[i] = v[i] = lane.v[i], rest[i] = root(s.substeps) * shocks.variance[i];
      mean[i] = sweep.table[0] * v[i];
      inverse_mean[i] = sweep.table[0] / larger(v[i], s.stopping_level);
    }
    u32 slot = kScheme;
    for (int k = 1; k <= int(s.substeps); ++k) {
      const float inverse_left = 1 / (s.substeps + 1 - k), weight = sweep.table[k];
      for (int process = 0; process < int(s.processes); process += 4) {
        sweep.draws.fill(shocks.words, sweep.step, Slot(slot++));
        const float left = s.processes - process;
        EACH_LANE(i, Lanes) {
          float a, b, c, d;
          normal_pair(shocks.words[0][i], shocks.words[1][i], a, b);
          normal_pair(shocks.words[2][i], shocks.words[3][i], c, d);
          const float others =
              (left > 1 ? b * b : 0) + (left > 2 ? c * c : 0) + (left > 3 ? d * d : 0);
          float own_rest = rest[i];
          const float along = s.decay * root(v[i]) + s.spread * share_of(own_rest, inverse_left, a);
          v[i] = (process ? v[i] + s.spread * s.spread * a * a : along * along) +
                 s.spread * s.spread * others;
          rest[i] = process ? rest[i] : own_rest;
        }
      }
      EACH_LANE(i, Lanes) {
        mean[i] += weight * v[i], lowest[i] = smaller(lowest[i], v[i]);
        if constexpr (Weighted) inverse_mean[i] += weight / larger(v[i], s.stopping_level);
      }
    }
    EACH_LANE(i, Lanes) {
      const Move move = s.correlated.move(lane.v[i], v[i], s.length * mean[i]);
      lane.apply(i, move, sweep.compensator, shocks.spot[i]);
      if constexpr (Weighted) {
        const float growth = larger(v[i], s.stopping_level) / larger(lane.v[i], s.stopping_level);
        const float change = s.power * (log_of(growth) + s.correlated.kappa * s.length) +
                             s.inverse_weight * s.length * inverse_mean[i];
        lane.stopped[i] = lowest[i] > s.stopping_level ? lane.stopped[i] : 1;
        lane.log_weight[i] += lane.stopped[i] > 0 ? 0 : change;
      }
      lane.v[i] = v[i];
    }
  }
};
