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
};

constexpr float kLeastKept = 1e-30f, kLeastVariance = 1e-8f;

// Every lane passes every knot, which is quicker than a search with gathers.
template <int Lanes>
INLINE void read_slice(const Knot<float>* knots, int count, const float* places, float* values) {
  constexpr int run = Lanes < 64 ? Lanes : 64;  // as many as stay in registers
  for (int first = 0; first < Lanes; first += run) {
    float at[run], found[run];
    VECTORISE_SHORT
    for (int i = 0; i < run; ++i) at[i] = places[first + i], found[i] = knots[0].value;
    ROLLED
    for (int k = 0; k < count; ++k) {
      const Knot<float> knot = knots[k];
      VECTORISE_SHORT
      for (int i = 0; i < run; ++i)
        found[i] = at[i] > knot.place ? knot.value + knot.slope * (at[i] - knot.place) : found[i];
    }
    VECTORISE_SHORT
    for (int i = 0; i < run; ++i) values[first + i] = found[i];
  }
}

// A scheme steps from x = 0 at a leverage of 1. Its return then drives Platen's explicit scheme,
// which is of weak order 2 under a steady variance, and takes no derivative of the slice.
template <int Lanes>
struct LaneLeverage {
  float x[Lanes], integrated[Lanes], kept[Lanes], log_kept[Lanes];

  INLINE void start() {
    EACH_LANE(i, Lanes) kept[i] = 1, log_kept[i] = 0;
  }

  INLINE void before_step(Lane<Lanes>& lane) {
    EACH_LANE(i, Lanes) {
      x[i] = lane.x[i], integrated[i] = lane.integrated[i];
      lane.x[i] = lane.integrated[i] = 0;
    }
  }

  INLINE void after_step(const Lever lever, const float* table, Lane<Lanes>& lane) {
    const Knot<float>* const knots = (const Knot<float>*)table + lever.first_knot;
    float here[Lanes], up[Lanes], down[Lanes], deviation[Lanes];
    EACH_LANE(i, Lanes) up[i] = x[i] + (log_kept[i] + lever.shift);
    read_slice<Lanes>(knots, lever.knots, up, here);
    EACH_LANE(i, Lanes) {
      deviation[i] = root(lane.integrated[i] + kLeastVariance);
      const float reach = here[i] * deviation[i], middle = up[i] - reach * reach / 2;
      up[i] = middle + reach, down[i] = middle - reach;
    }
    read_slice<Lanes>(knots, lever.knots, up, up);
    read_slice<Lanes>(knots, lever.knots, down, down);
    EACH_LANE(i, Lanes) {
      const float variance = lane.integrated[i], shock = lane.x[i] + variance / 2;
      const float sum = up[i] + down[i], slope = (up[i] - down[i]) / (4 * deviation[i]);
      const float level = (2 * here[i] * here[i] + up[i] * up[i] + down[i] * down[i]) / 4;
      const float square = level + sum * slope * shock;
      lane.x[i] = x[i] + ((here[i] / 2 + sum / 4) * shock + slope * (shock * shock - variance) -
                          square * variance / 2);
      lane.integrated[i] = integrated[i] + larger(square, level / 4) * variance;
    }
    if (!lever.cash) return;
    EACH_LANE(i, Lanes) {
      kept[i] = larger(kept[i] - lever.cash * exp_of(-lane.x[i]), kLeastKept);
      log_kept[i] = log_of(kept[i]);
    }
  }
};
