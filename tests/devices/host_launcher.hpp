// Lets a host compiler build the real __global__ functions, and runs their grid.
#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__

struct Index {
  unsigned x;
};
static thread_local Index blockIdx, blockDim, threadIdx;

inline float __uint_as_float(unsigned u) { return __builtin_bit_cast(float, u); }
inline unsigned __float_as_uint(float f) { return __builtin_bit_cast(unsigned, f); }

// As NumPy names it, with a star for a pointer: "f4*", "u8".
template <class Parameter>
std::string spelled() {
  using T = std::remove_cv_t<std::remove_pointer_t<Parameter>>;
  const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
  return kind + std::to_string(sizeof(T)) + (std::is_pointer_v<Parameter> ? "* " : " ");
}

template <class... P>
const char* signature(void (*)(P...)) {
  static const std::string text = (spelled<P>() + ...);
  return text.c_str();
}

template <class... P, size_t... I>
void call(void (*kernel)(P...), void** arguments, std::index_sequence<I...>) {
  kernel(*static_cast<P*>(arguments[I])...);
}

template <class... P>
void run(void (*kernel)(P...), unsigned blocks, unsigned threads, void** arguments) {
  blockDim.x = threads;
  for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
    for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x)
      call(kernel, arguments, std::index_sequence_for<P...>{});
}

#define EXPORT(name)                                                                \
  extern "C" const char* signature_##name() { return signature(name); }             \
  extern "C" void run_##name(unsigned blocks, unsigned threads, void** arguments) { \
    run(name, blocks, threads, arguments);                                          \
  }
