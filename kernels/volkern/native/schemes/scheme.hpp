// What a scheme gives to advance.hpp:
//   Step       its constants for one step, worked out on the host by paths/schemes/
//   advance    one step of the variance, and the law of the log return given that step
//   absorb     takes in the draws of one part of a step
//   finish     one whole step, as `advance` would take it, from the draws of its parts
// The last two couple a run to one with finer steps, which is how step bias is measured.
#pragma once

#include "../math.hpp"

struct Shocks {
  float variance, spot;  // standard normals
  u32 spare, quantile;   // uniform words
};

// Given the variance path, the log return is normal with mean drift - variance / 2.
struct Move {
  float drift, variance, integrated;
};

// Running sums over the parts of a step. `v` starts at the variance and the rest at zero.
struct Parts {
  float v, variance_shock, spot_shock, weight;
};
