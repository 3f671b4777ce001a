// The CPU launcher, built once for each instruction set.
#include <time.h>

#include "team.hpp"

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define KERNEL(name, Arguments, ...)                                   \
  EXPORTED void name(const void* given, int team) {                    \
    const Arguments arguments = *static_cast<const Arguments*>(given); \
    __VA_ARGS__;                                                       \
  }
#define PATH_KERNEL(name, Arguments, ...) \
  KERNEL(name, Arguments, __VA_ARGS__(arguments, team* kTeam))
#define TEAM_KERNEL(name, Arguments, ...) KERNEL(name, Arguments, __VA_ARGS__(arguments, team))

#include "kernels.hpp"

using Kernel = void(const void* arguments, int team);

static double seconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

// Takes each team through all the launches before the next, so that what they pass on stays in
// cache. It goes on after `done` of those calls, and says how many are done when it pauses.
EXPORTED int run_a_while(int done, int teams, int launches, Kernel* const* kernels,
                         const void* const* arguments) {
  const double pause = seconds() + .05;
  do kernels[done % launches](arguments[done % launches], done / launches);
  while (++done < teams * launches && seconds() < pause);
  return done;
}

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
