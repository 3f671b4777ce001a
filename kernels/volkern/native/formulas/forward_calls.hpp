// Dupire's forward equation over one slice: dC/dT = variance K^2 / 2 d2C/dK2, for calls in units
// of the forward. It also carries their slopes in some parameters. One team does it all.
#pragma once
#include "../team.hpp"

struct ForwardCalls {
  const double *below, *above;  // [point]: the neighbours' weights in K^2 / 2 d2/dK2, 0 at the ends
  const double* variances;      // [point]
  const double* sources;        // [point][parameter]: the variances' slopes
  const double* lengths;        // [step]
  double* calls;                // [point]
  double* slopes;               // [point][parameter]
  double* room;                 // [4 + parameter][point]
  int points, parameters, steps;
  int damped;  // the first steps, which are fully implicit. Crank and Nicolson's follow
};

// A step solves for the mean of its two ends, weighted by how implicit it is.
INLINE void advance_calls(const ForwardCalls& given, int) {
  const int points = given.points, width = given.parameters;
  double *const scales = given.room, *const uppers = scales + points;
  double *const means = uppers + points, *const bends = means + points;
  double* const solved = bends + points;
  for (int step = 0; step < given.steps; ++step) {
    const double stretch = step < given.damped ? 1 : 2, dt = given.lengths[step] / stretch;
    if (!member()) {
      double upper = 0, mean = 0;
      for (int i = 0; i < points; ++i) {
        const double low = dt * given.variances[i] * given.below[i];
        const double high = dt * given.variances[i] * given.above[i];
        scales[i] = 1 / (1 + low + high - low * upper);
        uppers[i] = upper = high * scales[i];
        means[i] = mean = (given.calls[i] + low * mean) * scales[i];
      }
      for (int i = points - 1; i >= 0; --i) {
        mean = means[i] + uppers[i] * mean;
        bends[i] = (mean - given.calls[i]) / given.variances[i];  // times dt
        given.calls[i] += stretch * (mean - given.calls[i]);
      }
    }
    barrier();
    for (int i = 0; i < points; ++i) {
      const double low = dt * given.variances[i] * given.below[i], scale = scales[i];
      const double bend = bends[i];
      const int row = i * width, last = i ? row - width : row;
      VECTORISE EACH_ITEM(k, width) solved[row + k] =
          (given.slopes[row + k] + bend * given.sources[row + k] + low * solved[last + k]) * scale;
    }
    for (int i = points - 1; i >= 0; --i) {
      const double upper = uppers[i];
      const int row = i * width, last = i < points - 1 ? row + width : row;
      VECTORISE EACH_ITEM(k, width) {
        solved[row + k] += upper * solved[last + k];
        given.slopes[row + k] += stretch * (solved[row + k] - given.slopes[row + k]);
      }
    }
    barrier();
  }
}
