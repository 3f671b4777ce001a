// Small complex matrices, one for each frequency, laid out as [pack of rows][column].
#pragma once

#include "fft.hpp"

constexpr int kMostRows = 96;  // as in sizes.py

struct Place {  // of one frequency's matrix
  int rows, start;

  INLINE int packs() const { return (rows + kWidth - 1) / kWidth; }
  template <class Double>
  INLINE Packed* in(Double* matrices) const {
    return (Packed*)(matrices + u64(start));
  }
};

template <int Packs>
INLINE void product_rows(const Packed* a, int columns, const Packed* x, int x_stride, Packed* y,
                         int y_stride) {
  Packed by_re[Packs] = {}, by_im[Packs] = {};
  for (int c = 0; c < columns; ++c) {
    const double* own = (const double*)(x + c / kWidth * x_stride) + c % kWidth;
    UNROLL
    for (int p = 0; p < Packs; ++p) {
      by_re[p] = by_re[p] + a[p * columns + c] * own[0];
      by_im[p] = by_im[p] + a[p * columns + c] * own[kWidth];
    }
  }
  UNROLL
  for (int p = 0; p < Packs; ++p) y[p * y_stride] = by_re[p] + by_im[p].times_i(1);
}

// The first `packs` packs of a x.
INLINE void product(const Packed* a, int packs, int columns, const Packed* x, int x_stride,
                    Packed* y, int y_stride) {
  for (; packs > 1; packs -= 2, a += 2 * columns, y += 2 * y_stride)
    product_rows<2>(a, columns, x, x_stride, y, y_stride);
  if (packs) product_rows<1>(a, columns, x, x_stride, y, y_stride);
}

// The leading block of a b, both of `size`.
OUTLINE void multiply(const Packed* a, const Packed* b, int size, Place block, Packed* out) {
  for (int c = 0; c < block.rows; ++c)
    product(a, block.packs(), size, b + c, size, out + c, block.rows);
}

EXPORTED void square_matrices(int count, const double* halves, const Place* half_places,
                              double* matrices, const Place* places) {
  for (int k = 0; k < count; ++k) {
    const Packed* half = half_places[k].in(halves);
    multiply(half, half, half_places[k].rows, places[k], places[k].in(matrices));
  }
}

// exp(period * generators[k]) by scaling and squaring. `scratch` holds five of the largest.
EXPORTED void exponential_matrices(int count, const Turn* generators, int size, double period,
                                   double* matrices, const Place* places, Packed* scratch) {
  constexpr double taylor[] = {1,        1,        1 / 2.,    1 / 6.,     1 / 24.,
                               1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880.};
  for (int k = 0; k < count; ++k, generators += size * size) {
    const int n = places[k].rows, all = n * places[k].packs();
    Packed *first = scratch, *second = first + all, *third = second + all;
    Packed *total = third + all, *spare = total + all;
    const auto times = [&](const Packed* factor) {
      multiply(factor, total, n, places[k], spare);
      Packed* before = total;
      total = spare, spare = before;
    };
    __builtin_memset(first, 0, all * sizeof(Packed));
    for (int r = 0; r < n; ++r)
      for (int c = 0; c < n; ++c) {
        double* to = (double*)(first + r / kWidth * n + c) + r % kWidth;
        to[0] = generators[r * size + c].re, to[kWidth] = generators[r * size + c].im;
      }
    double norm = 0, scale = period;
    for (const Packed* rows = first; rows < first + all; rows += n) {
      Pack sums{};
      for (const Packed* z = rows; z < rows + n; ++z)
        sums += (z->re < 0 ? -z->re : z->re) + (z->im < 0 ? -z->im : z->im);
      for (int lane = 0; lane < kWidth; ++lane) norm = sums[lane] > norm ? sums[lane] : norm;
    }
    int squarings = 0;
    for (; norm * scale > 1.5 && squarings < 1000; scale /= 2) ++squarings;
    for (int i = 0; i < all; ++i) first[i] = first[i] * scale;
    multiply(first, first, n, places[k], second);
    multiply(second, first, n, places[k], third);
    for (int i = 0; i < all; ++i) total[i] = third[i] * taylor[9];
    for (int term = 6; term >= 0; term -= 3) {
      for (int i = 0; i < all; ++i)
        total[i] = total[i] + first[i] * taylor[term + 1] + second[i] * taylor[term + 2];
      for (int r = 0; r < n; ++r) total[r / kWidth * n + r].re[r % kWidth] += taylor[term];
      if (term) times(third);
    }
    while (squarings--) times(total);
    __builtin_memcpy(places[k].in(matrices), total, all * sizeof(Packed));
  }
}
