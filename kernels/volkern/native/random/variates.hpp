// Variates that take an unknown number of draws. They run one path at a time.
#pragma once
#include "../doubles.hpp"
#include "normal.hpp"
#include "philox.hpp"

// One path's further draws within one step.
struct Stream {
  Draws draws;
  int lane, step;
  u32 used = 0;
  Words words = {};

  INLINE u32 word() {
    if (used % 4 == 0) words = draws.at(lane, step, Slot(kScheme + used / 4 % (kSlots - kScheme)));
    const u32 next = words.a;
    words = {words.b, words.c, words.d, 0}, ++used;
    return next;
  }
  INLINE double uniform() { return (word() + .5) * 0x1p-32; }
  INLINE double normal() { return normal_quantile(word()); }
};

// Each loop below is written so that a NaN ends it.

// Of unit scale (Marsaglia and Tsang, 2000).
OUTLINE double gamma_variate(double shape, Stream& stream) {
  if (!(shape > 0)) return 0;
  const double boost = shape < 1 ? exp(log(stream.uniform()) / shape) : 1;
  const double d = shape + (shape < 1) - 1. / 3, c = 1 / sqrt(9 * d);
  for (;;) {
    const double z = stream.normal(), t = 1 + c * z, cube = t * t * t, u = stream.uniform();
    if (t <= 0) continue;
    if (u < 1 - 0.0331 * z * z * z * z || !(log(u) >= z * z / 2 + d * (1 - cube + log(cube))))
      return boost * d * cube;
  }
}

// By inversion for a small mean, and otherwise by transformed rejection (Hoermann, 1993).
OUTLINE double poisson_variate(double mean, Stream& stream) {
  if (!(mean > 10)) {
    double count = 0, chance = exp(-mean);
    for (double u = stream.uniform(); u > chance && count < 100; chance *= mean / ++count)
      u -= chance;
    return count;
  }
  const double b = 0.931 + 2.53 * sqrt(mean), a = 0.02483 * b - 0.059;
  for (;;) {
    const double u = stream.uniform() - .5, v = stream.uniform(), edge = .5 - fabs(u);
    const double count = floor((2 * a / edge + b) * u + mean + 0.43);
    if (edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) return count;
    if (count < 0 || (edge < 0.013 && v > edge)) continue;
    const double hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
    if (!(log(hat) > count * log(mean) - mean - log_gamma(count + 1))) return count;
  }
}

// Michael, Schucany and Haas (1976), with the smaller root in a form that does not cancel.
INLINE double inverse_gaussian_variate(double mean, double variance, Stream& stream) {
  const double z = stream.normal(), t = z * z * variance / (2 * mean * mean);
  const double ratio = 1 + t + sqrt(t * (2 + t));
  return stream.uniform() * (1 + ratio) < ratio ? mean / ratio : mean * ratio;
}
