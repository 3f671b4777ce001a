// The widest register as floats and as doubles, or one number on a GPU. Left to itself, g++ does
// not keep a tile of sums in vector registers.
#pragma once
#include "groups.hpp"

#ifdef __CUDACC__
template <class Number>
using VectorOf = Number;

template <class Number>
INLINE Number vector_at(const Number* from) {
  return *from;
}

template <class Number>
INLINE void put_vector(Number* to, Number values) {
  *to = values;
}
#else
template <class Number>
struct Widest {
  typedef Number Vector __attribute__((vector_size(sizeof(Wide) > 16 ? sizeof(Wide) : 16)));
};
template <class Number>
using VectorOf = typename Widest<Number>::Vector;

template <class Number>
INLINE VectorOf<Number> vector_at(const Number* from) {
  VectorOf<Number> values;
  memcpy(&values, from, sizeof values);
  return values;
}

template <class Number>
INLINE void put_vector(Number* to, VectorOf<Number> values) {
  memcpy(to, &values, sizeof values);
}

INLINE VectorOf<float> root(VectorOf<float> x) {
  float values[sizeof x / sizeof(float)];
  put_vector(values, x);
  for (float& value : values) value = root(value);
  return vector_at(values);
}
#endif

// A vector that is loaded once. Else g++ loads it anew for each product that it is part of.
template <class Number>
INLINE VectorOf<Number> held_vector_at(const Number* from) {
  VectorOf<Number> values = vector_at(from);
#if defined(__x86_64__) && !defined(__CUDACC__)
  asm("" : "+v"(values));
#endif
  return values;
}

template <class Number>
constexpr int kVectorLanes = sizeof(VectorOf<Number>) / sizeof(Number);

// The sum of `Count` numbers, a power of two, by halves.
template <int Count, class Number>
INLINE Number sum_by_halves(const Number* values) {
  if constexpr (Count == 1) {
    return values[0];
  } else {
    Number halves[Count / 2];
    UNROLL
    for (int i = 0; i < Count / 2; ++i) halves[i] = values[i] + values[Count / 2 + i];
    return sum_by_halves<Count / 2>(halves);
  }
}

template <class Number>
INLINE Number lane_sum(VectorOf<Number> vector) {
  Number values[kVectorLanes<Number>];
  put_vector(values, vector);
  return sum_by_halves<kVectorLanes<Number>>(values);
}
