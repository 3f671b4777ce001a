// Ridge functions of a state: sqrt(a^2 + b^2), for a linear in its coordinates and b linear in
// the last of them. regression/ridges.py chooses them.
#pragma once
#include "portable.hpp"

// `ridges` is [ridge][a's slopes, a's intercept, b's slope, b's intercept, coefficient].
// `out` is their sum with those coefficients, or with `apart`, each one as [ridge][path].
struct Ridges {
  float* out;
  const float *coordinates, *ridges;
  int paths, size, count, apart;
};

template <int Lanes>
INLINE void ridge_values(const Ridges& given, int offset) {
  const auto [out, coordinates, ridges, paths, size, count, apart] = given;
  constexpr int group = Lanes < 64 ? Lanes : 64;  // as many as stay in registers
  const u64 stride = paths;
  for (int start = offset; start < offset + Lanes; start += group) {
    const float* last = coordinates + (size - 1) * stride + start;
    float total[group], along[group];
    EACH_LANE(i, group) total[i] = 0;
    for (int j = 0; j < count; ++j) {
      const float* ridge = ridges + j * (size + 4);
      EACH_LANE(i, group) along[i] = ridge[size];
      for (int d = 0; d < size; ++d) {
        const float* row = coordinates + d * stride + start;
        EACH_LANE(i, group) along[i] += ridge[d] * row[i];
      }
      EACH_LANE(i, group) {
        const float width = ridge[size + 1] * last[i] + ridge[size + 2];
        along[i] = root(along[i] * along[i] + width * width);
        total[i] += ridge[size + 3] * along[i];
      }
      if (apart)
        EACH_LANE(i, group) out[j * stride + start + i] = along[i];
    }
    if (!apart)
      EACH_LANE(i, group) out[start + i] = total[i];
  }
}
