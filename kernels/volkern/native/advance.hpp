// Advances paths over a step grid, and writes a tile at the contract's times only.
#pragma once
#include "jumps.hpp"
#include "schemes/scheme.hpp"

// The planes of a tile[plane][time][path], in order. paths/simulation.py says what each holds.
enum Plane {
  kLogReturn,
  kGrowth,
  kVariance,
  kNoise,
  kNoiseVariance,
  kIntegrated,
  kLogWeight,
  kStopped,
  kLogUniform
};

template <class Scheme>
struct Row {
  float end, observed, compensator;
  typename Scheme::Step step;
};

// `bridged` is the number of walks.
// `starts` holds `resumed` rows of [variance, stopped][path]. With none, every path starts at v0.
#define ADVANCE_PARAMETERS                                                                \
  int paths, float *tile, int planes, int times, const float *rows, int steps, int parts, \
      const float *table, const float *jump_law, const float *walk_values, int bridged,   \
      const float *starts, int resumed, float v0, u64 seed, u64 first, u32 stream
#define ADVANCE_ARGUMENTS                                                                        \
  paths, tile, planes, times, rows, steps, parts, table, jump_law, walk_values, bridged, starts, \
      resumed, v0, seed, first, stream

template <int Lanes>
INLINE void write(float*& row, u64 plane, bool wanted, const float* values) {
  if (!wanted) return;
  float* to = row;
  EACH_LANE(i, Lanes) to[i] = values[i];
  row += plane;
}

// One step, driven by the draws of `parts` steps of a finer run.
template <class Scheme, int Lanes>
INLINE void coupled_step(const typename Scheme::Step& s, const Sweep& sweep, int parts,
                         LaneShocks<Lanes>& shocks, Lane<Lanes>& lane) {
  float v[Lanes], variance[Lanes], spot[Lanes], weight[Lanes];
  EACH_LANE(i, Lanes) v[i] = lane.v[i], variance[i] = spot[i] = weight[i] = 0;
  for (int part = 0; part < parts; ++part) {
    shocks.draw(sweep.draws, sweep.step * parts + part, sweep.walks);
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
  shocks.draw(sweep.draws, sweep.step, sweep.walks);
  if constexpr (Scheme::kSweeps) {
    Scheme::sweep(s, sweep, shocks, lane);
  } else {
    EACH_LANE(i, Lanes) {
      const Move move = Scheme::advance(s, sweep.table, shocks.at(i), lane.v[i]);
      lane.apply(i, move, sweep.compensator, shocks.spot[i]);
    }
  }
}

template <class Scheme, int Lanes>
INLINE void advance(int offset, ADVANCE_PARAMETERS) {
  const Draws draws{seed, first + offset, stream};
  const JumpLaw law = *reinterpret_cast<const JumpLaw*>(jump_law);
  const u64 stride = paths, plane = stride * times;
  const Walks walks{bridged ? walk_values + offset : nullptr, stride, stride * (steps * parts + 1),
                    bridged};
  Lane<Lanes> lane;
  LaneShocks<Lanes> shocks;
  LaneJumps<Lanes> jumps;
  EACH_LANE(i, Lanes) {
    lane.x[i] = lane.noise[i] = lane.noise_variance[i] = lane.integrated[i] = 0, lane.v[i] = v0;
    if constexpr (Scheme::kWeighted) lane.log_weight[i] = lane.stopped[i] = 0;
  }
  if (resumed > 0)
    EACH_LANE(i, Lanes) lane.v[i] = starts[offset + i];
  if (resumed > 1)
    EACH_LANE(i, Lanes) lane.stopped[i] = starts[stride + offset + i];
  if (law.mean_wait > 0) jumps.start(law, draws);

  for (int step = 0, time = 0; step < steps; ++step) {
    const Row<Scheme> row = reinterpret_cast<const Row<Scheme>*>(rows)[step];
    take_step<Scheme>(row.step, {draws, walks, table, step, row.compensator}, parts, shocks, lane);
    if (law.mean_wait > 0) jumps.until(row.end, law, draws, lane);
    if (!row.observed) continue;

    float* to = tile + stride * time++ + offset;
    write<Lanes>(to, plane, planes >> kLogReturn & 1, lane.x);
    if (planes >> kGrowth & 1) {
      EACH_LANE(i, Lanes) to[i] = exp_of(lane.x[i]);
      to += plane;
    }
    if (planes >> kVariance & 1) {
      EACH_LANE(i, Lanes) to[i] = Scheme::shown(row.step, lane.v[i]);
      to += plane;
    }
    write<Lanes>(to, plane, planes >> kNoise & 1, lane.noise);
    write<Lanes>(to, plane, planes >> kNoiseVariance & 1, lane.noise_variance);
    write<Lanes>(to, plane, planes >> kIntegrated & 1, lane.integrated);
    if constexpr (Scheme::kWeighted) {
      write<Lanes>(to, plane, planes >> kLogWeight & 1, lane.log_weight);
      write<Lanes>(to, plane, planes >> kStopped & 1, lane.stopped);
    }
    if (planes >> kLogUniform & 1) {
      draws.fill(shocks.words, step * parts, kExtreme);
      EACH_LANE(i, Lanes) to[i] = log_of(uniform(shocks.words[0][i]));
    }
  }
}
