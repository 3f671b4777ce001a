// A commodity's spikes: double-exponential jumps that decay, exactly, at given times.
#pragma once
#include "math.hpp"
#include "random/philox.hpp"

struct SpikeLaw {
  float mean_wait, reversion, up_probability, up_mean, down_mean;
};

#define SPIKES_PARAMETERS                                                                 \
  int paths, float *out, const float *times, int count, const float *spike_law, u64 seed, \
      u64 first, u32 stream
#define SPIKES_ARGUMENTS paths, out, times, count, spike_law, seed, first, stream

// Fills out[time][path], from no spike today.
template <int Lanes>
INLINE void spikes(int offset, SPIKES_PARAMETERS) {
  const Draws draws{seed, first + offset, stream};
  const SpikeLaw law = *reinterpret_cast<const SpikeLaw*>(spike_law);
  float level[Lanes], next[Lanes];
  u32 seen[Lanes], words[4][Lanes];
  draws.fill(words, 0, kSpike);
  EACH_LANE(i, Lanes)
    level[i] = 0, seen[i] = 0, next[i] = -law.mean_wait * log_of(uniform(words[0][i]));
  for (int k = 0; k < count; ++k) {
    const float decay = exp_of(-law.reversion * (times[k] - (k ? times[k - 1] : 0)));
    for (int i = 0; i < Lanes; ++i) {
      for (level[i] *= decay; next[i] <= times[k];) {
        const Words w = draws.at(i, ++seen[i], kSpike);
        const float mean = uniform(w.b) < law.up_probability ? law.up_mean : -law.down_mean;
        level[i] -= mean * log_of(uniform(w.c)) * exp_of(-law.reversion * (times[k] - next[i]));
        next[i] -= law.mean_wait * log_of(uniform(w.a));
      }
      out[u64(k) * paths + offset + i] = level[i];
    }
  }
}
