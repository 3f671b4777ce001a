// Complex Fourier transforms of any length, in place, of every row of some planes at once.
// methods/conditional_pde/fft.py makes their tables.
#pragma once
#include "cells.hpp"

constexpr int kMostPasses = 16;

// A length whose prime factors are 2, 3 and 5 takes a pass for each radix. Any other is turned into
// a convolution of such a length, by Bluestein's chirp.
struct Fft {
  const Complex* turns;   // [k]: exp(-2 pi i k / pass_length)
  const Complex* chirp;   // [k]: exp(-pi i k^2 / length), or null if the passes take it directly
  const Complex* filter;  // [pass_length]: what the passes make of the chirp's conjugate
  const int* order;       // [frequency]: where the transform leaves it
  int length, pass_length, passes, radices[kMostPasses];
};

// Sequences of waves, `stride` apart.
struct Signals {
  Wave* waves;
  int count, stride;

  INLINE Wave* operator[](int signal) const { return waves + u64(signal) * stride; }
};

// Tables are for the way to frequencies. The way back takes their conjugates.
template <int Sign>
INLINE Packed turned(Packed z, Complex by) {
  if (Sign < 0) return z * by;
  return {z.re * by.re + z.im * by.im, z.im * by.re - z.re * by.im};
}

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
    constexpr Complex one{0.30901699437494745, 0.9510565162951535};  // a fifth of a circle
    constexpr Complex two{-0.8090169943749475, 0.5877852522924731};
    const Packed p = a[1] + a[4], q = a[2] + a[3];
    const Packed r = (a[1] - a[4]).times_i(Sign), s = (a[2] - a[3]).times_i(Sign);
    const Packed near = first + p * one.re + q * two.re, near_odd = r * one.im + s * two.im;
    const Packed far = first + p * two.re + q * one.re, far_odd = r * two.im - s * one.im;
    a[0] = first + p + q, a[1] = near + near_odd, a[4] = near - near_odd;
    a[2] = far + far_odd, a[3] = far - far_odd;
  }
}

// Splits each of `blocks` blocks into Radix of length `piece` (Sign -1), or joins them (Sign 1).
template <int Radix, int Sign>
INLINE void radix_pass(Signals z, int blocks, int piece, const Complex* turns) {
  const auto mix = [=](Wave* first, int step, int turn, bool turning, int part) {
    Packed a[Radix];
    UNROLL
    for (int q = 0; q < Radix; ++q) {
      a[q] = first[q * step].get(part);
      if (Sign > 0 && q && turning) a[q] = turned<Sign>(a[q], turns[q * turn]);
    }
    butterfly<Radix, Sign>(a);
    UNROLL
    for (int q = 0; q < Radix; ++q)
      first[q * step].set(part, Sign < 0 && q && turning ? a[q] * turns[q * turn] : a[q]);
  };
  if (kParts == 1 && piece == 1) {  // a CPU gains from a loop with no turns
    each_pack(z.count, blocks, [=](int signal, int block, int part) {
      mix(z[signal] + block * Radix, 1, 0, false, part);
    });
  } else {
    each_pack(z.count, blocks, piece, [=](int signal, int block, int j, int part) {
      mix(z[signal] + block * Radix * piece + j, piece, j * blocks, true, part);
    });
  }
  barrier();
}

template <int Sign>
STAGE void radix_passes(const Fft& fft, Signals z) {
  int blocks = Sign < 0 ? 1 : fft.pass_length, piece = Sign < 0 ? fft.pass_length : 1;
  for (int pass = 0; pass < fft.passes; ++pass) {
    const int radix = fft.radices[Sign < 0 ? pass : fft.passes - 1 - pass];
    (Sign < 0 ? piece : blocks) /= radix;
    if (radix == 2) radix_pass<2, Sign>(z, blocks, piece, fft.turns);
    if (radix == 3) radix_pass<3, Sign>(z, blocks, piece, fft.turns);
    if (radix == 4) radix_pass<4, Sign>(z, blocks, piece, fft.turns);
    if (radix == 5) radix_pass<5, Sign>(z, blocks, piece, fft.turns);
    (Sign < 0 ? blocks : piece) *= radix;
  }
}

// Sets the first `count` waves of each signal to those of `from`, each times its factor. Past
// `known`, they are zero.
template <int Sign>
INLINE void modulate(Signals from, const Complex* factors, int known, int count, Signals to) {
  each_pack(to.count, count, [=](int signal, int j, int part) {
    to[signal][j].set(part,
                      j < known ? turned<Sign>(from[signal][j].get(part), factors[j]) : Packed{});
  });
  barrier();
}

// To frequencies (Sign -1) or back (Sign 1), with no division by the length. Under a chirp, `work`
// holds pass_length waves for each signal.
template <int Sign>
INLINE void transform(const Fft& fft, Signals z, Wave* work) {
  const Signals wide = fft.chirp ? Signals{work, z.count, fft.pass_length} : z;
  if (fft.chirp) modulate<Sign>(z, fft.chirp, fft.length, fft.pass_length, wide);
  if (fft.chirp || Sign < 0) radix_passes<-1>(fft, wide);
  if (fft.chirp) modulate<Sign>(wide, fft.filter, fft.pass_length, fft.pass_length, wide);
  if (fft.chirp || Sign > 0) radix_passes<1>(fft, wide);
  if (fft.chirp) modulate<Sign>(wide, fft.chirp, fft.length, fft.length, z);
}
