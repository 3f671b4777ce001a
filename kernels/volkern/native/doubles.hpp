// Complex numbers and the log of the gamma function, in float64 and on the C library's functions.
// math64.hpp has the real functions that vectorise.
#pragma once
#include "portable.hpp"

constexpr double kPi = 3.14159265358979324;

// Stirling's series. The C library's version writes to a global.
OUTLINE double log_gamma(double x) {
  double product = 1;
  for (; x < 10; ++x) product *= x;
  const double t = 1 / (x * x);
  const double series = (1. / 12 - t * (1. / 360 - t * (1. / 1260 - t / 1680))) / x;
  return (x - .5) * log(x) - x + 0.918938533204672742 + series - log(product);
}

struct Complex {
  double re, im = 0;
};

INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
INLINE Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE double squared_size(Complex a) { return a.re * a.re + a.im * a.im; }
INLINE Complex inverse(Complex a) { return 1 / squared_size(a) * Complex{a.re, -a.im}; }
INLINE Complex exp_of(Complex a) { return exp(a.re) * Complex{cos(a.im), sin(a.im)}; }
INLINE Complex log_of(Complex a) { return {log(squared_size(a)) / 2, atan2(a.im, a.re)}; }

// For a positive real part.
INLINE Complex root(Complex a) {
  const double re = sqrt((sqrt(squared_size(a)) + a.re) / 2);
  return {re, a.im / (2 * re)};
}
