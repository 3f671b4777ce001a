// A block of paths that move together, and the draws of their current step.
#pragma once
#include "random/normal.hpp"
#include "random/philox.hpp"

struct Shocks {
  float variance, spot;  // standard normals
  u32 spare, quantile;   // uniform words
};

// Given the variance path, the log return is normal with mean drift - variance / 2.
struct Move {
  float drift, variance, integrated;
};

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
  float variance[Lanes], spot[Lanes];
  u32 words[4][Lanes];

  // Short loops keep each stage's values in registers.
  INLINE void draw(const Draws& draws, int step, const Walks& walks) {
    if (walks.count == 4) {  // the exact step's two uniform draws are steered too
      EACH_LANE(i, Lanes) {
        const float spare = walks.shock(2, step, i), quantile = walks.shock(3, step, i);
        words[2][i] = spare > 0 ? ~tail_word(spare) : tail_word(spare);
        words[3][i] = tail_word(quantile) | (quantile > 0 ? 0x80000000u : 0);
      }
    } else {
      draws.fill(words, step, kDiffusion);
    }
    if (walks.values) {
      EACH_LANE(i, Lanes) variance[i] = walks.shock(0, step, i), spot[i] = walks.shock(1, step, i);
    } else {
      EACH_LANE(i, Lanes) normal_pair(words[0][i], words[1][i], variance[i], spot[i]);
    }
  }

  INLINE Shocks at(int i) const { return {variance[i], spot[i], words[2][i], words[3][i]}; }
};

// What a scheme needs to take further draws within a step.
struct Sweep {
  Draws draws;
  Walks walks;
  const float* table;
  int step;
  float compensator;
};
