// A block of paths that move together, and the draws of their current step.
#pragma once
#include "random/normal.hpp"
#include "random/philox.hpp"

struct Shocks {
  float variance, spot;  // standard normals
  float log_spare, chi;  // for the exact step: see ExactVariance::prepare
};

// Given the variance path, the log return is normal with mean drift - variance / 2.
struct Move {
  float drift, variance, integrated;
};

// The state of each path. `noise` is the part of x that is normal given the variance's path.
template <int Lanes>
struct Lane {
  float x[Lanes], v[Lanes], noise[Lanes], noise_variance[Lanes], integrated[Lanes];
  float log_weight[Lanes], stopped[Lanes];

  INLINE void apply(int i, Move move, float compensator, float shock) {
    const float free = root(move.variance) * shock;
    x[i] += (move.drift + compensator - move.variance / 2) + free;
    noise[i] += free, noise_variance[i] += move.variance, integrated[i] += move.integrated;
  }
};

// Brownian walks that stand in for the normal draws: [walk][step][path], or null.
struct Walks {
  const float* values;
  u64 stride, plane;
  int count;

  INLINE float shock(int walk, int step, int lane) const {
    const float* start = values + walk * plane + step * stride;
    return start[stride + lane] - start[lane];
  }
};

template <int Lanes>
struct LaneShocks {
  float variance[Lanes], spot[Lanes], log_spare[Lanes], chi[Lanes];
  u32 words[4][Lanes];  // the last two are left for the scheme

  // Short loops keep each stage's values in registers.
  template <bool kSpareWords>
  INLINE void draw(const Draws& draws, int step, const Walks& walks) {
    if (kSpareWords && walks.count == 4) {  // the exact step's two uniform draws are steered too
      EACH_LANE(i, Lanes) log_spare[i] = walks.shock(2, step, i), chi[i] = walks.shock(3, step, i);
      tail_words<Lanes>(log_spare, words[2]), tail_words<Lanes>(chi, words[3]);
      EACH_LANE(i, Lanes) {
        words[2][i] = log_spare[i] > 0 ? ~words[2][i] : words[2][i];
        words[3][i] |= chi[i] > 0 ? 0x80000000u : 0;
      }
    } else if (kSpareWords || !walks.values) {
      draws.fill(words, step, kDiffusion);
    }
    if (walks.values) {
      EACH_LANE(i, Lanes) variance[i] = walks.shock(0, step, i), spot[i] = walks.shock(1, step, i);
    } else {
      EACH_LANE(i, Lanes) spot[i] = squared_radius(words[0][i]);
      EACH_LANE(i, Lanes) on_circle(spot[i], words[1][i], variance[i], spot[i]);
    }
  }

  INLINE Shocks at(int i) const { return {variance[i], spot[i], log_spare[i], chi[i]}; }
};

// What a scheme needs to take further draws within a step.
struct Sweep {
  Draws draws;
  Walks walks;
  const float* table;
  int step;
  float compensator;
};
