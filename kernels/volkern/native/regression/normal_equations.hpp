// The weighted inner products of a design's rows, as a lower triangle for each part of the paths.
// With the targets as the last row, that row of the triangle is the equations' right side.
#pragma once
#include "inner_products.hpp"

// A team takes one block of one part: team = (part * blocks + block row) * blocks + block column.
struct NormalEquations {
  const float* design;    // [row][column]
  const double* weights;  // [column], or null
  double* sums;           // [part][row][row]
  int rows, columns, paths, span;
};

FLAT void sum_normal_equations(const NormalEquations& given, int team) {
  const int blocks = (given.rows + kBlockRows - 1) / kBlockRows, part = team / (blocks * blocks);
  const int top = team / blocks % blocks * kBlockRows, side = team % blocks * kBlockRows;
  if (side > top) return;
  const int first = part * given.span, paths = lesser(given.span, given.paths - first);
  const int rows = lesser(kBlockRows, given.rows - top), stride = given.rows;
  const int columns = lesser(kBlockRows, given.rows - side);
  double* sums = given.sums + (u64(part) * stride + top) * stride + side;
  each_entry(rows, columns, columns, [=](int r, int c) { sums[r * stride + c] = 0; });
  const auto rows_from = [&](int start) {
    return [design = given.design + u64(start) * given.columns + first, columns = given.columns](
               int row, int path) { return double(design[u64(row) * columns + path]); };
  };
  const double* weights = given.weights ? given.weights + first : nullptr;
  const auto weighted = [weights, plain = rows_from(top)](int row, int path) {
    return weights ? weights[path] * plain(row, path) : plain(row, path);
  };
  add_inner_products(sums, stride, rows, columns, side == top, paths, weighted, rows_from(side));
}
