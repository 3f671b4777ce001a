// Milstein's step in the variance, with Euler's in the log spot (Begin, 4.3; Hu, 2.1.2).
// Weak order 1 for d above 1, where the variance stays positive on short steps.
#pragma once
#include "euler.hpp"

struct Milstein : Euler {
  static INLINE Move advance(const Step& s, const float*, Shocks shocks, float& v) {
    const float z = shocks.variance, correction = s.sigma * s.sigma * s.length / 4 * (z * z - 1);
    const bool truncated = (v < 0) & (s.in_diffusion == 0);  // then nothing diffuses
    return step(s, z, truncated ? 0 : correction, v);
  }
};
