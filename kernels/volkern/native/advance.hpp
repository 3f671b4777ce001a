// Advances paths over a step grid, and writes a tile at the contract's times only.
#pragma once

#include "jumps.hpp"
#include "random/normal.hpp"
#include "random/philox.hpp"
#include "schemes/scheme.hpp"

// The planes of a tile[plane][time][path], in order. paths/simulation.py says what each holds.
enum Plane { kLogReturn, kGrowth, kVariance, kNoise, kNoiseVariance, kIntegrated, kLogUniform };

template <class Scheme>
struct Row {
  float end, observed, compensator;
  typename Scheme::Step step;
};

#define ADVANCE_PARAMETERS                                                                  \
  int paths, float *tile, int planes, int times, const float *rows, int steps, int parts,   \
      const float *table, const float *jump_law, const float *walks, int bridged, float v0, \
      u64 seed, u64 first, u32 stream
#define ADVANCE_ARGUMENTS                                                                    \
  paths, tile, planes, times, rows, steps, parts, table, jump_law, walks, bridged, v0, seed, \
      first, stream

template <int Lanes>
struct Lane {
  float x[Lanes], v[Lanes], noise[Lanes], noise_variance[Lanes], integrated[Lanes];

  INLINE void apply(int i, Move move, float compensator, float shock) {
    const float free = root(move.variance) * shock;
    x[i] += (move.drift + compensator - move.variance / 2) + free;
    noise[i] += free, noise_variance[i] += move.variance, integrated[i] += move.integrated;
  }
};

template <int Lanes>
struct LaneShocks {
  float variance[Lanes], spot[Lanes];
  u32 words[4][Lanes];

  // Short loops keep each stage's values in registers.
  INLINE void draw(const Draws& draws, int step, const float* walks, u64 stride, u64 plane) {
    draws.fill(words, step, kDiffusion);
    if (walks) {
      const float *one = walks + step * stride, *other = one + plane;
      EACH_LANE(i, Lanes) {
        variance[i] = one[stride + i] - one[i], spot[i] = other[stride + i] - other[i];
      }
    } else {
      EACH_LANE(i, Lanes) normal_pair(words[0][i], words[1][i], variance[i], spot[i]);
    }
  }

  INLINE Shocks at(int i) const { return {variance[i], spot[i], words[2][i], words[3][i]}; }
};

template <int Lanes>
struct LaneJumps {
  float next[Lanes];
  u32 count[Lanes];

  INLINE void start(const JumpLaw& law, const Draws& draws) {
    u32 words[4][Lanes];
    draws.fill(words, 0, kJump);
    EACH_LANE(i, Lanes) next[i] = wait_for_jump(law, words[0][i]), count[i] = 0;
  }

  INLINE void until(float end, const JumpLaw& law, const Draws& draws, Lane<Lanes>& lane) {
    for (int i = 0; i < Lanes; ++i) {
      while (next[i] <= end) {
        const Jump j = jump(law, draws.at(i, ++count[i], kJump), end - next[i]);
        lane.x[i] += j.drift + j.noise, lane.v[i] += j.variance_jump;
        lane.noise[i] += j.noise, lane.noise_variance[i] += j.variance;
        lane.integrated[i] += j.integrated, next[i] += j.wait;
      }
    }
  }
};

template <int Lanes>
INLINE void write(float*& row, u64 plane, bool wanted, const float* values) {
  if (!wanted) return;
  float* to = row;
  EACH_LANE(i, Lanes) to[i] = values[i];
  row += plane;
}

// With `parts` above 1, each step is driven by the draws of that many steps of a finer run.
template <class Scheme, int Lanes>
INLINE void advance(int offset, ADVANCE_PARAMETERS) {
  const Draws draws{seed, first + offset, stream};
  const JumpLaw law = *reinterpret_cast<const JumpLaw*>(jump_law);
  const u64 stride = paths, plane = stride * times, walk_plane = stride * (steps * parts + 1);
  const float* own_walks = bridged ? walks + offset : nullptr;
  Lane<Lanes> lane;
  LaneShocks<Lanes> shocks;
  LaneJumps<Lanes> jumps;
  EACH_LANE(i, Lanes) {
    lane.x[i] = lane.noise[i] = lane.noise_variance[i] = lane.integrated[i] = 0, lane.v[i] = v0;
  }
  if (law.mean_wait > 0) jumps.start(law, draws);

  for (int step = 0, time = 0; step < steps; ++step) {
    const Row<Scheme> row = reinterpret_cast<const Row<Scheme>*>(rows)[step];
    if (parts == 1) {
      shocks.draw(draws, step, own_walks, stride, walk_plane);
      EACH_LANE(i, Lanes) {
        const Move move = Scheme::advance(row.step, table, shocks.at(i), lane.v[i]);
        lane.apply(i, move, row.compensator, shocks.spot[i]);
      }
    } else {
      float v[Lanes], variance[Lanes], spot[Lanes], weight[Lanes];
      EACH_LANE(i, Lanes) v[i] = lane.v[i], variance[i] = spot[i] = weight[i] = 0;
      for (int part = 0; part < parts; ++part) {
        shocks.draw(draws, step * parts + part, own_walks, stride, walk_plane);
        EACH_LANE(i, Lanes) {
          Parts sums{v[i], variance[i], spot[i], weight[i]};
          Scheme::absorb(row.step, table, shocks.at(i), sums);
          v[i] = sums.v, variance[i] = sums.variance_shock;
          spot[i] = sums.spot_shock, weight[i] = sums.weight;
        }
      }
      EACH_LANE(i, Lanes) {
        const Move move =
            Scheme::finish(row.step, {v[i], variance[i], spot[i], weight[i]}, lane.v[i]);
        lane.apply(i, move, row.compensator, spot[i] / root(weight[i]));
      }
    }
    if (law.mean_wait > 0) jumps.until(row.end, law, draws, lane);
    if (!row.observed) continue;

    float* to = tile + stride * time++ + offset;
    write<Lanes>(to, plane, planes >> kLogReturn & 1, lane.x);
    if (planes >> kGrowth & 1) {
      EACH_LANE(i, Lanes) to[i] = exp_of(lane.x[i]);
      to += plane;
    }
    write<Lanes>(to, plane, planes >> kVariance & 1, lane.v);
    write<Lanes>(to, plane, planes >> kNoise & 1, lane.noise);
    write<Lanes>(to, plane, planes >> kNoiseVariance & 1, lane.noise_variance);
    write<Lanes>(to, plane, planes >> kIntegrated & 1, lane.integrated);
    if (planes >> kLogUniform & 1) {
      draws.fill(shocks.words, step * parts, kExtreme);
      EACH_LANE(i, Lanes) to[i] = log_of(uniform(shocks.words[0][i]));
    }
  }
}
