// Runs a program's grid code over a trade's layers. grids/sweeps.py writes it.
//
// A sweep is two calls. For each tile of points, the first works out what is the same in every row,
// on the still plane, and leaves it in registers. The second then runs on each plane.
#pragma once
#include "../program.hpp"
#include "sheet.hpp"
#include "spots.hpp"

// What the code can load, and store to.
constexpr int kFromLayer = 0, kFromStill = 1;  // a layer in this plane, and in the still one
constexpr int kFromPositive = 2;               // the positive part of a spare layer
constexpr int kFromGrowth = 3, kFromX = 4, kFromPerCell = 5;             // of each point
constexpr int kFromVolatility = 6, kFromDiffusing = 7, kFromAnchor = 8;  // of each row
constexpr int kToLayer = kFromLayer, kToSpare = kFromPositive;

struct Surroundings {
  Sheets layers, spare;
  const Cell *volatilities, *anchors;  // [plane]
};

struct SweepMemory {
  const Spots& spots;
  const Surroundings& around;
  int plane, first;

  template <class Value>
  INLINE void fill(const Frame& frame, int out, Value value) const {
    Cell* const to = (Cell*)frame.at(out);
    each_pack(frame.lanes / kWidth, [=](int j, int part) { to[j][part] = value(j, part); });
  }

  INLINE bool diffuses() const { return spots.diffusing && plane < around.layers.planes; }

  INLINE void load_positive(const Frame& frame, int layer, int out) const {
    const Cell* const gains = around.spare.plane(layer, plane) + first;
    const int least = -first, most = spots.size - 1 - first;
    fill(frame, out, [=, corrects = diffuses()](int j, int part) {
      const Cell &left = gains[j - (j > least)], &gain = gains[j], &right = gains[j + (j < most)];
      const Pack positive = gain[part] > 0 ? gain[part] : Pack{};
      const auto sign = gain[part] > 0;
      if (!corrects || !any((sign != (left[part] > 0)) | (sign != (right[part] > 0))))
        return positive;
      return positive + pack_of(part, [&](int r) {
               return kink_term(left.row(r), gain.row(r), true) +
                      kink_term(gain.row(r), right.row(r), false);
             });
    });
  }

  INLINE void load(const Frame& frame, int source, int layer, int out) const {
    if (source == kFromPositive) return load_positive(frame, layer, out);
    if (source == kFromLayer || source == kFromStill) {
      const Sheets& sheets = around.layers;
      const Cell* from = sheets.plane(layer, source == kFromLayer ? plane : sheets.planes) + first;
      return fill(frame, out, [=](int j, int part) { return from[j][part]; });
    }
    if (source == kFromGrowth)
      return fill(frame, out, [*this](int j, int) { return spread(spots.growth_at(first + j)); });
    if (source == kFromX || source == kFromPerCell) {
      const double* from = (source == kFromX ? spots.x : spots.per_cell) + first;
      return fill(frame, out, [=](int j, int) { return spread(from[j]); });
    }
    if (source == kFromVolatility || source == kFromAnchor) {
      const Cell* from = (source == kFromAnchor ? around.anchors : around.volatilities) + plane;
      return fill(frame, out, [=](int, int part) { return (*from)[part]; });
    }
    const double value = diffuses();
    fill(frame, out, [=](int, int) { return spread(value); });
  }

  template <class Value>
  INLINE void store(const Frame& frame, int target, int layer, Value value) const {
    Cell* const cells =
        target == kToLayer ? around.layers.plane(layer, plane) : around.spare.plane(layer, plane);
    double* const to = (double*)(cells + first);
    VECTORISE EACH_ITEM(i, frame.lanes) to[i] = value(i);
  }
};

STAGE void sweep(const Code& code, int call, double* registers, const Spots spots,
                 const Surroundings around) {
  constexpr int tile = kTeam / kWidth;
  const int planes = around.layers.planes;
  for (int first = 0; first < spots.size; first += tile) {
    const int lanes = fewer(tile, spots.size - first) * kWidth;
    for (int plane = -1; plane <= planes; ++plane) {
      const SweepMemory memory{spots, around, plane < 0 ? planes : plane, first};
      const int next = call + (plane >= 0);
      interpret(code, next, next + 1, registers, lanes, memory);
    }
  }
  barrier();
}
