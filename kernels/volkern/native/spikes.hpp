// A commodity's spikes: double-exponential jumps that decay, exactly, at given times.
#pragma once
#include "math.hpp"
#include "random/philox.hpp"

struct SpikeLaw {
  float mean_wait, reversion, up_probability, up_mean, down_mean;
};

// Arrays are [time][column], as in advance.hpp.
struct Spikes {
  float* spike;       // filled, from no spike today
  float* log_return;  // added to
  float* growth;      // filled, or null
  int columns;
  const float* times;  // [time][the time, the spikes' mean then]
  int count;
  SpikeLaw law;
  DrawAddress first;
};

template <int Lanes>
INLINE void add_spikes(const Spikes& given, int offset) {
  const Draws draws(given.first, offset);
  const SpikeLaw& law = given.law;
  float level[Lanes], next[Lanes];
  u32 seen[Lanes], words[4][Lanes];
  draws.fill(words, 0, kSpike);
  EACH_LANE(i, Lanes)
    level[i] = 0, seen[i] = 0, next[i] = -law.mean_wait * log_of(uniform(words[0][i]));
  for (int k = 0; k < given.count; ++k) {
    const float time = given.times[2 * k], before = k ? given.times[2 * k - 2] : 0;
    const float decay = exp_of(-law.reversion * (time - before));
    for (int i = 0; i < Lanes; ++i) {
      for (level[i] *= decay; next[i] <= time;) {
        const Words w = draws.at(i, ++seen[i], kSpike);
        const float mean = uniform(w.b) < law.up_probability ? law.up_mean : -law.down_mean;
        level[i] -= mean * log_of(uniform(w.c)) * exp_of(-law.reversion * (time - next[i]));
        next[i] -= law.mean_wait * log_of(uniform(w.a));
      }
    }
    const u64 place = u64(k) * given.columns + offset % given.columns;
    float *spike = given.spike + place, *x = given.log_return + place;
    EACH_LANE(i, Lanes) spike[i] = level[i] - given.times[2 * k + 1], x[i] += spike[i];
    if (given.growth)
      EACH_LANE(i, Lanes) given.growth[place + i] = exp_of(x[i]);
  }
}
