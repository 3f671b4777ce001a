// Brownian walks, built in bridge order from low-discrepancy points.
#pragma once

#include "normal.hpp"
#include "philox.hpp"

INLINE u32 reversed(u32 x) {
  x = (x & 0x55555555u) << 1 | (x >> 1 & 0x55555555u);
  x = (x & 0x33333333u) << 2 | (x >> 2 & 0x33333333u);
  x = (x & 0x0F0F0F0Fu) << 4 | (x >> 4 & 0x0F0F0F0Fu);
  x = (x & 0x00FF00FFu) << 8 | (x >> 8 & 0x00FF00FFu);
  return x << 16 | x >> 16;
}

// Owen's nested scrambling by a hash (Laine and Karras, 2011), of a point with its bits reversed:
// each step lets a bit depend on lower bits alone. The first sum makes the result uniform.
INLINE u32 scrambled(u32 x, const u32* keys) {
  x = (x + keys[0]) * (keys[kScramblings] | 1);
  x ^= x * 0x6C50B47Cu;
  x = (x + keys[2 * kScramblings]) * (keys[3 * kScramblings] | 1);
  x ^= x * 0xB82F1E52u;
  return reversed(x);
}

struct Dimension {
  u32 directions[32];  // with their bits reversed
  u32 keys[4 * kScramblings];
};

struct Link {  // one point of the walks, and the two known points around it
  int point, left, right;
};

struct Bridge {
  float* walks;  // [walk][step][column]
  int count, steps, columns;
  // The first `dimensions` coordinates come from `points`. It holds a Dimension for each, or the
  // coordinates of `listed` paths themselves, as words[dimension][path].
  const u32* points;
  int dimensions, listed;
  const Link* links;
  const float* clock;   // [point]: the time that the bridge goes by, or null for the steps' count
  const float* mixing;  // [walk][walk], a lower triangle that correlates the walks, or null
  DrawAddress first;
};

template <int Lanes>
INLINE void sobol_words(const Dimension& dimension, u64 path, u32* words) {
  constexpr int group = Lanes < kScramblings ? Lanes : kScramblings;
  for (int start = 0; start < Lanes; start += group) {
    u32 point = 0;
    for (u32 index = u32((path + start) / kScramblings), bit = 0; index; index >>= 1, ++bit)
      point ^= index & 1 ? dimension.directions[bit] : 0;
    const u32* keys = dimension.keys + path % kScramblings;
    EACH_LANE(i, group) words[start + i] = scrambled(point, keys + i);
  }
}

// In place, on one step: from the last walk to the first, each takes in those before it. The sums
// start from the row `base`.
template <int Lanes>
INLINE void mix(const Bridge& given, float* now, const float* base, u64 plane) {
  for (int walk = given.count - 1; walk >= 0; --walk) {
    float sum[Lanes];
    EACH_LANE(i, Lanes) sum[i] = base[walk * plane + i];
    for (int other = 0; other <= walk; ++other) {
      const float share = given.mixing[walk * given.count + other];
      if (share)
        EACH_LANE(i, Lanes) sum[i] += share * now[other * plane + i];
    }
    EACH_LANE(i, Lanes) now[walk * plane + i] = sum[i];
  }
}

// With no points to steer them, mixed walks need no bridge, and are drawn step by step.
template <int Lanes>
INLINE void walk_forward(const Bridge& given, const Draws& draws, float* walks, u64 plane) {
  u32 words[4][Lanes];
  float normals[4][Lanes];
  float* now = walks + given.columns;
  for (int start = 0, walk = 0; start < given.steps * given.count; start += 4) {
    draws.fill(words, start / 4, kBridge);
    UNROLL
    for (int j = 0; j < 4; j += 2) {
      EACH_LANE(i, Lanes) normals[j][i] = squared_radius(words[j][i]);
      EACH_LANE(i, Lanes)
        on_circle(normals[j][i], words[j + 1][i], normals[j][i], normals[j + 1][i]);
    }
    UNROLL
    for (int j = 0; j < 4; ++j) {
      if (start + j == given.steps * given.count) break;
      EACH_LANE(i, Lanes) now[walk * plane + i] = normals[j][i];
      if (++walk < given.count) continue;
      mix<Lanes>(given, now, now - given.columns, plane);
      walk = 0, now += given.columns;
    }
  }
}

INLINE float time_at(const Bridge& given, int point) {
  return given.clock ? given.clock[point] : float(point);
}

// In place: gives each step of a walk in the clock's time a variance of 1.
template <int Lanes>
INLINE void even_out(const Bridge& given, float* walk) {
  float before[Lanes], sum[Lanes];
  EACH_LANE(i, Lanes) before[i] = sum[i] = 0;
  for (int step = 1; step <= given.steps; ++step) {
    const float scale = 1 / root(given.clock[step] - given.clock[step - 1]);
    float* now = walk + u64(step) * given.columns;
    EACH_LANE(i, Lanes) {
      sum[i] += scale * (now[i] - before[i]);
      before[i] = now[i], now[i] = sum[i];
    }
  }
}

// Fills the walks with unit variance a step. Links past the last dimension, which matter least,
// take Philox draws.
template <int Lanes>
INLINE void bridge(const Bridge& given, int offset) {
  const Draws draws(given.first, offset);
  const int count = given.count, steps = given.steps, dimensions = given.dimensions;
  const u64 stride = given.columns, plane = stride * (steps + 1);
  float* walks = given.walks + offset % given.columns;
  u32 words[4][Lanes];
  for (int walk = 0; walk < count; ++walk)
    EACH_LANE(i, Lanes) walks[walk * plane + i] = 0;
  if (given.mixing && !dimensions) return walk_forward<Lanes>(given, draws, walks, plane);
  for (int start = 0; start < steps * count; start += 4) {
    if (start + 4 > dimensions) draws.fill(words, start / 4, kBridge);
    UNROLL
    for (int j = 0; j < 4; ++j) {
      const int dimension = start + j, k = dimension / count;
      if (k == steps) break;
      if (dimension < dimensions && given.listed) {
        EACH_LANE(i, Lanes) words[j][i] = given.points[u64(dimension) * given.listed + offset + i];
      } else if (dimension < dimensions) {
        const Dimension& own = reinterpret_cast<const Dimension*>(given.points)[dimension];
        sobol_words<Lanes>(own, draws.path, words[j]);
      }
      const Link link = given.links[k];
      const float since = time_at(given, link.left), gone = time_at(given, link.point) - since;
      const float share = k ? gone / (time_at(given, link.right) - since) : 0;  // none at the end
      const float spread = root(gone * (1 - share));
      float* rows = walks + dimension % count * plane;
      const float *left = rows + link.left * stride, *right = rows + link.right * stride;
      float* point = rows + link.point * stride;
      float normals[Lanes];
      EACH_LANE(i, Lanes) normals[i] = quantile_variable(words[j][i]);
      EACH_LANE(i, Lanes) normals[i] = normal_quantile(words[j][i], normals[i]);
      EACH_LANE(i, Lanes) point[i] = left[i] + share * (right[i] - left[i]) + spread * normals[i];
    }
  }
  if (given.clock)
    for (int walk = 0; walk < count; ++walk) even_out<Lanes>(given, walks + walk * plane);
  if (given.mixing)
    for (int step = 1; step <= steps; ++step)
      mix<Lanes>(given, walks + step * stride, walks, plane);
}
