// Moves spectra one period back, by each frequency's transfer matrices.
//
// A transform of half the size tangles the frequencies k and half - k. Each such pair is parted,
// moved and tangled again. The ramp goes along as one more pair, at frequency 0.
#pragma once
#include "matrices.hpp"
#include "spectra.hpp"

// Independent factors act one after the other, each along its own axis of the rows.
struct Transfer {
  Bands outer, inner;  // with one factor, the outer has no table
};

// Some pairs' spectra, parted: [pair][side][layer][plane].
struct Parted {
  Wave* waves;
  int layers, planes;

  INLINE Wave* of(int pair, int side, int layer = 0) const {
    return waves + (u64(2 * pair + side) * layers + layer) * planes;
  }
};

// The pairs that a team takes between two barriers.
struct Pairs {
  int first, count, half;

  INLINE bool is_ramp(int pair) const { return 2 * (first + pair) > half; }
  INLINE int frequency(int pair, int side) const {
    return is_ramp(pair) ? 0 : side ? half - first - pair : first + pair;
  }
  // Where a plane keeps it.
  INLINE int place(const Fft& fft, int pair, int side) const {
    const int k = frequency(pair, side);
    return is_ramp(pair) ? half : fft.order[k < half ? k : 0];
  }
};

STAGE void part_pairs(const Spectra& spectra, Pairs pairs, Sheets values, Parted to) {
  each_pack(pairs.count, to.layers, to.planes, [&](int pair, int layer, int plane, int part) {
    const Wave* const from = (const Wave*)values.plane(layer, plane);
    const Packed a = from[pairs.place(spectra.fft, pair, 0)].get(part);
    const Packed b = from[pairs.place(spectra.fft, pair, 1)].get(part).conjugate();
    const Packed odd = (a - b).times_i(-1) * spectra.turns[pairs.frequency(pair, 0)];
    to.of(pair, 0, layer)[plane].set(part, pairs.is_ramp(pair) ? Packed{a.re} : a + b + odd);
    to.of(pair, 1, layer)[plane].set(part, (a + b - odd).conjugate());
  });
  barrier();
}

STAGE void tangle_pairs(const Spectra& spectra, Pairs pairs, Parted from, Sheets values) {
  const double scale = 0.25 / pairs.half;
  each_pack(pairs.count, from.layers, from.planes, [&](int pair, int layer, int plane, int part) {
    Wave* const to = (Wave*)values.plane(layer, plane);
    Packed a = from.of(pair, 0, layer)[plane].get(part);
    if (pairs.is_ramp(pair)) return to[pairs.half].set(part, a);
    Packed b = from.of(pair, 1, layer)[plane].get(part).conjugate();
    const int k = pairs.frequency(pair, 0);
    if (!k) a.im = b.im = Pack{};  // the lowest and the highest frequency are real
    a = a * scale, b = b * scale;
    const Packed odd = turned<1>(a - b, spectra.turns[k]).times_i(1);
    to[pairs.place(spectra.fft, pair, 1)].set(part, (a + b - odd).conjugate());
    to[pairs.place(spectra.fft, pair, 0)].set(part, a + b + odd);
  });
  barrier();
}

// One factor's matrices for one period.
struct Period {
  const Bands& bands;
  double* pool;
  int index;
};

// Nodes at which a frequency does not survive come out as zero.
STAGE void move_inner(Period period, Pairs pairs, int planes, Parted from, Parted to) {
  const int columns = from.layers * from.planes / planes;
  multiply_all(2 * pairs.count, planes, columns, [=](int slot) {
    const int frequency = pairs.frequency(slot / 2, slot % 2);
    const Band band = band_of(period.bands, period.index, frequency);
    const WaveMatrix before{from.of(0, slot), 1, planes}, after{to.of(0, slot), 1, planes};
    return Product{matrix_in(period.pool, band, frequency),
                   before,
                   after,
                   cells_for(band.rows),
                   band.rows,
                   columns};
  });
}

// The outer factor's matrices are transposed, so they multiply from the right.
STAGE void move_outer(Period period, Pairs pairs, int planes, Parted from, Parted to) {
  multiply_all(2 * pairs.count * from.layers, planes, from.planes / planes, [=](int layer) {
    const int slot = layer / from.layers, frequency = pairs.frequency(slot / 2, slot % 2);
    const Band band = band_of(period.bands, period.index, frequency);
    const WaveMatrix before{from.of(0, 0, layer), 1, planes}, after{to.of(0, 0, layer), 1, planes};
    return Product{before,   matrix_in(period.pool, band, frequency), after, planes, band.rows,
                   band.rows};
  });
}

// `work` holds two sets of `at_once` parted pairs.
STAGE void move_spectra(const Spectra& spectra, Period outer, Period inner, int inner_planes,
                        Sheets values, int layers, int at_once, Wave* work) {
  const int half = spectra.fft.length, all = half / 2 + 2;
  const Parted one{work, layers, values.planes}, other{one.of(at_once, 0), layers, values.planes};
  for (int first = 0; first < all; first += at_once) {
    const Pairs pairs{first, fewer(at_once, all - first), half};
    part_pairs(spectra, pairs, values, one);
    move_inner(inner, pairs, inner_planes, one, other);
    if (outer.bands.table) move_outer(outer, pairs, inner_planes, other, one);
    tangle_pairs(spectra, pairs, outer.bands.table ? one : other, values);
  }
}
