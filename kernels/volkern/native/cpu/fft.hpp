// Fourier transforms of several rows at once, one in each lane of a vector register.
// They work in place, and leave the frequencies in the order that fused.py tabulates.
#pragma once

#include "../portable.hpp"

constexpr int kWidth = sizeof(Wide) / sizeof(double);
using Pack = double __attribute__((vector_size(sizeof(Wide)), may_alias));

struct Turn {
  double re, im;
};

// A complex number in each lane.
struct Packed {
  Pack re, im;

  INLINE Packed operator+(Packed b) const { return {re + b.re, im + b.im}; }
  INLINE Packed operator-(Packed b) const { return {re - b.re, im - b.im}; }
  INLINE Packed operator*(double b) const { return {re * b, im * b}; }
  INLINE Packed operator*(Turn b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
  INLINE Packed conjugate() const { return {re, -im}; }
  INLINE Packed times_i(int sign) const { return sign > 0 ? Packed{-im, re} : Packed{im, -re}; }
};

template <int Radix, int Sign>
INLINE void butterfly(Packed (&a)[Radix]) {
  const Packed first = a[0];
  if constexpr (Radix == 2) {
    a[0] = first + a[1], a[1] = first - a[1];
  } else if constexpr (Radix == 3) {
    const Packed sum = a[1] + a[2], odd = (a[1] - a[2]).times_i(Sign) * 0.8660254037844386;
    a[0] = first + sum, a[1] = first - sum * 0.5 + odd, a[2] = first - sum * 0.5 - odd;
  } else if constexpr (Radix == 4) {
    const Packed p = first + a[2], q = first - a[2], r = a[1] + a[3];
    const Packed s = (a[1] - a[3]).times_i(Sign);
    a[0] = p + r, a[1] = q + s, a[2] = p - r, a[3] = q - s;
  } else {
    constexpr Turn one{0.30901699437494745, 0.9510565162951535};  // a fifth of a circle
    constexpr Turn two{-0.8090169943749475, 0.5877852522924731};
    const Packed p = a[1] + a[4], q = a[2] + a[3];
    const Packed r = (a[1] - a[4]).times_i(Sign), s = (a[2] - a[3]).times_i(Sign);
    const Packed near = first + p * one.re + q * two.re, near_odd = r * one.im + s * two.im;
    const Packed far = first + p * two.re + q * one.re, far_odd = r * two.im - s * one.im;
    a[0] = first + p + q, a[1] = near + near_odd, a[4] = near - near_odd;
    a[2] = far + far_odd, a[3] = far - far_odd;
  }
}

// Splits each block of `length` into Radix shorter ones (Sign -1), or joins them again (Sign 1).
// turns[k] is exp(-pi i k / size).
template <int Radix, int Sign>
INLINE void pass(Packed* z, int size, int length, const Turn* turns) {
  const int part = length / Radix, stride = 2 * size / length;
  for (Packed* block = z; block < z + size; block += length) {
    for (int j = 0; j < part; ++j) {
      Packed a[Radix];
      UNROLL
      for (int q = 0; q < Radix; ++q) {
        const Turn turn = turns[q * j * stride];
        a[q] = block[j + q * part];
        if (Sign > 0 && q && j) a[q] = a[q] * Turn{turn.re, -turn.im};
      }
      butterfly<Radix, Sign>(a);
      UNROLL
      for (int q = 0; q < Radix; ++q)
        block[j + q * part] = Sign < 0 && q && j ? a[q] * turns[q * j * stride] : a[q];
    }
  }
}

// `radices` multiply to `length`.
template <int Sign>
void fft(Packed* z, int size, int length, const int* radices, const Turn* turns) {
  if (length == 1) return;
  if (Sign > 0) fft<Sign>(z, size, length / *radices, radices + 1, turns);
  if (*radices == 2) pass<2, Sign>(z, size, length, turns);
  if (*radices == 3) pass<3, Sign>(z, size, length, turns);
  if (*radices == 4) pass<4, Sign>(z, size, length, turns);
  if (*radices == 5) pass<5, Sign>(z, size, length, turns);
  if (Sign < 0) fft<Sign>(z, size, length / *radices, radices + 1, turns);
}
