// Products of small complex matrices, whose columns are waves.
#pragma once
#include "cells.hpp"

constexpr int kTilePlanes = 2;  // their eight sums hide the latency of a multiply-add

INLINE int tiles_for(int planes) { return (planes + kTilePlanes - 1) / kTilePlanes; }

struct WaveMatrix {
  Wave* waves;
  long long plane_stride, column_stride;

  INLINE Wave& at(int plane, int column) const {
    return waves[plane * plane_stride + column * column_stride];
  }
};

// A square matrix that takes no more room than it needs.
INLINE WaveMatrix square_matrix(Wave* waves, int rows) { return {waves, rows, 1}; }

// out = a b, where `a` has `planes` planes and `depth` columns, and `b` has `columns`. The rest of
// `out` is zero.
struct Product {
  WaveMatrix a, b, out;
  int planes, depth, columns;

  template <int Planes>
  INLINE void set_tile(int plane, int column, int part) const {
    Packed by_re[Planes] = {}, by_im[Planes] = {};
    const Wave *entries = &a.at(plane, 0), *factors = &b.at(0, column);
    const auto add_column = [&](int row) {
      const Complex z = factors->row(row);
      UNROLL
      for (int p = 0; p < Planes; ++p) {
        const Packed entry = entries[p * a.plane_stride].get(part);
        by_re[p] = by_re[p] + entry * z.re, by_im[p] = by_im[p] + entry * z.im;
      }
      entries += a.column_stride;
    };
    int left = depth;
    ROLLED
    for (; left >= kWidth; left -= kWidth, factors += b.plane_stride) {
      UNROLL
      for (int row = 0; row < kWidth; ++row) add_column(row);
    }
    ROLLED
    for (int row = 0; row < left; ++row) add_column(row);
    UNROLL
    for (int p = 0; p < Planes; ++p)
      out.at(plane + p, column).set(part, by_re[p] + by_im[p].times_i(1));
  }
};

// Works out product(i) for each i below `count`. Each result has `planes` planes and `columns`
// columns.
template <class Products>
INLINE void multiply_all(int count, int planes, int columns, Products product) {
  const auto set = [=](const Product& given, int tile, int column, int part) {
    const int plane = tile * kTilePlanes, live = column < given.columns ? given.planes : 0;
    if (plane + kTilePlanes <= live) return given.set_tile<kTilePlanes>(plane, column, part);
    if (plane < live)
      given.set_tile<1>(plane, column, part);
    else
      given.out.at(plane, column).set(part, Packed{});
    if (plane + 1 < planes) given.out.at(plane + 1, column).set(part, Packed{});
  };
  each_pack_of([=](int i, int) { return product(i); }, count, tiles_for(planes), columns, set);
  barrier();
}
