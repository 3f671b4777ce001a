// A launch is a number of teams that share nothing. On a GPU a team is a block of kTeam threads. On
// a CPU it is one thread, whose loops the compiler vectorises.
//
// A path kernel gives each team kTeam paths, which never meet. It is a template over its lanes:
// all of those paths on a CPU, and one on a GPU. A team kernel shares its loops out among the
// members with EACH_ITEM, and calls barrier() before one reads what another wrote. What it gives
// must not depend on how many members there are.
#pragma once
#include "portable.hpp"

constexpr int kTeam = 256;

#ifdef __CUDACC__
#define SHARED __shared__
constexpr int kLanes = 1;
INLINE int member() { return threadIdx.x; }
INLINE int members() { return blockDim.x; }
INLINE void barrier() { __syncthreads(); }
#else
#define SHARED alignas(64)
constexpr int kLanes = kTeam;
constexpr int member() { return 0; }
constexpr int members() { return 1; }
INLINE void barrier() {}
#endif

// Item i always goes to the same member. With VECTORISE before it, items must be independent.
#define EACH_ITEM(i, count) for (int i = member(); i < (count); i += members())

// Whether the host has raised the flag at this address. Every member gets the same answer.
INLINE bool told_to_stop(u64 flag) {
  SHARED int raised;
  barrier();
  if (!member()) raised = *(const volatile int*)flag;
  barrier();
  return raised;
}
