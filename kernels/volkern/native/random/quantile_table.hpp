// A variate by look-up in its inverse distribution function: see paths/chi_square.py.
#pragma once

#include "../portable.hpp"

constexpr int kOctaves = 24, kCellBits = 4;
constexpr int kTailCells = kOctaves << kCellBits, kTableCells = 2 * kTailCells;

// The top bit picks a tail. The exponent and leading digits of the probability within that tail
// pick a cell, so cells shrink toward both ends. Each holds an intercept and a slope.
INLINE float look_up(const float* table, int first_cell, u32 word) {
  constexpr int shift = 23 - kCellBits;
  const u32 bits = to_bits(float(int((word & 0x7FFFFF00u) | 0x80u)));
  const int cell = first_cell + ((int(word) >> 31) & kTailCells) + int(bits >> shift) -
                   ((127 + 31 - kOctaves) << kCellBits);
  const float within = float(int(bits & ((1u << shift) - 1))) * (1.f / (1 << shift));
  return table[2 * cell] + table[2 * cell + 1] * within;
}
