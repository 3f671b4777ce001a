// Advances paths over a step grid, and writes a tile at the contract's times only.
#pragma once
#include "jumps.hpp"
#include "leverage.hpp"
#include "math64.hpp"
#include "schemes/scheme.hpp"

template <class Scheme>
struct Row {
  float end, observed, compensator;
  float kept, scale;  // under reversion: the share of x that outlasts the step, and of its shock
  typename Scheme::Step step;
};

// One variance factor. Arrays are [time][column] or [column], and path p has column p % columns.
struct Advance {
  // The planes of the tile, null where not wanted. paths/tile.py says what each holds.
  float *log_return, *growth, *variance, *noise, *noise_variance, *integrated, *stopped;
  float *log_uniform, *unlevered, *unlevered_integrated, *leverage, *tilt, *normal;
  float *early_jumps, *late_jumps;
  double* weights;
  int columns;
  int adds;  // whether an earlier factor of the same asset has left its part in the planes
  int reverts;
  const float* rows;
  int steps, parts;
  const float* table;
  JumpLaw jumps;
  const Lever* levers;  // [step], and the knots of their slices. Null with no leverage function
  const float* knots;
  const float* walks;  // [walk][step][column], in place of the normal draws, or null
  int walk_count, walk_spacing;
  const float *start_variance, *start_stopped;  // null for v0, and for none
  const float* start_log_return;                // null for 0
  const float* start_spot;  // where a leverage function finds each path, or null for on the forward
  float start_forward;
  float v0;
  DrawAddress first;
  u64 stop;  // the address of a flag that ends it early, or 0
};

constexpr float kMostLogWeight = 60;  // keeps the fourth powers of weighted payoffs finite

template <int Lanes>
INLINE void write(float* plane, u64 place, bool adds, const float* values) {
  if (!plane) return;
  float* to = plane + place;
  if (adds) {
    EACH_LANE(i, Lanes) to[i] += values[i];
  } else {
    EACH_LANE(i, Lanes) to[i] = values[i];
  }
}

// A step adds a martingale's return to x. Around it, these two make that a reverting step with no
// drift: x' = kept x + scale (the return + half its variance). A constant variance makes it exact.
template <int Lanes>
INLINE void before_reverting(float share, Lane<Lanes>& lane) {
  EACH_LANE(i, Lanes) {
    lane.x[i] = share * lane.x[i] - lane.integrated[i] / 2;
    lane.noise[i] *= share, lane.noise_variance[i] *= share * share;
  }
}

template <int Lanes>
INLINE void after_reverting(float scale, Lane<Lanes>& lane) {
  EACH_LANE(i, Lanes) {
    lane.x[i] = scale * (lane.x[i] + lane.integrated[i] / 2);
    lane.noise[i] *= scale, lane.noise_variance[i] *= scale * scale;
  }
}

// One step, driven by the draws of `parts` steps of a finer run.
template <class Scheme, int Lanes>
INLINE void coupled_step(const typename Scheme::Step& s, const Sweep& sweep, int parts,
                         LaneShocks<Lanes>& shocks, Lane<Lanes>& lane) {
  float v[Lanes], variance[Lanes], spot[Lanes], weight[Lanes];
  EACH_LANE(i, Lanes) v[i] = lane.v[i], variance[i] = spot[i] = weight[i] = 0;
  for (int part = 0; part < parts; ++part) {
    shocks.template draw<Scheme::kSpareWords>(sweep.draws, sweep.step * parts + part, sweep.walks);
    Scheme::prepare(s, sweep.table, shocks, v);
    EACH_LANE(i, Lanes) {
      Parts sums{v[i], variance[i], spot[i], weight[i]};
      Scheme::absorb(s, sweep.table, shocks.at(i), sums);
      v[i] = sums.v, variance[i] = sums.variance_shock;
      spot[i] = sums.spot_shock, weight[i] = sums.weight;
    }
  }
  EACH_LANE(i, Lanes) {
    const Move move = Scheme::finish(s, {v[i], variance[i], spot[i], weight[i]}, lane.v[i]);
    lane.apply(i, move, sweep.compensator, spot[i] / root(weight[i]));
  }
}

template <class Scheme, int Lanes>
INLINE void take_step(const typename Scheme::Step& s, const Sweep& sweep, int parts,
                      LaneShocks<Lanes>& shocks, Lane<Lanes>& lane) {
  if constexpr (Scheme::kCoupled) {
    if (parts > 1) return coupled_step<Scheme>(s, sweep, parts, shocks, lane);
  }
  shocks.template draw<Scheme::kSpareWords>(sweep.draws, sweep.step, sweep.walks);
  if constexpr (Scheme::kSweeps) {
    Scheme::sweep(s, sweep, shocks, lane);
  } else {
    Scheme::prepare(s, sweep.table, shocks, lane.v);
    float drift[Lanes], variance[Lanes], integrated[Lanes];
    EACH_LANE(i, Lanes) {
      const Move move = Scheme::advance(s, sweep.table, shocks.at(i), lane.v[i]);
      drift[i] = move.drift, variance[i] = move.variance, integrated[i] = move.integrated;
    }
    EACH_LANE(i, Lanes)
      lane.apply(i, {drift[i], variance[i], integrated[i]}, sweep.compensator, shocks.spot[i]);
  }
}

