// Where paths spend their time, and with what variance: a histogram in x for each period.
#pragma once
#include "team.hpp"

constexpr int kBins = 128;

// A period's steps come in pairs, and the point between the two stands for both.
struct Binned {
  int first_step, steps;
  float low, bins_per_unit;  // the two outer bins take all that lies beyond them
};

struct Occupation {
  const float *log_return, *variance;  // [step][column]
  const Binned* periods;
  float* sums;  // [team of the tile][period][bin][2]: the visits, and their variances
  int count, columns;
};

INLINE void occupy(const Occupation& given, int team) {
  const int column = team * kTeam % given.columns;
  EACH_ITEM(p, given.count) {
    const Binned period = given.periods[p];
    float* const sums = given.sums + (u64(column / kTeam) * given.count + p) * kBins * 2;
    for (int step = 0; step < period.steps; step += 2) {
      const u64 row = u64(period.first_step + step) * given.columns + column;
      for (int first = 0; first < kTeam; first += kLanes) {
        int bins[kLanes];
        EACH_LANE(i, kLanes) {
          const float place =
              (given.log_return[row + first + i] - period.low) * period.bins_per_unit;
          bins[i] = 2 * int(place > 0 ? (place < kBins - 1 ? place : kBins - 1) : 0);
        }
        for (int i = 0; i < kLanes; ++i)
          sums[bins[i]] += 1, sums[bins[i] + 1] += given.variance[row + first + i];
      }
    }
  }
}
