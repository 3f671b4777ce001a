// What each date does to a trade's layers, on any grid: see grids/schedule.py.
#pragma once
#include "../program.hpp"

constexpr int kSweep = 0, kSlide = 1, kResample = 2, kAnchor = 3, kBoundary = 4, kSurface = 5;

struct Action {
  double scale, shift, factor;
  int kind, index;  // the index is a sweep's first call, or a report's place
};

// It serves trades of one kind, which differ only in their constants.
struct Schedule {
  Code code;
  const Action* actions;  // in the order that they are taken
  const int* starts;      // [dates from expiry]: the first action of each
  int layers, constants;  // of each trade
};

INLINE Code code_of(const Schedule& schedule, int member) {
  Code code = schedule.code;
  code.constants += u64(member) * schedule.constants;
  return code;
}
