// Where paths lie: the mean, the deviation and the extremes of each row of numbers.
#pragma once
#include "../math.hpp"
#include "../math64.hpp"
#include "folds.hpp"

constexpr int kFramedPaths = 8192;  // enough to place a frame

// A team takes one row of one date.
struct Frames {
  const float* rows;  // [date][row][column]
  const int* totals;  // [date] and [date][column], as in_the_money.hpp leaves them,
  const int* listed;  // or both null for all the paths
  double* frames;     // [date][row][paths, mean, deviation]
  int row_count, columns;
};

INLINE void place_frame(const Frames& given, int team) {
  const int date = team / given.row_count,
            paths = given.totals ? given.totals[date] : given.columns;
  const int stride = 1 + paths / kFramedPaths, count = (paths + stride - 1) / stride;
  const float* row = given.rows + u64(team) * given.columns;
  const int* listed = given.listed ? given.listed + u64(date) * given.columns : nullptr;
  const auto value = [=](int i) { return double(row[listed ? listed[i * stride] : i * stride]); };
  const double share = count ? 1. / count : 0, mean = share * team_sum(count, value);
  const double squares = team_sum(count, [=](int i) {
    const double gap = value(i) - mean;
    return gap * gap;
  });
  double* frame = given.frames + 3 * u64(team);
  if (!member()) frame[0] = paths, frame[1] = mean, frame[2] = sqrt(share * squares);
}

// A team takes one row.
struct Extremes {
  const float* rows;  // [row][column]
  double* extremes;   // [row][lowest, highest]
  int columns;
};

INLINE void find_extremes(const Extremes& given, int team) {
  const float* row = given.rows + u64(team) * given.columns;
  for (int end = 0; end < 2; ++end) {
    const double side = 2 * end - 1;
    const double most = folded(
        given.columns, side * row[0], [=](int i) { return side * row[i]; },
        [](double a, double b) { return f64::larger(a, b); });
    if (!member()) given.extremes[2 * team + end] = side * most;
  }
}

// How one row of coordinates is standardised, and the limits that it is then held within.
struct Score {
  int row;
  float mean, scale, low, high;
};

INLINE float scored(const Score& score, float coordinate) {
  return smaller(larger((coordinate - score.mean) * score.scale, score.low), score.high);
}
