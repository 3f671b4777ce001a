// Begin, chapters 5 and 6: the integral by a few steps of Metropolis and Hastings. The chain
// starts at the mean. Its proposals are inverse Gaussian, with a small exponential part where the
// Feller condition fails. Its target is a cached density: the true one, or Smith's.
#pragma once
#include "conditional_integral.hpp"

struct McmcOptions {
  float burn_in, exponential_share;
  float cache, nodes, inverse_spacing;  // which of the caches, and its grid in sqrt(v)
  float arithmetic_weight;
};

// paths/schemes/mcmc.py says how a density is cached.
constexpr int kDensityPoints = 89;
constexpr double kLowestScore = -6, kScoreStep = .125;

template <bool Smith>
struct Mcmc : ConditionalIntegral<Mcmc<Smith>, McmcOptions> {
  using Step = typename Mcmc::ConditionalIntegral::Step;

  static INLINE double log_inverse_gaussian(Moments m, double x) {
    const double ratio = m.mean / x, gap = x - m.mean;
    return (log(ratio * ratio * ratio / (2 * kPi * m.variance)) - gap * gap * ratio / m.variance) /
           2;
  }

  static INLINE int node(const McmcOptions& o, double v) {
    return int(fmin(sqrt(v) * o.inverse_spacing, o.nodes - 1.));
  }

  static OUTLINE double integral(const Step& s, const float* table, double start, double end,
                                 Stream& stream) {
    const McmcOptions& o = s.options;
    const Moments own = s.law.moments(table, start, end);
    if (own.mean < 1e-20) return own.mean;
    const double middle = smith_mean(o.arithmetic_weight, start, end);
    const Moments target = Smith ? s.law.moments(table, middle, middle) : own;
    const int nodes = int(o.nodes), first = int(o.cache) * nodes;
    const int cell =
        Smith ? first + node(o, middle) : (first + node(o, start)) * nodes + node(o, end);
    const float* ratios = table + kOwnTable + cell * kDensityPoints;
    const double spread = sqrt(log1p(target.variance / (target.mean * target.mean)));

    double x = own.mean, log_weight = 0;
    for (int link = -1; link <= o.burn_in; ++link) {
      const double proposed = link < 0 ? x
                              : stream.uniform() < o.exponential_share
                                  ? -own.mean * log(stream.uniform())
                                  : inverse_gaussian_variate(own.mean, own.variance, stream);
      const double score = log(proposed / target.mean) / spread + spread / 2;
      const double place =
          fmin(fmax((score - kLowestScore) / kScoreStep, 0), kDensityPoints - 1.001);
      const int point = int(place);
      const double log_target = log_inverse_gaussian(target, proposed) + ratios[point] +
                                (place - point) * (ratios[point + 1] - ratios[point]);
      const double proposal = (1 - o.exponential_share) * exp(log_inverse_gaussian(own, proposed)) +
                              o.exponential_share * exp(-proposed / own.mean) / own.mean;
      const double next = log_target - log(proposal + 1e-300);
      if (link < 0 || log(stream.uniform()) < next - log_weight) x = proposed, log_weight = next;
    }
    return x;
  }
};
