// Stochastic approximation of regression coefficients, with averaging (Hu, 3.2; Kouritzin and
// MacKay, 4). Each path moves the coefficients before the next sees them, so one thread does it.
#pragma once
#include "math.hpp"

// `design` is [row][term], and `found` is [coefficients, their average][term], zero at first.
struct Approximation {
  float* found;
  const float *design, *targets, *weights;
  int rows, terms;
  float gain, power;
};

template <int Lanes>
INLINE void approximate(const Approximation& given, int offset) {
  const auto [found, design, targets, weights, rows, terms, gain, power] = given;
  if (offset) return;
  float *own = found, *average = found + terms;
  for (int row = 0; row < rows; ++row) {
    const float* basis = design + u64(row) * terms;
    float fitted = 0, size = 1e-20f;
    for (int j = 0; j < terms; ++j) fitted += basis[j] * own[j], size += basis[j] * basis[j];
    // A longer step would overshoot this path's own target, and could diverge.
    const float step = smaller(weights[row] * gain * exp_of(-power * log_of(row + 1.f)), 1 / size);
    const float pull = step * (targets[row] - fitted), share = 2.f / (row + 2);
    EACH_LANE(j, terms) own[j] += pull * basis[j], average[j] += share * (own[j] - average[j]);
  }
}
