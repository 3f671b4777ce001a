// A block of inner products between rows, in float64. The order of each sum does not depend on how
// many members the team has.
#pragma once
#include "vectors.hpp"

constexpr int kBlockRows = 64;

// An item is a tile of sums. On a CPU each sum is a vector, and a tile fills the registers. On a
// GPU, neighbouring threads take neighbouring columns.
constexpr int kTileHigh = 4, kTileWide = kLanes > 1 ? 2 : 1;
constexpr int kTileDepth = kLanes > 1 ? 256 : 32;  // the entries of a row that are close at hand

template <class Use>
INLINE void each_of_tile(Use use) {
  UNROLL
  for (int row = 0; row < kTileHigh; ++row) {
    UNROLL
    for (int column = 0; column < kTileWide; ++column) use(row, column);
  }
}

// Adds left(row, n) right(column, n), for n from 0 to `length`, to sums[row * stride + column].
// With `lower`, sums above the diagonal may be left out. Unless `length` is 0, a barrier comes
// before the first sum is read.
template <class Left, class Right>
INLINE void add_inner_products(double* sums, int stride, int rows, int columns, bool lower,
                               int length, Left left, Right right) {
  // The further vector keeps rows on different banks of shared memory, or sets of a cache.
  constexpr int lanes = kVectorLanes<double>, room = kTileDepth + lanes;
  SHARED double lefts[kBlockRows][room], rights[kBlockRows][room];
  const int high = rounded_up(rows, kTileHigh), wide = rounded_up(columns, kTileWide);
  for (int first = 0; first < length; first += kTileDepth) {
    const int entries = lesser(kTileDepth, length - first), depth = rounded_up(entries, lanes);
    const auto fill = [=](double (*to)[room], int count, int padded, auto value) {
      each_entry(count, kTileDepth, entries, [=](int r, int n) { to[r][n] = value(r, first + n); });
      each_entry(count, lanes, depth - entries, [=](int r, int n) { to[r][entries + n] = 0; });
      each_entry(padded - count, kTileDepth, depth, [=](int r, int n) { to[count + r][n] = 0; });
    };
    barrier();
    fill(lefts, rows, high, left), fill(rights, columns, wide, right);
    barrier();
    EACH_ITEM(item, high / kTileHigh * (wide / kTileWide)) {
      const int top = item / (wide / kTileWide) * kTileHigh;
      const int side = item % (wide / kTileWide) * kTileWide;
      if (lower && side >= top + kTileHigh) continue;
      VectorOf<double> tile[kTileHigh][kTileWide] = {};
      for (int n = 0; n < depth; n += lanes) {
        each_of_tile([&](int r, int c) {
          tile[r][c] += held_vector_at(lefts[top + r] + n) * held_vector_at(rights[side + c] + n);
        });
      }
      each_of_tile([&](int r, int c) {
        if (top + r < rows && side + c < columns)
          sums[u64(top + r) * stride + side + c] += lane_sum<double>(tile[r][c]);
      });
    }
  }
}
