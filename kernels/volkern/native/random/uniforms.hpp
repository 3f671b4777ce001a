// Uniform draws for the population step, as out[2][path].
#pragma once
#include "philox.hpp"

#define UNIFORMS_PARAMETERS int paths, float *out, u64 seed, u64 first, u32 stream
#define UNIFORMS_ARGUMENTS paths, out, seed, first, stream

template <int Lanes>
INLINE void uniforms(int offset, UNIFORMS_PARAMETERS) {
  u32 words[4][Lanes];
  Draws{seed, first + offset, stream}.fill(words, 0, kResampling);
  float *one = out + offset, *other = one + paths;
  EACH_LANE(i, Lanes) one[i] = uniform(words[0][i]), other[i] = uniform(words[1][i]);
}
