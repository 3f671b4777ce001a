// One period of the conditional PDE. It is `Transfer.step_back`, fused so that it stays in cache.
#pragma once

#include "matrices.hpp"

struct GridLayout {
  int size, low, high, taper, radices[20];
  int order[];  // where fft leaves each frequency
};

struct GridView {
  const GridLayout& layout;
  const double *x, *growth, *taper;
  const Turn* turns;
};

// A pack of rows, less a line in the spot and a ramp, to its spectrum. Returns the ramp's slope.
INLINE Pack to_spectrum(const GridView& grid, const double* rows, int count, double line, Pack* v) {
  const int size = grid.layout.size, taper = grid.layout.taper;
  const double* from[kWidth];
  for (int r = 0; r < kWidth; ++r) from[r] = rows + u64(r < count ? r : 0) * size;
  EACH_LANE(j, size) {
    UNROLL
    for (int r = 0; r < kWidth; ++r) ((double*)v)[j * kWidth + r] = from[r][j];
  }
  const Pack level = v[taper / 2] - line * grid.growth[taper / 2];
  const Pack ramp =
      (v[size - 1] - line * grid.growth[size - 1] - level) / (size * (grid.x[1] - grid.x[0]));
  for (int j = 0; j < size; ++j) {
    const Pack rest = v[j] - line * grid.growth[j];
    v[j] = (j < taper ? level + grid.taper[j] * (rest - level) : rest) - ramp * grid.x[j];
  }
  fft<-1>((Packed*)v, size / 2, size / 2, grid.layout.radices, grid.turns);
  return ramp;
}

INLINE void from_spectrum(const GridView& grid, double* rows, int count, double line, Packed ramp,
                          Pack* v, double* unused_row) {
  const int size = grid.layout.size, low = grid.layout.low, high = grid.layout.high;
  fft<1>((Packed*)v, size / 2, size / 2, grid.layout.radices, grid.turns);
  const Pack drift = ramp.im * 1e30;  // see NEAR_ZERO in transfer.py
  for (int j = low; j < high; ++j) v[j] += ramp.re * grid.x[j] + (drift + line * grid.growth[j]);
  double* to[kWidth];
  for (int r = 0; r < kWidth; ++r) to[r] = (r < count ? rows + u64(r) * size : unused_row) + low;
  EACH_LANE(j, high - low) {
    UNROLL
    for (int r = 0; r < kWidth; ++r) to[r][j] = ((double*)(v + low))[j * kWidth + r];
  }
}

// Even and odd points went in as real and imaginary parts, which tangles the frequencies k and
// half - k. This parts them, moves each by its matrix, and tangles them again.
INLINE void move_pair(const GridView& grid, int k, const double* matrices, const Place* places,
                      int packs, Packed* spectra, int stride) {
  const int half = grid.layout.size / 2;
  Packed *low = spectra + grid.layout.order[k],
         *high = spectra + grid.layout.order[k ? half - k : 0];
  Packed x[2][kMostRows / kWidth], y[2][kMostRows / kWidth];
  const Turn turn = grid.turns[k];
  for (int p = 0; p < packs; ++p) {
    const Packed a = low[p * stride], b = high[p * stride].conjugate();
    const Packed odd = (a - b).times_i(-1) * turn;
    x[0][p] = a + b + odd, x[1][p] = (a + b - odd).conjugate();
    y[0][p] = y[1][p] = Packed{};
  }
  for (int side = 0; side < 2; ++side) {
    const Place place = places[side ? half - k : k];
    product(place.in(matrices), place.packs(), place.rows, x[side], 1, y[side], 1);
  }
  for (int p = 0; p < packs; ++p) {
    if (!k) y[0][p].im = y[1][p].im = Pack{};
    const Packed a = y[0][p] * (0.25 / half), b = y[1][p].conjugate() * (0.25 / half);
    const Packed odd = ((a - b) * Turn{turn.re, -turn.im}).times_i(1);
    high[p * stride] = (a + b - odd).conjugate(), low[p * stride] = a + b + odd;
  }
}

// values[layer][row][x] has one more row, which has no volatility. For each layer and pack of rows,
// `work` holds a spectrum and then a ramp. One more row follows them.
EXPORTED void step_back(int layers, double* values, int rows, int growing, const GridLayout* layout,
                        const double* constants, const double* matrices, const Place* places,
                        Packed* work) {
  const int size = layout->size, half = size / 2, stride = half + 1, low = layout->low;
  const int high = layout->high, packs = (rows + kWidth - 1) / kWidth;
  const GridView grid{*layout, constants, constants + size, constants + 4 * size,
                      (const Turn*)(constants + 2 * size)};
  const auto row = [&](int layer, int r) { return values + (u64(layer) * (rows + 1) + r) * size; };
  const auto spectrum = [&](int layer, int p) { return work + (u64(layer) * packs + p) * stride; };
  const auto line = [&](int layer) {
    const double* still = row(layer, rows);
    return growing * (still[size - 1] - still[high]) / (grid.growth[size - 1] - grid.growth[high]);
  };
  for (int layer = 0; layer < layers; ++layer) {
    Packed ramps[kMostRows / kWidth] = {};
    for (int p = 0, r = 0; p < packs; ++p, r += kWidth)
      ramps[p].re =
          to_spectrum(grid, row(layer, r), rows - r, line(layer), &spectrum(layer, p)->re);
    product(places->in(matrices), packs, rows, ramps, 1, spectrum(layer, 0) + half, stride);
  }
  for (int k = 0; 2 * k <= half; ++k)
    for (int layer = 0; layer < layers; ++layer)
      move_pair(grid, k, matrices, places, packs, spectrum(layer, 0), stride);
  for (int layer = 0; layer < layers; ++layer) {
    for (int p = 0, r = 0; p < packs; ++p, r += kWidth)
      from_spectrum(grid, row(layer, r), rows - r, line(layer), spectrum(layer, p)[half],
                    &spectrum(layer, p)->re, (double*)spectrum(layers, 0));
    for (int r = 0; r < rows; ++r) {
      __builtin_memcpy(row(layer, r), row(layer, rows), low * sizeof(double));
      __builtin_memcpy(row(layer, r) + high, row(layer, rows) + high,
                       (size - high) * sizeof(double));
    }
  }
}
