// Sums of the first four powers of samples, for each scrambling, in an order that never varies.
#pragma once
#include "random/philox.hpp"
#include "team.hpp"

constexpr int kPowers = 4;

// Every `span`-th team takes the paths of that many teams, and adds them to one part of `sums`.
// It leaves their samples at zero, ready for the next paths that use these columns.
struct PowerSums {
  double* samples;  // [row][column]
  double* sums;     // [part][row][power][scrambling]
  int rows, columns, paths, span;
};

INLINE void sum_powers(const PowerSums& given, int team) {
  if (team % given.span) return;
  SHARED double powers[kPowers][kTeam];
  const int first = team * kTeam, part = first % given.columns / (given.span * kTeam);
  const int end =
      first + given.span * kTeam < given.paths ? first + given.span * kTeam : given.paths;
  for (int row = 0; row < given.rows; ++row) {
    for (int power = 0; power < kPowers; ++power)
      VECTORISE EACH_ITEM(i, kTeam) powers[power][i] = 0;
    for (int path = first; path < end; path += kTeam) {
      double* samples = given.samples + u64(row) * given.columns + path % given.columns;
      const int lanes = end - path < kTeam ? end - path : kTeam;
      VECTORISE EACH_ITEM(i, lanes) {
        const double x = samples[i], square = x * x;
        powers[0][i] += x, powers[1][i] += square;
        powers[2][i] += square * x, powers[3][i] += square * square;
        samples[i] = 0;
      }
    }
    barrier();
    for (int power = 0; power < kPowers; ++power) {
      double* sums = given.sums + ((u64(part) * given.rows + row) * kPowers + power) * kScramblings;
      VECTORISE EACH_ITEM(i, kScramblings) {
        double sum = sums[i];
        UNROLL
        for (int lane = 0; lane < kTeam; lane += kScramblings) sum += powers[power][lane + i];
        sums[i] = sum;
      }
    }
    barrier();
  }
}
