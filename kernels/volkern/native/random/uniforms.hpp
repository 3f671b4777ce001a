// Uniform draws for the population step, as out[2][path].
#pragma once
#include "philox.hpp"

struct Uniforms {
  float* out;
  int paths;
  DrawAddress first;
};

template <int Lanes>
INLINE void uniforms(const Uniforms& given, int offset) {
  u32 words[4][Lanes];
  Draws(given.first, offset).fill(words, 0, kResampling);
  float *one = given.out + offset, *other = one + given.paths;
  EACH_LANE(i, Lanes) one[i] = uniform(words[0][i]), other[i] = uniform(words[1][i]);
}
