// Where paths spend their time, and with what variance: a histogram in x for each period.
#pragma once
#include "math.hpp"
#include "team.hpp"

constexpr int kBins = 128;

// A period's steps come in pairs, and the point between the two stands for both. Its bins are even
// in y / (scale + |y|), with y = x - centre, so they are narrow in the middle and cover any tail.
struct Binned {
  int first_step, steps;
  float centre, scale;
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
          const float y = given.log_return[row + first + i] - period.centre;
          const float place = kBins / 2 * (1 + y / (period.scale + larger(y, -y)));
          bins[i] = 2 * int(place > 0 ? (place < kBins - 1 ? place : kBins - 1) : 0);
        }
        for (int i = 0; i < kLanes; ++i)
          sums[bins[i]] += 1, sums[bins[i] + 1] += given.variance[row + first + i];
      }
    }
  }
}
