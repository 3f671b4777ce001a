// Ridge functions of a state: sqrt(a^2 + b^2), for a linear in its scores and b linear in the last
// of them, of which the square root is taken first. regression/ridges.py chooses them.
#pragma once
#include "frames.hpp"
#include "vectors.hpp"

constexpr int kRidgesAtOnce = 4;  // they share each load of a score. Tables are padded to match

struct RidgesOfDate {
  int first_score, scores, first_float, count;
};

struct Ridges {
  const RidgesOfDate* dates;
  const Score* scores;
  const float* table;  // [ridge][a's slopes, a's intercept, b's slope, b's intercept]
};

// The lanes that are taken together, so that they share each load from the table.
constexpr int kRidgeVectors = kLanes > 1 ? 2 : 1, kRidgeLanes = kRidgeVectors * kVectorLanes<float>;
using RidgeValues = VectorOf<float>[kRidgesAtOnce][kRidgeVectors];

template <class Use>
INLINE void each_ridge_value(Use use) {
  UNROLL
  for (int ridge = 0; ridge < kRidgesAtOnce; ++ridge) {
    UNROLL
    for (int vector = 0; vector < kRidgeVectors; ++vector) use(ridge, vector);
  }
}

// One date's ridges on a team's lanes.
struct TeamRidges {
  const float *table, *scores;
  int size, count;

  // `features` has its rows `stride` apart. The scores are kept in `rows`, as [score][lane].
  INLINE TeamRidges(const Ridges& ridges, int date, const float* features, u64 stride,
                    float* rows) {
    const RidgesOfDate listed = ridges.dates[date];
    table = ridges.table + listed.first_float, scores = rows;
    size = listed.scores, count = listed.count;
    for (int d = 0; d < size; ++d) {
      const Score score = ridges.scores[listed.first_score + d];
      const float* from = features + score.row * stride;
      VECTORISE_SHORT EACH_ITEM(i, kTeam) rows[d * kTeam + i] = scored(score, from[i]);
    }
    float* last = rows + (size - 1) * kTeam;
    VECTORISE EACH_ITEM(i, kTeam) last[i] = root(last[i]);
  }

  // Ridges from `first` on, for the lanes from `start` on.
  INLINE void evaluate(int first, int start, RidgeValues& values) const {
    const float* ridges = table + first * (size + 3);
    const auto entry = [&](int r, int d) { return ridges[r * (size + 3) + d]; };
    const auto score = [&](int d, int v) {
      return vector_at(scores + d * kTeam + start + v * kVectorLanes<float>);
    };
    each_ridge_value(
        [&](int r, int v) { values[r][v] = entry(r, size) + entry(r, 0) * score(0, v); });
    for (int d = 1; d < size; ++d)
      each_ridge_value([&](int r, int v) { values[r][v] += entry(r, d) * score(d, v); });
    each_ridge_value([&](int r, int v) {
      const auto width = entry(r, size + 1) * score(size - 1, v) + entry(r, size + 2);
      values[r][v] = root(values[r][v] * values[r][v] + width * width);
    });
  }
};

// The ridges on whole teams of states.
struct RidgeDesign {
  Ridges ridges;
  const float* features;  // [row][column]
  float* design;          // [ridge][column]
  float* scratch;         // [resident team][scratch row][lane]
  int date, columns, scratch_rows, resident_teams;
};

FLAT void design_ridges(const RidgeDesign& given, int team) {
  float* scratch = given.scratch + u64(team % given.resident_teams) * given.scratch_rows * kTeam;
  const TeamRidges ridges(given.ridges, given.date, given.features + team * kTeam, given.columns,
                          scratch);
  for (int first = 0; first < ridges.count; first += kRidgesAtOnce) {
    EACH_GROUP(start, kRidgeLanes, kTeam) {
      RidgeValues values;
      ridges.evaluate(first, start, values);
      each_ridge_value([&](int r, int v) {
        float* to = given.design + u64(first + r) * given.columns + team * kTeam + start;
        if (first + r < ridges.count) put_vector(to + v * kVectorLanes<float>, values[r][v]);
      });
    }
  }
}

// What holding on is worth on each date: a sum of ridges, held between a floor and a ceiling.
struct RidgeSums {
  Ridges ridges;
  const float* coefficients;  // [date][ridge], padded with zeros
  const double* surpluses;    // [date][lowest, highest] of the fitted values less the payoff
  int most_ridges;
  int is_option;  // whether the floor is 0
};

constexpr float kCeilingMargin = 1.5f;

// For each of a team's lanes, from [row][lane] features of which the first is the payoff. It is
// left in `rows`. A sum that is not a number stays so.
INLINE const float* value_of_holding(const RidgeSums& fit, int date, const float* features,
                                     float* rows) {
  const float* coefficients = fit.coefficients + u64(date) * fit.most_ridges;
  const float lowest = fit.surpluses[2 * date], highest = fit.surpluses[2 * date + 1];
  const float reach = kCeilingMargin * (highest - lowest);
  const float floor = fit.is_option ? 0 : highest - reach;
  const float ceiling = fit.is_option ? kCeilingMargin * larger(highest, -highest) : lowest + reach;
  const TeamRidges ridges(fit.ridges, date, features, kTeam, rows + kTeam);
  EACH_GROUP(start, kRidgeLanes, kTeam) {
    VectorOf<float> sums[kRidgeVectors] = {};
    for (int first = 0; first < ridges.count; first += kRidgesAtOnce) {
      RidgeValues values;
      ridges.evaluate(first, start, values);
      each_ridge_value([&](int r, int v) { sums[v] += coefficients[first + r] * values[r][v]; });
    }
    for (int v = 0; v < kRidgeVectors; ++v)
      put_vector(rows + start + v * kVectorLanes<float>, sums[v]);
  }
  VECTORISE EACH_ITEM(i, kTeam) rows[i] = smaller(features[i] + ceiling, larger(floor, rows[i]));
  return rows;
}
