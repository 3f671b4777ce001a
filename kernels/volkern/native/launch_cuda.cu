// The CUDA launcher: a block a team, and for a path kernel a thread a path.
#pragma nv_diag_suppress 177  // a module of one kernel leaves the constants of others unused
#include "team.hpp"

#define KERNEL(name, Arguments, ...) \
  extern "C" __global__ void name(const __grid_constant__ Arguments arguments) { __VA_ARGS__; }
#define PATH_KERNEL(name, Arguments, ...) \
  KERNEL(name, Arguments, __VA_ARGS__(arguments, blockIdx.x* kTeam + threadIdx.x))
#define TEAM_KERNEL(name, Arguments, ...) \
  KERNEL(name, Arguments, __VA_ARGS__(arguments, blockIdx.x))

#include "kernels.hpp"
