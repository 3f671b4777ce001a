// Reads today's values, surfaces and exercise boundaries off the grid.
#pragma once
#include "interpolation.hpp"

// A layer's value at one point, in a state between the rows.
INLINE double value_in(const Rows& rows, Sheets layer, int state, int point) {
  const int planes = inner_planes(rows);
  const double* const outer = rows.outer.weights + state * padded(rows.outer.count);
  const Cell* const inner = (const Cell*)(rows.inner.weights + state * padded(rows.inner.count));
  Cell sums{};
  for (int node = 0; node < rows.outer.count; ++node) {
    ROLLED
    for (int plane = 0; outer[node] && plane < planes; ++plane) {
      const Cell& values = layer.plane(0, node * planes + plane)[point];
      UNROLL
      for (int part = 0; part < kParts; ++part)
        sums[part] += outer[node] * inner[plane][part] * values[part];
    }
  }
  double sum = 0;
  UNROLL
  for (int r = 0; r < kWidth; ++r) sum += sums.row(r);
  return sum;
}

// Where today's value is read. A bump keeps its stencil, so that differences are true derivatives.
struct Probe {
  double x, unbumped_x;
  int state;
};

// `values` is [layer][probe]. Lagrange's polynomial through seven points gives each.
STAGE void read_probes(const Points points, const Rows& rows, Sheets layers, int layer_count,
                       const Probe* probes, int probe_count, double* values) {
  constexpr int reach = 3;
  EACH_ITEM(i, layer_count * probe_count) {
    const Probe probe = probes[i % probe_count];
    const int centre = int(rint(probe.unbumped_x / points.dx));
    const double t = probe.x / points.dx - centre;
    double sum = 0;
    ROLLED
    for (int a = -reach; a <= reach; ++a) {
      double above = 1, below = 1;
      for (int b = -reach; b <= reach; ++b)
        if (b != a) above *= t - b, below *= a - b;
      const int point = clamped(points.origin + centre + a, 0, points.size - 1);
      sum += above / below * value_in(rows, layers.from(i / probe_count), probe.state, point);
    }
    values[i] = sum;
  }
}

// The states, and for a surface the spots, at which a report is made.
struct Report {
  const double* spots;
  int first_state, states, spot_count;
};

// `values` is [state][spot].
STAGE void read_surface(const Points points, const Rows& rows, Sheets layer, const Report& report,
                        double per_forward, double* values) {
  EACH_ITEM(i, report.states * report.spot_count) {
    const int state = report.first_state + i / report.spot_count;
    const Stencil stencil = stencil_at(points, report.spots[i % report.spot_count] * per_forward);
    values[i] = stencil.of([&](int point) { return value_in(rows, layer, state, point); });
  }
  barrier();
}

// The lowest or the highest point of the core at which exercise gains.
struct Edge {
  double point;              // negative if there is none
  double gain, gain_beyond;  // there, and at the next point outward
  double gain_over_floor;    // at that end of the grid
};

constexpr int kSegments = 32;  // of the core, which are searched side by side

// `edges` is [state][low or high]. The still planes of two spare layers hold what exercise offers,
// and the least that holding is worth. `ends` is scratch, [state][segment][low or high].
STAGE void read_boundary(const Points points, const Rows& rows, Sheets layer, Sheets spare,
                         const Report& report, int* ends, Edge* edges) {
  const Cell *const offers = spare.still(0), *const floors = spare.still(1);
  const auto over_floor = [=](int point) { return offers[point].row(0) - floors[point].row(0); };
  const auto gain = [&](int state, int point) {
    const double held = value_in(rows, layer, report.first_state + state, point);
    return f64::smaller(offers[point].row(0) - held, over_floor(point));
  };
  const int length = (points.core_end - points.core_start + kSegments - 1) / kSegments;
  EACH_ITEM(i, report.states * kSegments) {
    const auto gains = [&](int point) {
      return over_floor(point) > 0 && gain(i / kSegments, point) > 0;
    };
    int low = points.core_start + i % kSegments * length;
    int high = fewer(low + length, points.core_end) - 1;
    while (low <= high && !gains(low)) ++low;
    while (low < high && !gains(high)) --high;
    ends[2 * i] = low <= high ? low : -1, ends[2 * i + 1] = low <= high ? high : -1;
  }
  barrier();
  EACH_ITEM(i, 2 * report.states) {
    const int state = i / 2, is_high = i % 2, outward = is_high ? 1 : -1;
    int point = -1;
    ROLLED
    for (int segment = 0; segment < kSegments; ++segment) {
      const int end = ends[2 * (state * kSegments + segment) + is_high];
      if (end >= 0 && (is_high || point < 0)) point = end;
    }
    const int known = point < 0 ? points.core_start : point;
    edges[i] = {double(point), gain(state, known), gain(state, known + outward),
                over_floor(is_high ? points.size - 1 : 0)};
  }
  barrier();
}
