// What a scheme gives to advance.hpp. `Step` holds its constants for one step, worked out on the
// host by paths/schemes/. Then it has one of:
//   advance    one step of one path from one set of draws, branch-free so that it vectorises
//   sweep      one step of a block of paths, for further draws or for shorter loops (kSweeps)
// A scheme that measures its own step bias (kCoupled) can also be driven by a finer run's draws:
//   absorb     takes in the draws of one part of a step
//   finish     one whole step, as `advance` would take it, from the draws of its parts
#pragma once
#include "../block.hpp"

struct Scheme {
  static constexpr bool kSweeps = false, kCoupled = false, kWeighted = false;
  static constexpr bool kSpareWords = true;  // whether it may read more than the two normals

  // Work on a block's draws that `advance` or `absorb` needs done first.
  template <class Step, int Lanes>
  static INLINE void prepare(const Step&, const float*, LaneShocks<Lanes>&, const float*) {}

  // The variance to report, for a scheme whose state can be negative.
  template <class Step>
  static INLINE float shown(const Step&, float v) {
    return v;
  }
};

// Running sums over the parts of a step. `v` starts at the variance and the rest at zero.
struct Parts {
  float v, variance_shock, spot_shock, weight;
};

// The return over a step of a frozen variance, for `shock` the normal that drives the variance.
INLINE Move frozen_move(float rho, float integrated, float shock) {
  const float correlated = rho * rho * integrated;
  return {rho * root(integrated) * shock - correlated / 2, integrated - correlated, integrated};
}

// Given both ends of the variance and its integral, its own equation gives its Brownian part.
struct CorrelatedReturn {
  float rho, rho_over_sigma, kappa, inflow;  // inflow is kappa theta h

  INLINE Move move(float start, float end, float integrated) const {
    const float correlated = rho * rho * integrated;
    return {rho_over_sigma * ((end - start) + (kappa * integrated - inflow)) - correlated / 2,
            integrated - correlated, integrated};
  }
};

// Splits a step's normal among its substeps by a Brownian bridge, so that a low-discrepancy point
// still steers the whole step. `rest` starts at sqrt(substeps) times that normal.
INLINE float share_of(float& rest, float inverse_left, float fresh) {
  const float share = rest * inverse_left + root(1 - inverse_left) * fresh;
  rest -= share;
  return share;
}
