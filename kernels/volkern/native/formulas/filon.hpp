// Filon's integrals of fitted panels against exp(-i omega k), for many k: see transforms/filon.py.
// On a panel, P_n(t) exp(i turn t) integrates to 2 i^n j_n(turn), a spherical Bessel function.
#pragma once
#include "../doubles.hpp"
#include "../math64.hpp"
#include "../team.hpp"

constexpr int kFilonOrder = 16;
constexpr int kBesselStart = 36;  // for a turn up to the order, starting here loses under 1e-18

// exp(i angle), in a form that vectorises. It is as good as the rounding of the angle allows.
INLINE Complex phase_of(double angle) {
  const double shifted = angle * (1 / kPi) + f64::kRounder, turns = shifted - f64::kRounder;
  const double rest = angle - turns * 0x1.921fb54p1 - turns * 1.984187159361081e-09;
  const double square = rest * rest, sign = from_bits64(to_bits64(1.) | to_bits64(shifted) << 63);
  double cosine = 1, sine = 1;
  UNROLL
  for (int n = 20; n > 0; n -= 2) {
    cosine = 1 - cosine * square * (1. / (n * (n - 1)));
    sine = 1 - sine * square * (1. / (n * (n + 1)));
  }
  return {sign * cosine, sign * sine * rest};
}

// The sum of terms[n] j_n(turn), by the upward recurrence, which is stable above the order.
INLINE Complex rising_sum(const Complex* terms, double turn, Complex phase) {
  const double inverse = 1 / turn;
  double before = phase.re * inverse, bessel = phase.im * inverse;
  Complex sum{0, 0};
  UNROLL
  for (int n = 0; n < kFilonOrder; ++n) {
    sum = sum + bessel * terms[n];
    const double next = (2 * n + 1) * inverse * bessel - before;
    before = bessel, bessel = next;
  }
  return sum;
}

// The same sum by Miller's downward recurrence, on j_n / turn^n so that a turn may be 0.
INLINE Complex falling_sum(const Complex* terms, double turn, Complex phase) {
  const double square = turn * turn;
  double above = 0, bessel = 1;
  UNROLL
  for (int n = kBesselStart; n > kFilonOrder; n -= 2) {
    above = (2 * n + 1) * bessel - square * above;
    bessel = (2 * n - 1) * above - square * bessel;
  }
  Complex sum{0, 0};
  UNROLL
  for (int n = kFilonOrder; n > 0; --n) {
    const double next = (2 * n + 1) * bessel - square * above;
    above = bessel, bessel = next;
    sum = turn * sum + bessel * terms[n - 1];
  }
  // Its scale follows from sin = turn j_0 and cos = j_0 - turn j_1.
  return 1 / (turn * bessel * phase.im + (bessel - square * above) * phase.re) * sum;
}

// A team takes kTeam values of k.
struct FilonIntegrals {
  const double *middles, *radii, *slopes;  // [panel]
  const double* terms;  // [panel][order][re, im]: 2 i^n times the radius and the coefficient
  const double* k;
  double* integrals;  // their real parts
  int panels, count;
};

INLINE void sum_panels(const FilonIntegrals& given, int team) {
  SHARED double k[kTeam], sums[kTeam];
  const int first = team * kTeam, left = given.count - first, count = left < kTeam ? left : kTeam;
  // Whole vectors, so that a result does not depend on its place.
  const int lanes = (count + 7) & ~7;
  EACH_ITEM(i, lanes) k[i] = i < count ? given.k[first + i] : 0, sums[i] = 0;
  for (int panel = 0; panel < given.panels; ++panel) {
    const Complex* terms = (const Complex*)given.terms + panel * kFilonOrder;
    const double middle = given.middles[panel], radius = given.radii[panel];
    const double slope = given.slopes[panel];
    VECTORISE EACH_ITEM(i, lanes) {
      const double turn = (slope - k[i]) * radius;
      const Complex phase = phase_of(turn), shift = phase_of(-k[i] * middle);
      const double slow = (falling_sum(terms, turn, phase) * shift).re;
      const double fast = (rising_sum(terms, turn, phase) * shift).re;
      sums[i] += fabs(turn) > kFilonOrder ? fast : slow;
    }
  }
  EACH_ITEM(i, count) given.integrals[first + i] = sums[i];
}
