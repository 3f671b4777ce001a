// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and the address of a draw.
#pragma once

#include "../portable.hpp"

struct Words {
  u32 a, b, c, d;
};

// The counter is in the low halves of its four words. The high halves are scratch.
template <class Word>
INLINE void philox(Word (&w)[4], u32 key0, u32 key1) {
  UNROLL
  for (int round = 0; round < 10; ++round) {
    const Word p = low_product(w[0], 0xD2511F53u), q = low_product(w[2], 0xCD9E8D57u);
    w[0] = (q >> 32) ^ (w[1] ^ key0), w[1] = q;
    w[2] = (p >> 32) ^ (w[3] ^ key1), w[3] = p;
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

  template <class Word>
  INLINE void draw(Word (&w)[4], Word lane, u32 step, Slot slot) const {
    w[0] = lane + path, w[1] = Word{} + (path >> 32), w[2] = Word{} + step;
    w[3] = Word{} + (stream | slot);
    philox(w, u32(seed), u32(seed >> 32));
  }

  INLINE Words at(int lane, u32 step, Slot slot) const {
    u64 w[4];
    draw(w, u64(lane), step, slot);
    return {u32(w[0]), u32(w[1]), u32(w[2]), u32(w[3])};
  }

  // The same for every lane at once, as words[word][lane].
  template <int Lanes>
  INLINE void fill(u32 (&words)[4][Lanes], u32 step, Slot slot) const {
#ifdef __CUDACC__
    const Words w = at(0, step, slot);
    words[0][0] = w.a, words[1][0] = w.b, words[2][0] = w.c, words[3][0] = w.d;
#else
    const u64 evens[8] = {0, 2, 4, 6, 8, 10, 12, 14};
    Wide lanes, even[4], odd[4];
    __builtin_memcpy(&lanes, evens, sizeof lanes);
    for (int i = 0; i < Lanes; i += sizeof lanes / 4, lanes += sizeof lanes / 4) {
      draw(even, lanes, step, slot), draw(odd, lanes + 1, step, slot);
      UNROLL
      for (int k = 0; k < 4; ++k) {
        const Wide pairs = (even[k] & 0xFFFFFFFFu) | odd[k] << 32;
        __builtin_memcpy(&words[k][i], &pairs, sizeof pairs);
      }
    }
#endif
  }
};

// Strictly between 0 and 1.
INLINE float uniform(u32 word) { return (float(int(word >> 9)) + .5f) * 0x1p-23f; }
