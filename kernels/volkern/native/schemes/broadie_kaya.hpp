// Broadie and Kaya (Begin, 4.4): the integral by inverting its transform. It has no step bias.
// Smith (Begin, 4.5) takes the transform at one mean of the two ends, a bias of first order.
//
// Low-discrepancy points also set the variance by inversion, so that a step is a smooth function
// of three coordinates (Nickleach, 3.4).
#pragma once
#include "../random/bessel.hpp"
#include "../random/inversion.hpp"
#include "conditional_integral.hpp"

// With y = h sqrt(kappa^2 + 2 sigma^2 s) / 2, it is a function of y coth y and y / sinh y.
struct IntegralTransform {
  struct Curves {
    Complex coth, log_sinh;
  };

  BesselLaw count;
  double shape, ends, square, slope;
  Curves at_zero;

  INLINE IntegralTransform(const IntegralLaw& law, double kappa, double start, double end)
      : count(law.shape, law.argument * sqrt(start * end)), shape(law.shape) {
    const double h = law.length, unit = double(law.sigma) * law.sigma * h;
    ends = 2 * (start + end) / unit, square = kappa * kappa * h * h / 4, slope = unit * h / 2;
    at_zero = curves({square});
  }

  static INLINE Curves curves(Complex q) {
    if (squared_size(q) < 1e-6) {
      const Complex q2 = q * q, q3 = q2 * q;
      return {Complex{1} + 1. / 3 * q - 1. / 45 * q2 + 2. / 945 * q3,
              1. / 180 * q2 - 1. / 6 * q - 1. / 2835 * q3};
    }
    const Complex y = root(q), decay = exp_of(-2 * y), ratio = y * inverse(Complex{1} - decay);
    return {ratio * (Complex{1} + decay), log_of(2 * ratio) - y};
  }

  INLINE Complex operator()(Complex s, double shift) const {
    const Curves own = curves(Complex{square} + slope * s);
    const Complex ratio = own.log_sinh - at_zero.log_sinh;
    return count.generating(2 * ratio) *
           exp_of((shape + 2 * count.first) * ratio - ends * (own.coth - at_zero.coth) + shift * s);
  }
};

// v' is `scale` times a noncentral chi-square, and `decayed` is scale times the noncentrality.
struct VarianceTransform {
  double shape, scale, decayed;

  INLINE Complex operator()(Complex s, double shift) const {
    const Complex base = Complex{1} + 2 * scale * s;
    return exp_of(shift * s - shape * log_of(base) - decayed * s * inverse(base));
  }
};

struct InversionOptions {
  float arithmetic_weight;
};

template <bool Smith>
struct BroadieKaya : ConditionalIntegral<BroadieKaya<Smith>, InversionOptions> {
  using Step = typename BroadieKaya::ConditionalIntegral::Step;

  static OUTLINE double integral(const Step& s, const float* table, double start, double end,
                                 double normal) {
    if constexpr (Smith) start = end = smith_mean(s.options.arithmetic_weight, start, end);
    const Moments m = s.law.moments(table, start, end);
    if (m.mean < 1e-20) return m.mean;
    return quantile(IntegralTransform(s.law, s.correlated.kappa, start, end), m.mean, m.variance,
                    normal);
  }

  static INLINE double variance_quantile(const Step& s, double start, double normal) {
    const ExactVariance& own = s.variance;
    const double scale = double(own.sigma) * own.sigma * own.spread, shape = s.law.shape;
    const double decayed = start - own.pull * start;
    return quantile(VarianceTransform{shape, scale, decayed}, 2 * shape * scale + decayed,
                    4 * scale * (shape * scale + decayed), normal);
  }

  template <int Lanes>
  static INLINE void sweep(const Step& s, const Sweep& sweep, LaneShocks<Lanes>& shocks,
                           Lane<Lanes>& lane) {
    float starts[Lanes], normals[Lanes], integrals[Lanes];
    EACH_LANE(i, Lanes) starts[i] = lane.v[i];
    if (!sweep.walks.values) BroadieKaya::move_variances(s, sweep.table, shocks, lane.v);
    for (int i = 0; i < Lanes; ++i) {
      normals[i] = sweep.walks.values ? sweep.walks.shock(2, sweep.step, i)
                                      : Stream{sweep.draws, i, sweep.step}.normal();
      // Panel points come in runs that differ only in the spot's normal, and share the rest.
      const int twin = i - kScramblings;
      if (twin >= 0 && sweep.walks.values && normals[twin] == normals[i] &&
          shocks.variance[twin] == shocks.variance[i] && starts[twin] == starts[i]) {
        lane.v[i] = lane.v[twin], integrals[i] = integrals[twin];
      } else {
        if (sweep.walks.values) lane.v[i] = variance_quantile(s, starts[i], shocks.variance[i]);
        integrals[i] = integral(s, sweep.table, starts[i], lane.v[i], normals[i]);
      }
      const Move move = s.correlated.move(starts[i], lane.v[i], integrals[i]);
      lane.apply(i, move, sweep.compensator, shocks.spot[i]);
    }
  }
};
