// Reads values and exercise boundaries off a finite-difference grid.
#pragma once
#include "../grid/interpolation.hpp"
#include "mesh.hpp"

constexpr int kStencil = 5;

// One layer, with the nodes that it is solved on.
struct Solved {
  Sheets layer;
  const double *growth, *variances;
  int low, high, rows;
  const double* earned;  // [point][padded row]: positive where exercise earned, or null

  INLINE bool exercised(int point, int row) const {
    return earned && earned[point * padded(rows) + row] > 0;
  }

  INLINE double at(int point, int row) const {
    return layer.plane(0, row / kWidth)[point].row(row % kWidth);
  }

  // A row's value between points. Gamma jumps at an exercise boundary, so the stencil keeps to one
  // side: the exercised points, or the others with the exercised one next to them.
  INLINE double in_row(int row, double spot, double around) const {
    const int below = cell_of(growth, low, high, around);
    const bool is_held = !(exercised(below, row) && exercised(below + 1, row));
    const auto extends = [&](int from, int to) {
      return is_held ? !exercised(from, row) : exercised(to, row);
    };
    int first = below, last = below + 1;
    while (first > low && first > below - kStencil && extends(first, first - 1)) --first;
    while (last < high && last < below + kStencil && extends(last, last + 1)) ++last;
    if (!is_held && rows == 1 && last - first > 2) {  // a lone row's outermost one has a time value
      first += first > low && !exercised(first - 1, row);
      last -= last < high && !exercised(last + 1, row);
    }
    return Lagrange<kStencil>(growth, first, last, around, spot).of([&](int i) {
      return at(i, row);
    });
  }

  // `around` and `around_variance` pick the stencils. A bump keeps them, so that differences are
  // true derivatives.
  INLINE double between(double spot, double around, double variance, double around_variance) const {
    const Lagrange<kStencil> across(variances, 0, rows - 1, around_variance, variance);
    return across.of([&](int row) { return in_row(row, spot, around); });
  }

  // It is cubic in the spot, and linear beyond the ends.
  INLINE Stencil stencil_at(double spot) const {
    if (spot < growth[low]) {
      const double past = (spot - growth[low]) / (growth[low + 1] - growth[low]);
      return {low, {1 - past, past, 0, 0}};
    }
    if (spot > growth[high]) {
      const double past = (spot - growth[high]) / (growth[high] - growth[high - 1]);
      return {high - 3, {0, 0, -past, 1 + past}};
    }
    const Lagrange<4> cubic(growth, low, high, spot, spot);
    return {cubic.first, {cubic.weights[0], cubic.weights[1], cubic.weights[2], cubic.weights[3]}};
  }
};

// A growth and a variance, or what a bump multiplies the first by and adds to the second.
struct State {
  double growth, variance;
};

// `values` is [bump][state].
STAGE void read_states(const Solved solved, const State* bumps, int bump_count, const State* states,
                       int state_count, double* values) {
  EACH_ITEM(i, bump_count * state_count) {
    const State bump = bumps[i / state_count], state = states[i % state_count];
    values[i] = solved.between(state.growth * bump.growth, state.growth,
                               state.variance + bump.variance, state.variance);
  }
  barrier();
}

// The lowest or the highest end of a row's exercise region, as growths. All are negative where
// there is no region.
struct RegionEnd {
  double crossing;  // where the gain passes zero, which is the end if exercise leaves a kink
  double vertex;    // where its slope does, which is the end under smooth pasting
  double cell;      // the width of the cell beyond it, or 0 where the region reaches the grid's end
};

// `ends` is [row][low or high]. The still planes of two spare layers hold what exercise offers, and
// the least that holding is worth.
STAGE void read_regions(const Solved solved, Sheets spare, RegionEnd* ends) {
  const Cell *const offers = spare.still(0), *const floors = spare.still(1);
  EACH_ITEM(i, 2 * solved.rows) {
    const int row = i / 2, outward = i % 2 ? 1 : -1, edge = i % 2 ? solved.high : solved.low;
    const auto gain = [&](int point) { return offers[point].row(0) - solved.at(point, row); };
    const auto exercises = [&](int point) {
      return offers[point].row(0) > floors[point].row(0) &&
             (gain(point) > 0 || solved.exercised(point, row));
    };
    int point = edge;
    while (point >= solved.low && point <= solved.high && !exercises(point)) point -= outward;
    const double* const growth = solved.growth;
    if (point < solved.low || point > solved.high) {
      ends[i] = {-1, -1, -1};
    } else if (point == edge || point + outward == edge) {
      ends[i] = {growth[point], growth[point], 0};
    } else {
      const int next = point + outward, after = next + outward;
      const double cell = growth[next] - growth[point];
      const double first = (gain(next) - gain(point)) / cell;
      const double second = (gain(after) - gain(next)) / (growth[after] - growth[next]);
      const double bend = (second - first) / (growth[after] - growth[point]);
      const double crossing = -gain(point) / first / cell, vertex = 0.5 - first / (2 * bend) / cell;
      const auto within = [=](double share, double least) {
        return growth[point] + cell * f64::smaller(f64::larger(share, least), 1);
      };
      ends[i] = {within(crossing, 0), within(vertex, -1), outward * cell};
    }
  }
  barrier();
}
