// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and the address of a draw.
#pragma once

#include "../portable.hpp"

struct Words {
  u32 a, b, c, d;
};

INLINE Words philox(u32 a, u32 b, u32 c, u32 d, u32 key0, u32 key1) {
  UNROLL
  for (int round = 0; round < 10; ++round) {
    const u64 p = 0xD2511F53ull * a, q = 0xCD9E8D57ull * c;
    a = u32(q >> 32) ^ b ^ key0, b = u32(q);
    c = u32(p >> 32) ^ d ^ key1, d = u32(p);
    key0 += 0x9E3779B9u, key1 += 0xBB67AE85u;
  }
  return {a, b, c, d};
}

// What a draw is for. Each use has its own slot, so that no two can share a draw.
enum Slot : u32 { kDiffusion, kBridge, kJump, kExtreme };

// A draw is a pure function of its address:
//   key      the seed, 64 bits
//   counter  path (64 bits), step (32), purpose (6), replicate (14), slot (12)
// `stream` holds the purpose and the replicate in their places: see paths/draws.py.
struct Draws {
  u64 seed;
  u64 path;  // of lane 0, and a multiple of the lane count, so that adding a lane never carries
  u32 stream;

  INLINE Words at(int lane, u32 step, Slot slot) const {
    return philox(u32(path) + u32(lane), u32(path >> 32), step, stream | slot, u32(seed),
                  u32(seed >> 32));
  }
};

// Strictly between 0 and 1.
INLINE float uniform(u32 word) { return (float(int(word >> 9)) + .5f) * 0x1p-23f; }
