// Poisson jumps in log spot and variance, for every scheme.
// A path carries the time of its next jump, so the jumps do not depend on the step grid.
#pragma once

#include "block.hpp"

struct JumpLaw {
  float mean_wait;  // zero for no jumps
  float mean, variance, variance_jump_mean, correlation, kappa;
};

struct Jump {
  float drift, noise, variance, integrated, variance_jump, wait;
};

INLINE float wait_for_jump(const JumpLaw& law, u32 word) {
  return -law.mean_wait * log_of(uniform(word));
}

// A jump `ago` years before the end of its step. The variance that it adds follows its mean
// until then, which is a step bias of first order.
INLINE Jump jump(const JumpLaw& law, Words words, float ago) {
  const float size = -law.variance_jump_mean * log_of(uniform(words.b)), age = law.kappa * ago;
  const float decay = exp_of(-age);
  const float decayed = age < .03f ? ago * (1 - age / 2 + age * age / 6) : (1 - decay) / law.kappa;
  const float integrated = size * decayed, variance = law.variance + integrated;
  float z, unused;
  normal_pair(words.c, words.d, z, unused);
  return {law.mean + law.correlation * size - integrated / 2,
          root(variance) * z,
          variance,
          integrated,
          size * decay,
          wait_for_jump(law, words.a)};
}

template <int Lanes>
struct LaneJumps {
  float next[Lanes];
  u32 count[Lanes];
  float early[Lanes], late[Lanes];  // what they added to x in each half of a step, once cleared

  INLINE void clear() {
    EACH_LANE(i, Lanes) early[i] = late[i] = 0;
  }

  INLINE void start(const JumpLaw& law, const Draws& draws) {
    u32 words[4][Lanes];
    draws.fill(words, 0, kJump);
    EACH_LANE(i, Lanes) next[i] = wait_for_jump(law, words[0][i]), count[i] = 0;
  }

  INLINE void until(float start, float end, const JumpLaw& law, const Draws& draws,
                    Lane<Lanes>& lane) {
    for (int i = 0; i < Lanes; ++i) {
      while (next[i] <= end) {
        const Jump j = jump(law, draws.at(i, ++count[i], kJump), end - next[i]);
        lane.x[i] += j.drift + j.noise, lane.v[i] += j.variance_jump;
        if (2 * next[i] < start + end) {
          early[i] += j.drift + j.noise;
        } else {
          late[i] += j.drift + j.noise;
        }
        lane.noise[i] += j.noise, lane.noise_variance[i] += j.variance;
        lane.integrated[i] += j.integrated, next[i] += j.wait;
      }
    }
  }
};
