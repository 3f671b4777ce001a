// Black's formula and its inverse, for time values over min(forward, strike). A distance is
// |log(strike / forward)|, and a deviation is vol * sqrt(expiry). They keep all their digits far
// into the tails, for which they use the library's erfc.
#pragma once
#include "../team.hpp"

constexpr double kRootHalf = 0.7071067811865476, kNormalPeak = 0.3989422804014327;

struct TimeValue {
  double value, slope;  // the slope is in the deviation
};

INLINE TimeValue time_value(double distance, double deviation) {
  const double upper = deviation / 2 - distance / deviation;
  const double far = erfc((deviation - upper) * kRootHalf);
  const double value = (erfc(-upper * kRootHalf) - (far > 0 ? exp(distance) * far : 0)) / 2;
  return {value > 0 ? value : 0, kNormalPeak * exp(-upper * upper / 2)};
}

// Newton's method on the logarithm of a value between 0 and 1.
INLINE double implied_deviation(double distance, double value, double guess) {
  if (!(guess > 0)) guess = fmax(2.5 * value, distance / sqrt(2 - 2 * log(value)));
  ROLLED
  for (int round = 0; round < 80; ++round) {
    const TimeValue at = time_value(distance, guess);
    const double reached = fmax(at.value, 1e-300);
    const double step = log(value / reached) * reached / fmax(at.slope, 1e-300);
    guess = fmin(fmax(guess + step, guess / 3), fmin(guess * 3, 60.));
    if (fabs(step) < 1e-8 * guess) break;
  }
  return guess;
}

// A team takes kTeam options.
struct TimeValues {
  const double *distances, *deviations;
  double *values, *slopes;
  int count;
};

INLINE void black_time_values(const TimeValues& given, int team) {
  const int first = team * kTeam, left = given.count - first;
  EACH_ITEM(lane, left < kTeam ? left : kTeam) {
    const int i = first + lane;
    const TimeValue at = time_value(given.distances[i], fmax(given.deviations[i], 1e-150));
    given.values[i] = at.value, given.slopes[i] = at.slope;
  }
}

// Each option has a value in every row, and each search starts where that of the row before ended.
struct ImpliedDeviations {
  const double* distances;  // [option]
  const double* values;     // [row][option]
  const double* guesses;    // [option], or null
  double* deviations;       // [row][option], NaN where none gives the value
  int count, rows;
};

INLINE void black_deviations(const ImpliedDeviations& given, int team) {
  const int first = team * kTeam, left = given.count - first;
  EACH_ITEM(lane, left < kTeam ? left : kTeam) {
    const int i = first + lane;
    double guess = given.guesses ? given.guesses[i] : 0;
    ROLLED
    for (int row = 0; row < given.rows; ++row) {
      const double value = given.values[row * given.count + i];
      guess = value > 1e-200 && value < 1 ? implied_deviation(given.distances[i], value, guess)
                                          : from_bits64(0x7FF8000000000000);
      given.deviations[row * given.count + i] = guess;
    }
  }
}
