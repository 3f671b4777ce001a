// The spots that a grid's points stand for.
#pragma once
#include "../math64.hpp"

// What a kink between two points adds at the nearer or the farther: its Euler-Maclaurin terms.
INLINE double kink_term(double left, double right, bool at_right) {
  if ((left > 0) == (right > 0)) return 0;
  const double rise = f64::larger(right - left, left - right);
  const double place = f64::larger(left, -left) / rise, hollow = place * (place - 1);
  const double mass = rise * (hollow / 2 + 1. / 12), tilt = rise * hollow * (place - 0.5) / 3;
  const double moved = mass * place - tilt;
  return at_right ? moved : mass - moved;
}

// The points as an action sees them. Just after a dividend, each stands for a growth of
// max(scale * its own - shift, 0). So what that date pays is worked out exactly, never
// interpolated.
struct Spots {
  const double *x, *growth;  // growth is exp(x)
  const double* per_cell;    // 1 over each cell's width in x
  int size;
  double scale, shift;
  bool diffusing;  // whether kinks are smoothed before today, so that correcting for them helps

  INLINE double growth_at(int j) const {
    const auto left_over = [this](int i) { return scale * growth[i] - shift; };
    const double own = left_over(j), kept = f64::larger(own, 0);
    if (!diffusing || left_over(j - (j > 0)) > 0) return kept;
    return kept + kink_term(left_over(j - (j > 0)), own, true) +
           kink_term(own, left_over(j + (j < size - 1)), false);
  }
};