template <class Scheme, int Lanes>
INLINE void observe(const Advance& given, const typename Scheme::Step& s, u64 place,
                    const Lane<Lanes>& lane) {
  write<Lanes>(given.log_return, place, given.adds, lane.x);
  if (given.growth) {
    float* to = given.growth + place;
    if (given.adds) {
      EACH_LANE(i, Lanes) to[i] = exp_of(given.log_return[place + i]);
    } else {
      EACH_LANE(i, Lanes) to[i] = exp_of(lane.x[i]);
    }
  }
  if (given.variance) {
    float* to = given.variance + place;
    EACH_LANE(i, Lanes) to[i] = Scheme::shown(s, lane.v[i]);
  }
  write<Lanes>(given.noise, place, given.adds, lane.noise);
  write<Lanes>(given.noise_variance, place, given.adds, lane.noise_variance);
  write<Lanes>(given.integrated, place, given.adds, lane.integrated);
  if constexpr (Scheme::kWeighted) write<Lanes>(given.stopped, place, given.adds, lane.stopped);
}

template <class Scheme, int Lanes, bool kLevered = false>
INLINE void advance(const Advance& given, int offset) {
  const Draws draws(given.first, offset);
  const JumpLaw& law = given.jumps;
  const int column = offset % given.columns, steps = given.steps, parts = given.parts;
  const u64 stride = given.columns, walk = stride * (steps * parts + 1) * given.walk_spacing;
  const Walks walks{given.walks ? given.walks + column : nullptr, stride, walk, given.walk_count};
  Lane<Lanes> lane;
  LaneShocks<Lanes> shocks;
  LaneJumps<Lanes> jumps;
  LaneLeverage<kLevered ? Lanes : 1> leverage;
  if constexpr (kLevered) {
    leverage.start();
    if (given.start_spot)
      EACH_LANE(i, Lanes) {
        leverage.kept[i] = larger(given.start_spot[column + i] / given.start_forward, kLeastKept);
        leverage.log_kept[i] = log_of(leverage.kept[i]);
      }
  }
  EACH_LANE(i, Lanes) {
    lane.x[i] = lane.noise[i] = lane.noise_variance[i] = lane.integrated[i] = 0;
    lane.v[i] = given.v0;
    if constexpr (Scheme::kWeighted) lane.log_weight[i] = lane.stopped[i] = 0;
  }
  if (given.start_variance)
    EACH_LANE(i, Lanes) lane.v[i] = given.start_variance[column + i];
  if (given.start_log_return)
    EACH_LANE(i, Lanes) lane.x[i] = given.start_log_return[column + i];
  if (Scheme::kWeighted && given.start_stopped)
    EACH_LANE(i, Lanes) lane.stopped[i] = given.start_stopped[column + i];
  if (law.mean_wait > 0) jumps.start(law, draws);
  jumps.clear();

  u64 place = column;
  float since = 0;
  for (int step = 0; step < steps; ++step) {
    if (given.stop && step % 64 == 0 && *(const volatile int*)given.stop) return;
    const Row<Scheme> row = reinterpret_cast<const Row<Scheme>*>(given.rows)[step];
    const Sweep sweep{draws, walks, given.table, step, row.compensator};
    if (given.reverts) before_reverting(row.kept / row.scale, lane);
    if constexpr (kLevered) leverage.before_step(lane);
    take_step<Scheme>(row.step, sweep, parts, shocks, lane);
    if constexpr (kLevered) leverage.after_step(given.levers[step], given.knots, lane);
    if (given.reverts) after_reverting(row.scale, lane);
    if (law.mean_wait > 0) jumps.until(since, row.end, law, draws, lane);
    since = row.end;
    if (!row.observed) continue;
    observe<Scheme>(given, row.step, place, lane);
    if constexpr (kLevered) {
      write<Lanes>(given.unlevered, place, false, leverage.unlevered);
      write<Lanes>(given.unlevered_integrated, place, false, leverage.unlevered_integrated);
      write<Lanes>(given.leverage, place, false, leverage.leverage);
      write<Lanes>(given.tilt, place, false, leverage.tilt);
    }
    if (given.early_jumps) {
      write<Lanes>(given.early_jumps, place, given.adds, jumps.early);
      write<Lanes>(given.late_jumps, place, given.adds, jumps.late);
      jumps.clear();
    }
    if (given.log_uniform) {
      draws.fill(shocks.words, step * parts, kExtreme);
      EACH_LANE(i, Lanes) given.log_uniform[place + i] = log_of(uniform(shocks.words[0][i]));
    }
    if (given.normal) {
      draws.fill(shocks.words, step * parts, kExtreme);
      EACH_LANE(i, Lanes) given.normal[place + i] = normal_quantile(shocks.words[0][i]);
    }
    place += stride;
  }
  if constexpr (Scheme::kWeighted) {
    double* weights = given.weights + column;
    EACH_LANE(i, Lanes) {
      const float log_weight = smaller(larger(lane.log_weight[i], -kMostLogWeight), kMostLogWeight);
      weights[i] = (given.adds ? weights[i] : 1) * f64::exp_of(log_weight);
    }
  }
}
