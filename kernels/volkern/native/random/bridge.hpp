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

// The first `dimensions` coordinates come from `points`. It holds a Dimension for each, or if
// `listed`, the coordinates themselves as words[dimension][path].
#define BRIDGE_PARAMETERS                                                            \
  int paths, float *walks, int count, const u32 *points, int dimensions, int listed, \
      const int *links, int steps, u64 seed, u64 first, u32 stream
#define BRIDGE_ARGUMENTS \
  paths, walks, count, points, dimensions, listed, links, steps, seed, first, stream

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

// Fills walks[walk][step][path] with unit variance a step. Links past the last dimension, which
// matter least, take Philox draws.
template <int Lanes>
INLINE void bridge(int offset, BRIDGE_PARAMETERS) {
  const Draws draws{seed, first + offset, stream};
  const u64 stride = paths, plane = stride * (steps + 1);
  u32 words[4][Lanes];
  for (int walk = 0; walk < count; ++walk)
    EACH_LANE(i, Lanes) walks[walk * plane + offset + i] = 0;
  for (int start = 0; start < steps * count; start += 4) {
    if (start + 4 > dimensions) draws.fill(words, start / 4, kBridge);
    UNROLL
    for (int j = 0; j < 4; ++j) {
      const int dimension = start + j, k = dimension / count;
      if (k == steps) return;
      if (dimension < dimensions && listed) {
        EACH_LANE(i, Lanes) words[j][i] = points[dimension * stride + offset + i];
      } else if (dimension < dimensions) {
        const Dimension& own = reinterpret_cast<const Dimension*>(points)[dimension];
        sobol_words<Lanes>(own, draws.path, words[j]);
      }
      const Link link = reinterpret_cast<const Link*>(links)[k];
      const float gone = float(link.point - link.left);
      const float share = k ? gone / float(link.right - link.left) : 0;  // the end has no right
      const float spread = root(gone * (1 - share));
      float* rows = walks + dimension % count * plane + offset;
      const float *left = rows + link.left * stride, *right = rows + link.right * stride;
      float* point = rows + link.point * stride;
      EACH_LANE(i, Lanes)
        point[i] = left[i] + share * (right[i] - left[i]) + spread * normal_quantile(words[j][i]);
    }
  }
}
