// The CPU launcher: vector loops over blocks of paths. Built once for each instruction set.
constexpr int kLanes = 256;  // devices/device.py pads every launch to a multiple of this

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define KERNEL(name, PARAMETERS, ARGUMENTS, ...)                                           \
  EXPORTED void name(PARAMETERS) {                                                         \
    for (int offset = 0; offset < paths; offset += kLanes) __VA_ARGS__(offset, ARGUMENTS); \
  }

#include "cpu/step_back.hpp"
#include "kernels.hpp"

// 2 for AVX-512, 1 for AVX2, else 0. Only the baseline build is safe to ask.
EXPORTED int instruction_set() {
#ifdef __x86_64__
  __builtin_cpu_init();
#define HAS __builtin_cpu_supports
  if (!(HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2"))) return 0;
  return HAS("avx512f") && HAS("avx512vl") && HAS("avx512dq") && HAS("avx512bw") ? 2 : 1;
#else
  return 0;
#endif
}
