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

// The mean of weight / value^2 over a stretch on which both are linear, from their two ends.
INLINE double mean_of_ratio(double weight, double last_weight, double value, double last_value) {
  const double sum = value + last_value, r = (last_value - value) / sum, s = r * r;
  const double tilt = s < 0.01
                          ? -r * (1. / 3 + s * (1. / 15 + s * (1. / 35 + s * (1. / 63 + s / 99))))
                          : ((1 - s) * log(last_value / value) / 2 - r) / (2 * s);
  return ((weight + last_weight) / 2 + (last_weight - weight) * tilt) / (value * last_value);
}

// The harmonic mean of a slice's square, under a hat of some half width. A second difference is
// the mean of the second derivative under that hat, and the equation makes that inverse to the
// square. So a cliff or a narrow dip counts in full, wherever it falls between the points.
INLINE double square_under_hat(const Knot<double>* knots, int count, double place, double width) {
  double from = place - width;
  int next = 0, high = count;  // the first knot past `from`
  while (next < high) {
    const int middle = (next + high) / 2;
    knots[middle].place > from ? high = middle : next = middle + 1;
  }
  const auto value_at = [&](double at) {
    if (!next) return knots[0].value;
    return knots[next - 1].value + knots[next - 1].slope * (at - knots[next - 1].place);
  };
  double total = 0;
  for (int half = 0; half < 2; ++half) {
    const double end = place + half * width;
    while (from < end) {
      const bool meets_knot = next < count && knots[next].place < end;
      const double to = meets_knot ? knots[next].place : end;
      total += (to - from) * mean_of_ratio(width - fabs(from - place), width - fabs(to - place),
                                           value_at(from), value_at(to));
      from = to, next += meets_knot;
    }
  }
  return width * width / total;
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
