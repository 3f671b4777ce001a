// How a step's loops use vector lanes and threads. Its arrays are [point][padded row].
#pragma once
#include "../grid/cells.hpp"

constexpr int kPack = kWidth / kParts;  // the doubles that one thread takes at once

// Recursions that a thread takes side by side, so that each hides the other's latency.
constexpr int kChains = kPack == 1 ? 1 : kMostWidth / kPack;

INLINE Pack get(const double* from) { return *(const Pack*)from; }
INLINE void put(double* to, Pack value) { *(Pack*)to = value; }
INLINE Pack higher(Pack a, Pack b) { return a > b ? a : b; }
INLINE Pack roots(Pack a) {
  return pack_of(0, [&](int r) { return sqrt(((const double*)&a)[r]); });
}

// Shares body(of(point), point, row) out, for each pack of rows of the points from `first` to
// `end`.
template <class Of, class Body>
INLINE void each_node(int first, int end, int rows, Of of, Body body) {
  each_pack_of(
      [=](int i, int) { return of(first + i); }, end - first, 1, cells_for(rows),
      [=](const auto& outer, int, int cell, int part) { body(outer, cell * kWidth + part); });
  barrier();
}

// The same, for a body that reads what it left at the point before. `step` is 1 or -1. A CPU takes
// all the rows of a point in turn, so that their recursions overlap.
template <class Of, class Body>
INLINE void along_points(int first, int end, int step, int rows, Of of, Body body) {
#ifdef __CUDACC__
  EACH_ITEM(row, padded(rows)) for (int i = first; i != end; i += step) body(of(i), row);
#else
  for (int i = first; i != end; i += step) {
    const auto outer = of(i);
    for (int row = 0; row < rows; row += kPack) body(outer, row);
  }
#endif
  barrier();
}

#ifdef __CUDACC__
INLINE void transpose(Pack*) {}
#else
// Lanes of two packs, side by side: `lane(r)` says which goes to place r.
template <class Lane>
INLINE Pack shuffled(Pack a, Pack b, Lane lane) {
#ifdef __clang__
  return pack_of(0, [=](int r) { return lane(r) < kPack ? a[lane(r)] : b[lane(r) - kPack]; });
#else
  decltype(a > b) lanes;
  UNROLL
  for (int r = 0; r < kPack; ++r) lanes[r] = lane(r);
  return __builtin_shuffle(a, b, lanes);
#endif
}

// Swaps the lanes of kPack packs with their places.
template <int kSpan = 1>
INLINE void transpose(Pack* packs) {
  UNROLL
  for (int k = 0; k < kPack; ++k) {
    if (k & kSpan) continue;
    const Pack a = packs[k], b = packs[k + kSpan];
    packs[k] = shuffled(a, b, [](int r) { return r & kSpan ? kPack + r - kSpan : r; });
    packs[k + kSpan] = shuffled(a, b, [](int r) { return r & kSpan ? kPack + r : r + kSpan; });
  }
  if constexpr (2 * kSpan < kPack) transpose<2 * kSpan>(packs);
}
#endif
