// Builds one variance factor's transfer matrices, exp(period * generator), for each frequency.
// methods/conditional_pde/matrices.py plans them.
#pragma once
#include "../math64.hpp"
#include "product.hpp"

constexpr int kMostBands = 6, kSpareMatrices = 6;

// One period's matrices for a band of frequencies, end to end.
struct Band {
  int first;  // frequency
  int rows;   // the lowest nodes, at which these frequencies survive the period
  int start;  // in the pool, in waves of the widest kind. Negative if they are not kept
};

struct Bands {
  const Band* table;  // [period][band]
  int count, ends[kMostBands];
};

INLINE Band band_of(const Bands& bands, int period, int frequency) {
  int band = 0;
  UNROLL
  for (int i = 0; i < kMostBands - 1; ++i) band += frequency >= bands.ends[i];
  return bands.table[period * bands.count + band];
}

INLINE WaveMatrix matrix_in(double* pool, Band band, int frequency) {
  Wave* const waves = (Wave*)(pool + u64(band.start) * 2 * kMostWidth);
  return square_matrix(waves + (frequency - band.first) * cells_for(band.rows) * band.rows,
                       band.rows);
}

struct Matrices {
  const double* terms;          // real matrices, as [column][kMostWidth rows][term][row]
  const Complex* coefficients;  // [frequency][term]: the generator is the sum of their products
  const double* periods;        // [period]. Zero stands for twice the one before
  Bands bands;
  double *pool, *scratch;  // the scratch is [team][kSpareMatrices]
  u64 stop;
  double largest_norm;  // at which Taylor's series is taken
  int nodes, term_count, period_count, frequencies, teams;
};

// The leading block of `rows` rows and columns of a b, which have `depth`.
OUTLINE void multiply(WaveMatrix a, WaveMatrix b, int depth, int rows, WaveMatrix out) {
  const int planes = cells_for(rows);
  multiply_all(1, planes, rows, [=](int) { return Product{a, b, out, planes, depth, rows}; });
}

INLINE void fill_generator(const Matrices& given, int frequency, WaveMatrix generator) {
  const Complex* const coefficients = given.coefficients + u64(frequency) * given.term_count;
  const int nodes = given.nodes, count = given.term_count, pitch = kMostWidth / kWidth;
  each_pack(nodes, cells_for(nodes), [&](int column, int plane, int part) {
    const int group = column * padded(nodes) / kMostWidth + plane / pitch;
    const Cell* term = (const Cell*)given.terms + group * count * pitch + plane % pitch;
    Packed sum{};
    for (int t = 0; t < count; ++t, term += pitch)
      sum = sum + Packed{(*term)[part] * coefficients[t].re, (*term)[part] * coefficients[t].im};
    generator.at(plane, column).set(part, sum);
  });
  barrier();
}

// The largest sum of |re| + |im| along a row of the leading block. `sums` is scratch.
INLINE double row_norm(WaveMatrix a, int rows, Cell* sums) {
  each_pack(cells_for(rows), [&](int plane, int part) {
    Pack sum{};
    for (int c = 0; c < rows; ++c) {
      const Packed z = a.at(plane, c).get(part);
      sum += (z.re < 0 ? -z.re : z.re) + (z.im < 0 ? -z.im : z.im);
    }
    sums[plane][part] = sum;
  });
  barrier();
  double norm = 0;
  for (int r = 0; r < rows; ++r) norm = f64::larger(norm, ((const double*)sums)[r]);
  barrier();
  return norm;
}

// A team's matrices in passing. `result` and `spare` change places after each product.
struct Workbench {
  WaveMatrix generator, first, second, third, result, spare;

  INLINE void multiply_result(WaveMatrix factor, int depth, int rows) {
    multiply(factor, result, depth, rows, spare);
    Wave* const before = result.waves;
    result.waves = spare.waves, spare.waves = before;
  }

  // Taylor's series to the ninth power, in four products (Paterson and Stockmeyer, 1973).
  INLINE void sum_series(double scale, int rows) {
    const int planes = cells_for(rows);
    each_pack(planes, rows, [&](int plane, int c, int part) {
      first.at(plane, c).set(part, generator.at(plane, c).get(part) * scale);
    });
    barrier();
    multiply(first, first, rows, rows, second);
    multiply(second, first, rows, rows, third);
    ROLLED
    for (int power = 6; power >= 0; power -= 3) {
      const double factorial = power == 6 ? 720 : power == 3 ? 6 : 1;
      const double zeroth = 1 / factorial, once = zeroth / (power + 1), twice = once / (power + 2);
      const WaveMatrix higher = power == 6 ? third : result;
      const double share = power == 6 ? twice / 9 : 1;
      each_pack(planes, rows, [&](int plane, int c, int part) {
        Packed sum = higher.at(plane, c).get(part) * share + first.at(plane, c).get(part) * once +
                     second.at(plane, c).get(part) * twice;
        sum.re += where_row(plane, part, c, c + 1, spread(zeroth));
        result.at(plane, c).set(part, sum);
      });
      barrier();
      if (power) multiply_result(third, rows, rows);
    }
  }

  // By scaling and squaring.
  INLINE void exponentiate(double period, int rows, double largest_norm) {
    const double norm = row_norm(generator, rows, &spare.waves->re);
    int squarings = 0;
    for (; norm * period > largest_norm && squarings < 1000; period /= 2) ++squarings;
    sum_series(period, rows);
    while (squarings--) multiply_result(result, rows, rows);
  }

  // Rows past the last, which only fill its plane, come out as zero.
  INLINE void keep_result(int rows, WaveMatrix kept) const {
    each_pack(cells_for(rows), rows, [&](int plane, int c, int part) {
      const Packed z = result.at(plane, c).get(part);
      kept.at(plane, c).set(
          part, {where_row(plane, part, 0, rows, z.re), where_row(plane, part, 0, rows, z.im)});
    });
    barrier();
  }
};

INLINE void build_matrices(const Matrices& given, int team) {
  const int nodes = given.nodes;
  const auto spare = [&](int place) {
    const u64 doubles = 2 * nodes * padded(nodes);
    return square_matrix((Wave*)(given.scratch + (team * kSpareMatrices + place) * doubles), nodes);
  };
  Workbench bench{spare(0), spare(1), spare(2), spare(3), spare(4), spare(5)};
  for (int frequency = team; frequency < given.frequencies; frequency += given.teams) {
    if (told_to_stop(given.stop)) return;
    fill_generator(given, frequency, bench.generator);
    for (int period = 0, rows_before = 0; period < given.period_count; ++period) {
      const Band band = band_of(given.bands, period, frequency);
      if (given.periods[period])
        bench.exponentiate(given.periods[period], band.rows, given.largest_norm);
      else
        bench.multiply_result(bench.result, rows_before, band.rows);
      if (band.start >= 0) bench.keep_result(band.rows, matrix_in(given.pool, band, frequency));
      rows_before = band.rows;
    }
  }
}
