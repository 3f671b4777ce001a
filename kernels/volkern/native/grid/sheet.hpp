// The values of an induction, and the points that they lie on.
#pragma once
#include "cells.hpp"
#include "spots.hpp"

// Points dx apart in x = log(spot / forward). From the left: a taper, a pad, the core, a pad.
struct Points {
  const double *x, *growth;  // growth is exp(x)
  const double* per_cell;    // 1 / dx at each point
  const double* taper;       // [taper_end]: rises from 0 to 1
  double dx;
  int size, origin, taper_end, core_start, core_end;
};

INLINE Spots spots_of(const Points& points, double scale, double shift, bool diffusing) {
  return {points.x, points.growth, points.per_cell, points.size, scale, shift, diffusing};
}

// Values as [layer][plane][point]. Each plane holds kWidth rows of variance. One more, the still
// plane, holds in every row the value of a spot that never leaves its forward.
struct Sheets {
  static constexpr int kSpareCells = 2;  // after a plane's points
  Cell* cells;
  int planes, stride;

  INLINE Cell* plane(int layer, int plane) const {
    return cells + (u64(layer) * (planes + 1) + plane) * stride;
  }
  INLINE Cell* still(int layer) const { return plane(layer, planes); }
  INLINE Sheets from(int layer) const { return {plane(layer, 0), planes, stride}; }
};

// The nodes of one variance factor.
struct Axis {
  const double* variances;  // [padded node]
  const double* weights;    // [state][padded node]: they interpolate to the states that are read
  int count;
};

// Rows are every pair of an outer and an inner node. Each outer node has planes of its own.
struct Rows {
  Axis outer, inner;
};

INLINE int inner_planes(const Rows& rows) { return cells_for(rows.inner.count); }
INLINE int planes_of(const Rows& rows) { return rows.outer.count * inner_planes(rows); }
