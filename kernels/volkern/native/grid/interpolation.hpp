// Values between the points: for dividends, bumped markets and a running extreme.
#pragma once
#include "../math64.hpp"
#include "sheet.hpp"

// Weights on four neighbouring points. They are cubic in x, and linear in the spot beyond the ends.
struct Stencil {
  int first;
  double weights[4];

  template <class Value>
  INLINE auto of(Value value) const {
    return weights[0] * value(first) + weights[1] * value(first + 1) +
           weights[2] * value(first + 2) + weights[3] * value(first + 3);
  }
};

INLINE Stencil stencil_at(const Points& points, double growth) {
  const double* const known = points.growth;
  const int last = points.size - 1;
  const double inside = f64::smaller(f64::larger(growth, known[0]), known[last]);
  const double place = f64::log_of(inside) / points.dx + points.origin;
  const int first = clamped(int(place) - 1, 0, last - 3);
  const double t = place - first, past = growth - inside;
  const double low = past < 0 ? past / (known[1] - known[0]) : 0;
  const double high = past > 0 ? past / (known[last] - known[last - 1]) : 0;
  return {first,
          {(1 - t) * (t - 2) * (t - 3) * (1. / 6) - low, t * (t - 2) * (t - 3) / 2 + low,
           t * (1 - t) * (t - 3) / 2 - high, t * (t - 1) * (t - 2) * (1. / 6) + high}};
}

INLINE void copy_layer(int size, Sheets from, Sheets to) {
  each_pack(from.planes + 1, size, [=](int plane, int j, int part) {
    to.plane(0, plane)[j][part] = from.plane(0, plane)[j][part];
  });
  barrier();
}

// Each point takes `factor` times the value at the spot that it stands for. `locate` gives the
// stencil of a growth.
template <class Locate>
STAGE void resample(const Spots spots, Locate locate, Sheets layer, Sheets spare, double factor) {
  copy_layer(spots.size, layer, spare);
  each_pack(spots.size, [=](int j, int part) {
    const Stencil stencil = locate(spots.growth_at(j));
    for (int plane = 0; plane <= layer.planes; ++plane) {
      const Cell* const from = spare.plane(0, plane);
      layer.plane(0, plane)[j][part] = factor * stencil.of([=](int i) { return from[i][part]; });
    }
  });
  barrier();
}

// The value at each x becomes that at x + shift, for a tiny part of a cell.
STAGE void slide(const Points points, Sheets layer, Sheets spare, double shift) {
  copy_layer(points.size, layer, spare);
  const double share = shift / points.dx / 12;
  each_pack(layer.planes + 1, points.size, [=](int plane, int j, int part) {
    const Cell* const v = spare.plane(0, plane) + clamped(j, 2, points.size - 3);
    const Pack near = v[1][part] - v[-1][part], far = v[2][part] - v[-2][part];
    layer.plane(0, plane)[j][part] += share * (8 * near - far);
  });
  barrier();
}

// Leaves in `anchors` each row's value at a growth of scale * exp(shift * its volatility).
template <class Locate>
STAGE void anchor(Locate locate, Sheets layer, const Cell* volatilities, double scale, double shift,
                  Cell* anchors) {
  EACH_ITEM(i, (layer.planes + 1) * kWidth) {
    const int plane = i / kWidth, r = i % kWidth;
    const double growth = scale * f64::exp_of(shift * volatilities[plane].row(r));
    const Cell* const from = layer.plane(0, plane);
    anchors[plane].row(r) = locate(growth).of([=](int j) { return from[j].row(r); });
  }
  barrier();
}
