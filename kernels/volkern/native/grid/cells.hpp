// How grid kernels use vector lanes and threads. Rows of variance lie kWidth to a Cell. A CPU takes
// a cell in one vector register, and a GPU in that many neighbouring threads, a row each. A Pack is
// what one thread takes of a cell, and `part` says which.
#pragma once
#include "../doubles.hpp"
#include "../team.hpp"

constexpr int kMostWidth = 8;  // Python pads rows to a multiple of this, whatever the device

#ifdef __CUDACC__
constexpr int kWidth = kMostWidth;
typedef double Pack;
#else
constexpr int kWidth = sizeof(Wide) / sizeof(double);
typedef double Pack __attribute__((vector_size(sizeof(Wide)), aligned(sizeof(double))));
#endif
constexpr int kParts = kWidth * sizeof(double) / sizeof(Pack);

INLINE int cells_for(int rows) { return (rows + kWidth - 1) / kWidth; }
INLINE int padded(int rows) { return (rows + kMostWidth - 1) / kMostWidth * kMostWidth; }
INLINE int fewer(int a, int b) { return a < b ? a : b; }
INLINE int clamped(int a, int least, int most) { return a < least ? least : fewer(a, most); }
INLINE Pack spread(double value) { return value - Pack{}; }

struct Cell {
  Pack parts[kParts];

  INLINE Pack& operator[](int part) { return parts[part]; }
  INLINE Pack operator[](int part) const { return parts[part]; }
  INLINE double& row(int r) { return ((double*)parts)[r]; }
  INLINE double row(int r) const { return ((const double*)parts)[r]; }
};

// Whether a comparison of packs holds in any row.
template <class Truths>
INLINE bool any(Truths truths) {
  if constexpr (sizeof(truths) < sizeof(double)) {
    return truths;
  } else {
    long long seen = 0;
    UNROLL
    for (int r = 0; r < kWidth; ++r) seen |= truths[r];
    return seen;
  }
}

// The pack that holds value(r) in each of its rows.
template <class Value>
INLINE Pack pack_of(int part, Value value) {
  constexpr int rows = kWidth / kParts;
  Pack pack;
  UNROLL
  for (int r = 0; r < rows; ++r) ((double*)&pack)[r] = value(part * rows + r);
  return pack;
}

// The values of a plane's pack in the rows from `first` to `end`, and zero in the others.
INLINE Pack where_row(int plane, int part, int first, int end, Pack values) {
  const Pack rows = double(plane * kWidth) + pack_of(part, [](int r) { return r; });
  return (rows >= double(first)) & (rows < double(end)) ? values : Pack{};
}

// A complex number in each row of a pack.
struct Packed {
  Pack re, im;

  INLINE Packed operator+(Packed b) const { return {re + b.re, im + b.im}; }
  INLINE Packed operator-(Packed b) const { return {re - b.re, im - b.im}; }
  INLINE Packed operator*(double b) const { return {re * b, im * b}; }
  INLINE Packed operator*(Complex b) const {
    return {re * b.re - im * b.im, re * b.im + im * b.re};
  }
  INLINE Packed conjugate() const { return {re, -im}; }
  INLINE Packed times_i(int sign) const { return sign > 0 ? Packed{-im, re} : Packed{im, -re}; }
};

// A complex number in each row of a cell.
struct Wave {
  Cell re, im;

  INLINE Packed get(int part) const { return {re[part], im[part]}; }
  INLINE void set(int part, Packed z) { re[part] = z.re, im[part] = z.im; }
  INLINE Complex row(int r) const { return {re.row(r), im.row(r)}; }
};

// Shares body(of(a, part), b, c, part) out among a team, for every index below its count.
// Neighbouring threads take neighbouring parts, and then neighbouring c. A CPU calls `of` once for
// each a.
template <class Of, class Body>
INLINE void each_pack_of(Of of, int as, int bs, int cs, Body body) {
#ifdef __CUDACC__
  ROLLED
  EACH_ITEM(i, as * bs * cs * kParts) {
    const u32 cell = u32(i) / kParts, rest = cell / cs;
    const int part = u32(i) % kParts;
    body(of(int(rest / bs), part), int(rest % bs), int(cell % cs), part);
  }
#else
  for (int a = 0; a < as; ++a) {
    const auto outer = of(a, 0);
    for (int b = 0; b < bs; ++b)
      for (int c = 0; c < cs; ++c) body(outer, b, c, 0);
  }
#endif
}

template <class Body>
INLINE void each_pack(int as, int bs, int cs, Body body) {
  each_pack_of([](int a, int) { return a; }, as, bs, cs, body);
}

template <class Body>
INLINE void each_pack(int as, int bs, Body body) {
  each_pack(1, as, bs, [&](int, int a, int b, int part) { body(a, b, part); });
}

template <class Body>
INLINE void each_pack(int count, Body body) {
#ifdef __CUDACC__
  ROLLED
  EACH_ITEM(i, count * kParts) body(int(u32(i) / kParts), int(u32(i) % kParts));
#else
  for (int i = 0; i < count; ++i) body(i, 0);
#endif
}
