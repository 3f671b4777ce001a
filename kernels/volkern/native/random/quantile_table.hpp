// A variate by look-up in its inverse distribution function: see paths/chi_square.py.
#pragma once

#include "../portable.hpp"

constexpr int kOctaves = 24, kCellBits = 4;
constexpr int kTailCells = kOctaves << kCellBits, kTableCells = 2 * kTailCells;

// A place in a table. The top bit of a word picks a tail. The exponent and leading digits of the
// probability within that tail pick a cell, so cells shrink toward both ends.
struct TablePlace {
  int cell;
  float within;
};

INLINE TablePlace place_of(int first_cell, u32 word) {
  constexpr int shift = 23 - kCellBits;
  const u32 bits = to_bits(float(int((word & 0x7FFFFF00u) | 0x80u)));
  const int cell = first_cell + ((int(word) >> 31) & kTailCells) + int(bits >> shift) -
                   ((127 + 31 - kOctaves) << kCellBits);
  return {cell, float(int(bits & ((1u << shift) - 1))) * (1.f / (1 << shift))};
}

struct alignas(8) TableLine {
  float intercept, slope;
};

// The variate of each lane. `first_cell(i)` says which table it takes. The lines are fetched lane
// by lane: a CPU's gather instructions take longer.
template <int Lanes, class FirstCell>
INLINE void look_up(const float* table, FirstCell first_cell, const u32* words, float* variates) {
  u32 cells[Lanes];
  TableLine lines[Lanes];
  EACH_LANE(i, Lanes) {
    const TablePlace place = place_of(first_cell(i), words[i]);
    cells[i] = place.cell, variates[i] = place.within;
  }
  UNROLL
  for (int i = 0; i < Lanes; ++i) {
    u64 cell = cells[i];
    KEEP_SCALAR(cell);
    lines[i] = reinterpret_cast<const TableLine*>(table)[cell];
  }
  EACH_LANE(i, Lanes) variates[i] = lines[i].intercept + lines[i].slope * variates[i];
}
