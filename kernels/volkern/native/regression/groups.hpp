// Loops over a team's lanes in groups: a few vectors at a time on a CPU, and one lane on a GPU.
#pragma once
#include "../team.hpp"

// In a large kernel g++ stops inlining lambdas, and their loops then run at half the speed.
#ifdef __CUDACC__
#define FLAT INLINE
#else
#define FLAT OUTLINE __attribute__((flatten))
#endif

template <int Most>
constexpr int kGroup = kLanes < Most ? kLanes : Most;

// A lane goes to the same member as under EACH_ITEM.
#define EACH_GROUP(start, size, count) \
  for (int start = member() * (size); start < (count); start += members() * (size))

INLINE int lesser(int a, int b) { return a < b ? a : b; }
INLINE int rounded_up(int count, int unit) { return (count + unit - 1) / unit * unit; }

// Calls use(row, entry) for the first `entries` of each row, where rows have room for `width`, at
// most kTeam. A CPU takes a row at a time, and a GPU's neighbouring threads neighbouring entries.
template <class Use>
INLINE void each_entry(int rows, int width, int entries, Use use) {
  const int run = lesser(kLanes, width);
  EACH_GROUP(start, run, rows * width) {
    const int row = start / width, first = start % width, lanes = lesser(run, entries - first);
    EACH_LANE(i, lanes) use(row, first + i);
  }
}
