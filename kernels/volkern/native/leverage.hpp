// A leverage function on paths. It multiplies the spot's volatility, and depends on the spot.
#pragma once
#include "block.hpp"
#include "math.hpp"

// A point of a slice, which is linear between its knots and flat beyond them.
template <class Real>
struct Knot {
  Real place, value, slope;  // the slope is that up to the next knot
};

// What one step needs. Log moneyness is x, plus `shift`, plus the log of what cash has left.
struct Lever {
  int first_knot, knots;
  float shift, cash;  // the cash is paid at the step's end, and is a share of the forward
  float lean;         // rho sigma h / 4: see LaneLeverage
};

constexpr float kLeastKept = 1e-30f, kLeastVariance = 1e-8f;

// The lines of a slice from as many knots as stay in registers. The last knot fills up the last
// pass.
template <int Count>
struct KnotPass {
  float starts[Count], intercepts[Count], slopes[Count];

  INLINE KnotPass(const Knot<float>* knots, int first, int count) {
    UNROLL
    for (int k = 0; k < Count; ++k) {
      const Knot<float> knot = knots[first + k < count ? first + k : count - 1];
      starts[k] = knot.place, slopes[k] = knot.slope;
      intercepts[k] = knot.value - knot.slope * knot.place;
    }
  }
};

// Every lane passes every knot, which is quicker than a search with gathers.
template <int Lanes>
INLINE void read_slice(const Knot<float>* knots, int count, const float* places, float* values) {
  constexpr int kPass = 4;
  const Knot<float> lowest = knots[0];
  EACH_LANE(i, Lanes) values[i] = lowest.value + lowest.slope * larger(places[i] - lowest.place, 0);
  ROLLED
  for (int first = 1; first < count; first += kPass) {
    KEEP_SCALAR(first);  // or g++ merges passes, and runs out of registers
    const KnotPass<kPass> pass(knots, first, count);
    EACH_LANE(i, Lanes) {
      const float at = places[i];
      float value = values[i];
      UNROLL
      for (int k = 0; k < kPass; ++k) {
        const float line = pass.intercepts[k] + pass.slopes[k] * at;
        value = at > pass.starts[k] ? line : value;
      }
      values[i] = value;
    }
  }
}

// A scheme steps from x = 0 at a leverage of 1. Its return then drives Platen's explicit scheme,
// which is of weak order 2 and takes no derivative of the slice.
//
// That scheme takes the mean of the shock M over the step, by the clock I of the variance, to be
// half its end. But the clock runs faster on one side: E[int M dI] = E[M I] = rho sigma h E[I] / 2,
// of which that gives only half. `lean` is the rest. Without it the order is 1.
template <int Lanes>
struct LaneLeverage {
  float x[Lanes], integrated[Lanes], kept[Lanes], log_kept[Lanes];
  float unlevered[Lanes], unlevered_integrated[Lanes];  // the same draws' path at a leverage of 1
  float leverage[Lanes], tilt[Lanes];                   // of the last step: see paths/tile.py

  INLINE void start() {
    EACH_LANE(i, Lanes) kept[i] = 1, log_kept[i] = unlevered[i] = unlevered_integrated[i] = 0;
  }

  INLINE void before_step(Lane<Lanes>& lane) {
    EACH_LANE(i, Lanes) {
      x[i] = lane.x[i], integrated[i] = lane.integrated[i];
      lane.x[i] = lane.integrated[i] = 0;
    }
  }

  INLINE void after_step(const Lever lever, const float* table, Lane<Lanes>& lane) {
    const Knot<float>* const knots = (const Knot<float>*)table + lever.first_knot;
    float places[2 * Lanes], here[Lanes], around[2 * Lanes], deviation[Lanes];
    EACH_LANE(i, Lanes) places[i] = x[i] + (log_kept[i] + lever.shift);
    read_slice<Lanes>(knots, lever.knots, places, here);
    EACH_LANE(i, Lanes) {
      deviation[i] = root(lane.integrated[i] + kLeastVariance);
      const float reach = here[i] * deviation[i], middle = places[i] - reach * reach / 2;
      places[i] = middle + reach, places[Lanes + i] = middle - reach;
    }
    read_slice<2 * Lanes>(knots, lever.knots, places, around);
    const float *const up = around, *const down = around + Lanes;
    EACH_LANE(i, Lanes) {
      const float variance = lane.integrated[i], shock = lane.x[i] + variance / 2;
      unlevered[i] += lane.x[i], unlevered_integrated[i] += variance;
      const float sum = up[i] + down[i], slope = (up[i] - down[i]) / (4 * deviation[i]);
      const float level = (2 * here[i] * here[i] + up[i] * up[i] + down[i] * down[i]) / 4;
      leverage[i] = here[i] / 2 + sum / 4, tilt[i] = 4 * slope * variance;
      const float square = level + sum * slope * (shock + 2 * lever.lean);
      const float drift = lever.lean * (here[i] - sum / 2) - square * variance / 2;
      lane.x[i] = x[i] + (leverage[i] * shock + slope * (shock * shock - variance) + drift);
      lane.integrated[i] = integrated[i] + larger(square, level / 4) * variance;
    }
    if (!lever.cash) return;
    EACH_LANE(i, Lanes) {
      kept[i] = larger(kept[i] - lever.cash * exp_of(-lane.x[i]), kLeastKept);
      log_kept[i] = log_of(kept[i]);
    }
  }
};
