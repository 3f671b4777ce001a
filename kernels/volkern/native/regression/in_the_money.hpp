// Lists, for every date, the paths that have a reward and a weight, in order. One launch counts
// them in each part of the paths, and a second writes them down.
#pragma once
#include "groups.hpp"

constexpr int kPathsAnItem = 32, kPathsAPart = 8192;
static_assert(kPathsAPart == kTeam * kPathsAnItem);

// A team takes one part of one date.
struct InTheMoney {
  const float* rows;      // [date][row][column]. A date's first row is its rewards
  const double* weights;  // [column], or null
  int* counts;            // [date][part]
  int* totals;            // [date]
  int* listed;            // [date][column]
  int row_count, columns, paths, parts;
};

template <bool Lists>
INLINE void in_the_money(const InTheMoney& given, int team) {
  SHARED unsigned char flags[kPathsAPart];
  SHARED int ranks[kTeam + 1];  // how many of the part's paths come before each item's
  const int date = team / given.parts, part = team % given.parts, first = part * kPathsAPart;
  const int paths = lesser(kPathsAPart, given.paths - first);
  const float* rewards = given.rows + u64(date) * given.row_count * given.columns + first;
  VECTORISE EACH_ITEM(i, paths) flags[i] = rewards[i] > 0;
  if (const double* weights = given.weights)
    VECTORISE EACH_ITEM(i, paths) flags[i] &= weights[first + i] > 0;
  EACH_ITEM(i, kPathsAPart - paths) flags[paths + i] = 0;
  barrier();
  EACH_ITEM(item, kTeam) {
    int count = 0;
    for (int i = 0; i < kPathsAnItem; ++i) count += flags[item * kPathsAnItem + i];
    ranks[item + 1] = count;
  }
  barrier();
  if (!member()) {
    ranks[0] = 0;
    for (int item = 0; item < kTeam; ++item) ranks[item + 1] += ranks[item];
    if (!Lists) given.counts[team] = ranks[kTeam];
  }
  if (!Lists) return;
  barrier();
  int before = 0;
  for (int earlier = team - part; earlier < team; ++earlier) before += given.counts[earlier];
  int* listed = given.listed + u64(date) * given.columns + before;
  EACH_ITEM(item, kTeam) {  // a path with no flag is overwritten by the next, which saves a branch
    for (int rank = ranks[item], end = ranks[item + 1], i = item * kPathsAnItem; rank < end; ++i)
      listed[rank] = first + i, rank += flags[i];
  }
  if (!member() && part == given.parts - 1) given.totals[date] = before + ranks[kTeam];
}
