// Lets a host compiler build the real __global__ functions, and runs their grid.
#include <ucontext.h>

#include <cmath>
#include <cstddef>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __grid_constant__
#define __shared__ static thread_local

struct Index {
  unsigned x;
};
static thread_local Index blockIdx, blockDim, threadIdx;
inline float __uint_as_float(unsigned u) { return __builtin_bit_cast(float, u); }
inline unsigned __float_as_uint(float f) { return __builtin_bit_cast(unsigned, f); }
inline double __longlong_as_double(long long u) { return __builtin_bit_cast(double, u); }
inline long long __double_as_longlong(double d) { return __builtin_bit_cast(long long, d); }

// The threads of a block as fibres. Each runs on to its next barrier before another starts, which
// is as far apart as a GPU may let them get. So a barrier that is missing changes the answer.
struct Fibres {
  static constexpr size_t kStack = 1 << 17;
  std::function<void()> kernel;
  std::vector<ucontext_t> contexts;
  std::unique_ptr<char[]> stacks;
  ucontext_t scheduler;
  unsigned ended;
  static inline thread_local Fibres* running;

  // False if some threads ended while others waited at a barrier, which a GPU leaves undefined.
  bool run(bool backwards) {
    const unsigned count = blockDim.x;
    if (!stacks) stacks.reset(new char[count * kStack]), contexts.resize(count);
    for (unsigned i = 0; i < count; ++i) {
      getcontext(&contexts[i]);
      contexts[i].uc_stack = {&stacks[i * kStack], 0, kStack}, contexts[i].uc_link = &scheduler;
      makecontext(&contexts[i], [] { running->kernel(), ++running->ended; }, 0);
    }
    for (running = this, ended = 0; !ended;) {
      for (unsigned i = 0; i < count; ++i) {
        threadIdx.x = backwards ? count - 1 - i : i;
        swapcontext(&scheduler, &contexts[threadIdx.x]);
      }
    }
    running = nullptr;
    return ended == count;
  }
};

inline void __syncthreads() {
  if (Fibres* all = Fibres::running) swapcontext(&all->contexts[threadIdx.x], &all->scheduler);
}

// `order` is 0 for threads that run whole, one after another, or else 1 or -1 for fibres.
template <class Arguments>
bool run(void (*kernel)(Arguments), unsigned blocks, unsigned threads, int order, void* given) {
  Fibres fibres{[=] { kernel(*static_cast<Arguments*>(given)); }};
  blockDim.x = threads;
  for (unsigned block = 0; block < blocks; ++block) {
    blockIdx.x = blocks - 1 - block;  // no order is promised, so not the CPU's
    if (order && !fibres.run(order < 0)) return false;
    for (threadIdx.x = 0; !order && threadIdx.x < threads; ++threadIdx.x) fibres.kernel();
  }
  return true;
}

#define EXPORT(name, Arguments)                                                          \
  extern "C" int size_##name() { return sizeof(Arguments); }                             \
  extern "C" int run_##name(unsigned blocks, unsigned threads, int order, void* given) { \
    return run(name, blocks, threads, order, given);                                     \
  }
