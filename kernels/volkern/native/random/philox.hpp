// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and the address of a draw.
#pragma once

#include "../portable.hpp"

struct Words {
  u32 a, b, c, d;
};

// Turns `Count` counters into their draws. A CPU needs several at once to keep its units busy.
template <int Count, class Word>
INLINE void philox(Word (&counters)[Count][4], u32 key0, u32 key1) {
  constexpr u32 first = 0xD2511F53u, second = 0xCD9E8D57u;
  UNROLL
  for (int round = 0; round < 10; ++round) {
    UNROLL
    for (auto& w : counters) {
      const Word p = w[0], q = w[2];
      w[0] = high_product(q, second) ^ (w[1] ^ key0), w[1] = q * second;
      w[2] = high_product(p, first) ^ (w[3] ^ key1), w[3] = p * first;
    }
    key0 += 0x9E3779B9u, key1 += 0xBB67AE85u;
  }
}

// What a draw is for. Each use has its own slot, so that no two can share a draw.
// Those from kScheme up are for a scheme's further draws within a step.
enum Slot : u32 {
  kDiffusion,
  kBridge,
  kJump,
  kExtreme,
  kResampling,
  kSpike,
  kScheme = 8,
  kSlots = 4096
};

// Of low-discrepancy points, path p is point p / kScramblings of scrambling p % kScramblings.
constexpr int kScramblings = 32;

// A draw is a pure function of its address:
//   key      the seed, 64 bits
//   counter  path (64 bits), step (32), purpose (6), replicate (14), slot (12)
// `stream` holds the purpose and the replicate in their places: see paths/draws.py.
struct DrawAddress {
  u64 seed;
  u64 path;  // of lane 0, and a multiple of the lane count, so that adding a lane never carries
  u32 stream;
};

struct Draws : DrawAddress {
  // The draws of the paths from `offset` on in a launch.
  INLINE Draws(const DrawAddress& first, int offset)
      : DrawAddress{first.seed, first.path + offset, first.stream} {}

  INLINE Words at(int lane, u32 step, Slot slot) const {
    u32 w[1][4] = {{u32(path) + lane, u32(path >> 32), step, stream | slot}};
    philox(w, u32(seed), u32(seed >> 32));
    return {w[0][0], w[0][1], w[0][2], w[0][3]};
  }

  // The same for every lane at once, as words[word][lane].
  template <int Lanes>
  INLINE void fill(u32 (&words)[4][Lanes], u32 step, Slot slot) const {
    if constexpr (Lanes == 1) {
      const Words w = at(0, step, slot);
      words[0][0] = w.a, words[1][0] = w.b, words[2][0] = w.c, words[3][0] = w.d;
    } else {
      fill_vectors<Lanes>(*this, words, step, slot);
    }
  }

  // Out of line and on a copy, so that the keys and the first round are worked out only once.
  template <int Lanes>
  static OUTLINE void fill_vectors(DrawAddress from, u32 (&words)[4][Lanes], u32 step, Slot slot) {
    constexpr int width = sizeof(Narrow) / sizeof(u32), count = 4;
    constexpr u32 rising[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    Narrow paths;
    memcpy(&paths, rising, sizeof paths);
    paths += u32(from.path);
    for (int lane = 0; lane < Lanes; lane += count * width) {
      Narrow w[count][4];
      UNROLL
      for (int k = 0; k < count; ++k, paths += width) {
        w[k][0] = paths, w[k][1] = Narrow{} + u32(from.path >> 32);
        w[k][2] = Narrow{} + step, w[k][3] = Narrow{} + (from.stream | slot);
      }
      philox(w, u32(from.seed), u32(from.seed >> 32));
      UNROLL
      for (int k = 0; k < 4 * count; ++k)
        memcpy(&words[k % 4][lane + k / 4 * width], &w[k / 4][k % 4], sizeof paths);
    }
  }
};

// Strictly between 0 and 1.
INLINE float uniform(u32 word) { return (float(int(word >> 9)) + .5f) * 0x1p-23f; }
