// Sums and extremes that a whole team takes, in an order that never varies.
#pragma once
#include "groups.hpp"

// Combines value(0) to value(count - 1). Every member must call it, and gets the result.
template <class Value, class Combine>
INLINE double folded(int count, double neutral, Value value, Combine combine) {
  SHARED double partial[kTeam];
  EACH_ITEM(i, kTeam) partial[i] = neutral;
  for (int first = 0; first < count; first += kTeam) {
    const int lanes = lesser(kTeam, count - first);
    VECTORISE EACH_ITEM(i, lanes) partial[i] = combine(partial[i], double(value(first + i)));
  }
  for (int half = kTeam / 2; half; half /= 2) {
    barrier();
    VECTORISE EACH_ITEM(i, half) partial[i] = combine(partial[i], partial[half + i]);
  }
  barrier();
  const double result = partial[0];
  barrier();
  return result;
}

template <class Value>
INLINE double team_sum(int count, Value value) {
  return folded(count, 0, value, [](double a, double b) { return a + b; });
}
