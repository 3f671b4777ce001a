// The CUDA launcher: a thread a path, state in registers, coalesced writes.
constexpr int kLanes = 1;

#define KERNEL(name, PARAMETERS, ARGUMENTS, ...)              \
  extern "C" __global__ void name(PARAMETERS) {               \
    const int offset = blockIdx.x * blockDim.x + threadIdx.x; \
    if (offset < paths) __VA_ARGS__(offset, ARGUMENTS);       \
  }

#include "kernels.hpp"
