// The headers' scalar functions, where a test can call them.
#include "random/bridge.hpp"
#include "random/quantile_table.hpp"
#include "random/variates.hpp"

#define MAP(name, In, expression)                                                 \
  extern "C" void name(const In* in, float* out, int count, const float* table) { \
    for (int i = 0; i < count; ++i) out[i] = expression;                          \
  }

static float paired(u32 a, u32 b, bool second) {
  float x, y;
  normal_pair(a, b, x, y);
  return second ? y : x;
}

static float looked_up(const float* table, u32 word) {
  float variate;
  look_up<1>(table, [](int) { return 0; }, &word, &variate);
  return variate;
}

MAP(probe_log, float, log_of(in[i]))
MAP(probe_exp, float, exp_of(in[i]))
MAP(probe_tail, float, log_upper_tail(in[i]))
MAP(probe_quantile, u32, normal_quantile(in[i]))
MAP(probe_look_up, u32, looked_up(table, in[i]))
MAP(probe_pair, u32, paired(in[i & ~1], in[i | 1], i & 1))

extern "C" void probe_philox(u32* w) {
  const int lane = w[0] % 64;  // through the address of a draw, and the vector form
  const Draws draws({u64(w[5]) << 32 | w[4], (u64(w[1]) << 32 | w[0]) - lane, w[3]}, 0);
  u32 words[4][64];
  draws.fill(words, w[2], kDiffusion);
  const Words one = draws.at(lane, w[2], kDiffusion);
  w[0] = one.a, w[1] = one.b, w[2] = one.c, w[3] = one.d;
  for (int k = 0; k < 4; ++k) w[4 + k] = words[k][lane];
}

extern "C" void probe_variates(double* out, int count, int kind, double parameter) {
  for (int i = 0; i < count; ++i) {
    Stream stream{{{1, 0, 0}, 0}, i, 0};
    out[i] = kind == 0   ? gamma_variate(parameter, stream)
             : kind == 1 ? poisson_variate(parameter, stream)
                         : inverse_gaussian_variate(1, parameter, stream);
  }
}
