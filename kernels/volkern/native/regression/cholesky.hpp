// Solves normal equations by Cholesky's factor L, which is built kBlockRows columns at a time.
//
// The diagonal is raised by `floor` times itself, which damps the directions that the paths barely
// show. No pivot can then be below that amount. If rounding takes one below half of it, or a term
// is zero on every path, the term is left out and gets a coefficient of zero. Sums that are not
// finite are not hidden: they give coefficients that are not finite.
#pragma once
#include "inner_products.hpp"

constexpr int kRowsBelow = 16;  // that one team factors

// Rows past `terms` are right sides b, which become the solutions of L y = b.
struct Cholesky {
  double* sums;    // as normal_equations.hpp leaves them. L takes the place of the first part
  double* panel;   // [row from `first` on][kBlockRows]
  double* floors;  // [kBlockRows]
  double floor;
  int terms, rows, parts, first;
};

// The panel's columns, summed over the parts, less what L's earlier columns account for. A team
// takes kBlockRows rows.
FLAT void reduce_panel(const Cholesky& given, int team) {
  const int first = given.first, top = first + team * kBlockRows, stride = given.rows;
  const int rows = lesser(kBlockRows, given.rows - top);
  const int columns = lesser(kBlockRows, given.terms - first);
  double* panel = given.panel + u64(team) * kBlockRows * kBlockRows;
  const double* sums = given.sums + u64(top) * stride + first;
  each_entry(rows, columns, columns, [=](int row, int column) {
    double sum = 0;
    for (int part = 0; part < given.parts; ++part)
      sum += sums[(u64(part) * stride + row) * stride + column];
    panel[row * kBlockRows + column] = sum;
  });
  barrier();
  EACH_ITEM(i, team ? 0 : columns) {
    given.floors[i] = given.floor * panel[i * kBlockRows + i];
    panel[i * kBlockRows + i] += given.floors[i];
  }
  const double *left = given.sums + u64(top) * stride, *right = given.sums + u64(first) * stride;
  add_inner_products(
      panel, kBlockRows, rows, columns, !team, first,
      [=](int row, int n) { return -left[u64(row) * stride + n]; },
      [=](int row, int n) { return right[u64(row) * stride + n]; });
}

// L's columns from the panel. Every team factors the square on the diagonal, which saves a launch,
// and with it kRowsBelow of the rows below.
INLINE void factor_panel(const Cholesky& given, int team) {
  constexpr int height = kBlockRows + kRowsBelow + 1;  // odd, for a GPU's banks
  SHARED double work[kBlockRows][height];              // [column][row]
  SHARED double inverses[kBlockRows];                  // of the pivots
  const int first = given.first, columns = lesser(kBlockRows, given.terms - first);
  const int skipped = team * kRowsBelow;
  const int rows = lesser(columns + kRowsBelow, given.rows - first - skipped);
  const auto in_panel = [=](int row) { return row < columns ? row : row + skipped; };
  EACH_ITEM(n, rows * columns) {
    const int row = n / columns, column = n % columns;
    work[column][row] = given.panel[u64(in_panel(row)) * kBlockRows + column];
  }
  for (int j = 0; j < columns; ++j) {
    barrier();
    const double pivot = work[j][j], inverse = pivot - given.floors[j] / 2 <= 0 ? 0 : 1 / pivot;
    if (!member()) inverses[j] = inverse;
    for (int column = j + 1; column < columns; ++column) {
      const double share = work[j][column] * inverse;
      VECTORISE EACH_ITEM(i, rows - column) work[column][column + i] -= share * work[j][column + i];
    }
  }
  barrier();
  EACH_ITEM(j, columns) inverses[j] = sqrt(inverses[j]);
  barrier();
  EACH_ITEM(n, rows * columns) {
    const int row = n / columns, column = n % columns;
    if (row >= columns || (!team && row >= column))
      given.sums[u64(first + in_panel(row)) * given.rows + first + column] =
          work[column][row] * inverses[column];
  }
}

// A team solves L' x = y for one y, in place.
struct BackSubstitution {
  const double* factor;  // [row][stride]
  double* sides;         // [team][term]
  float* rounded;        // the same in float32, or null
  int terms, stride;
};

INLINE void substitute_back(const BackSubstitution& given, int team) {
  const int terms = given.terms;
  double* side = given.sides + u64(team) * terms;
  const auto solved = [&](int j) {
    const double diagonal = given.factor[u64(j) * given.stride + j];
    return diagonal == 0 ? 0 : side[j] / diagonal;
  };
  for (int j = terms - 1; j > 0; --j) {
    const double x = solved(j), *row = given.factor + u64(j) * given.stride;
    VECTORISE EACH_ITEM(i, j) side[i] -= row[i] * x;
    barrier();
  }
  EACH_ITEM(j, terms) {
    side[j] = solved(j);
    if (given.rounded) given.rounded[u64(team) * terms + j] = side[j];
  }
}
