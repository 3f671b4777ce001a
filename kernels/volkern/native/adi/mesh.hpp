// The points and rows of a finite-difference run, and its derivatives on them.
#pragma once
#include "../grid/sheet.hpp"
#include "../leverage.hpp"

// Weights on a node's lower neighbour, itself and its upper neighbour.
struct Three {
  double lower, self, upper;

  INLINE Pack of(Pack below, Pack here, Pack above) const {
    return lower * below + self * here + upper * above;
  }
};

// Derivatives that are exact for a parabola. At an end they are those of a line.
struct Derivatives {
  Three first, second;

  INLINE Derivatives(const double* nodes, int count, int i) : first{}, second{} {
    const double below = i ? nodes[i] - nodes[i - 1] : 0;
    const double above = i < count - 1 ? nodes[i + 1] - nodes[i] : 0, both = below + above;
    if (below && above) {
      first.lower = -above / (below * both), first.upper = below / (above * both);
      second.lower = 2 / (below * both), second.upper = 2 / (above * both);
    } else if (both) {
      first.lower = below ? -1 / below : 0, first.upper = above ? 1 / above : 0;
    }
    first.self = -first.lower - first.upper, second.self = -second.lower - second.upper;
  }
};

INLINE Three operator*(double a, Three b) { return {a * b.lower, a * b.self, a * b.upper}; }

// What the equation does along the spot at one point.
struct AtPoint {
  Three diffusion;  // S^2 / 2 d2/dS2, for a unit of variance
  Three drift;      // S d/dS, for a unit of carry
  Three cross;      // S d/dS, where the mixed derivative is taken
};

// Far from every level the value is a line in the spot. With no second derivative there, a mixed
// one would be unstable, and likewise in the top row. Where a new extreme renews the trade, the
// value is instead in proportion to the spot.
INLINE AtPoint at_point(const double* growth, int count, int i, bool renews) {
  const Derivatives of(growth, count, i);
  const double spot = growth[i];
  const bool is_inner = i && i < count - 1;
  if (!renews) return {spot * spot / 2 * of.second, spot * of.first, is_inner * spot * of.first};
  const double step = growth[i ? i - 1 : 1] - spot, bend = spot * spot / (step * step);
  const Three diffusion{i ? bend : 0, -bend - spot / step, i ? 0 : bend};
  return {diffusion, {0, 1, 0}, {0, 1, 0}};
}

struct Heston {
  double kappa, theta, sigma, rho;
};

// What the equation does along the variance, as [kind][padded row]. Rows of padding get zeros.
struct AlongRows {
  enum { kVariance, kLower, kSelf, kUpper, kCrossLower, kCrossSelf, kCrossUpper, kCorner, kKinds };
  double* table;
  int pitch;

  INLINE double& at(int kind, int row) const { return table[kind * pitch + row]; }

  // At v = 0 only the drift is left. Its second-order difference also reads row 2, the corner.
  INLINE void fill(const Heston& model, int rows, int row) const {
    const double* const v = &at(kVariance, 0);
    Three generator{}, cross{};
    double corner = 0;
    if (rows > 1 && row < rows) {
      const Derivatives of(v, rows, row);
      const double drift = model.kappa * (model.theta - v[row]);
      const Three first = drift * of.first;
      const Three second = model.sigma * model.sigma * v[row] / 2 * of.second;
      generator = {first.lower + second.lower, first.self + second.self,
                   first.upper + second.upper};
      if (row < rows - 1) cross = model.rho * model.sigma * v[row] * of.first;
      if (!row) {
        corner = -drift * v[1] / (v[2] * (v[2] - v[1]));
        generator.upper = drift * v[2] / (v[1] * (v[2] - v[1]));
        generator.self = -generator.upper - corner;
      }
    }
    at(kLower, row) = generator.lower, at(kSelf, row) = generator.self;
    at(kUpper, row) = generator.upper, at(kCorner, row) = corner;
    at(kCrossLower, row) = cross.lower, at(kCrossSelf, row) = cross.self;
    at(kCrossUpper, row) = cross.upper;
  }
};

// The lower node of the cell, among the nodes from `low` to `high`, that is nearest to a place.
INLINE int cell_of(const double* nodes, int low, int high, double place) {
  while (high - low > 1) (nodes[(low + high) / 2] > place ? high : low) = (low + high) / 2;
  return low;
}

// A slice's mean under a hat of some half width. Read at a point, its kinks would make the error
// swing with where they fall in a cell, and leave no second derivative in their place.
INLINE double under_hat(const Knot<double>* knots, int count, double place, double width) {
  int low = 0, high = count;  // to the first knot past the hat's start
  while (low < high) {
    const int middle = (low + high) / 2;
    knots[middle].place > place - width ? high = middle : low = middle + 1;
  }
  double slope = low ? knots[low - 1].slope : 0;
  double value =
      low ? knots[low - 1].value + slope * (place - knots[low - 1].place) : knots[0].value;
  for (; low < count && knots[low].place < place + width; slope = knots[low++].slope) {
    const double past = place - knots[low].place, inside = width - fabs(past);
    value += (knots[low].slope - slope) *
             ((past > 0 ? past : 0) + inside * inside * inside / (6 * width * width));
  }
  return value;
}

// The weights that interpolate to `at` from `kCount` neighbouring nodes.
template <int kCount>
struct Lagrange {
  int first;
  double weights[kCount];

  // The nodes are those from `low` to `high` that are nearest to `around`.
  INLINE Lagrange(const double* nodes, int low, int high, double around, double at) {
    const int count = fewer(kCount, high - low + 1);
    const int below = cell_of(nodes, low, high, around), above = fewer(below + 1, high);
    const bool nearer_above = kCount % 2 && nodes[above] - around < around - nodes[below];
    first = clamped(below + nearer_above - (kCount - 1) / 2, low, high + 1 - count);
    UNROLL
    for (int a = 0; a < kCount; ++a) {
      double top = a < count, bottom = 1;
      for (int b = 0; a < count && b < count; ++b)
        if (b != a) top *= at - nodes[first + b], bottom *= nodes[first + a] - nodes[first + b];
      weights[a] = top / bottom;
    }
  }

  template <class Value>
  INLINE double of(Value value) const {
    double sum = 0;
    UNROLL
    for (int a = 0; a < kCount; ++a)
      if (weights[a]) sum += weights[a] * value(first + a);
    return sum;
  }
};
