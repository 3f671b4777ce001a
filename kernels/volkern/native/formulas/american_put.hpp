// American puts with a strike of 1 under Black-Scholes, with a bound on their errors.
//
// Any boundary B gives a value U: the European's, plus the interest less the yield that is earned
// below B. Let its residual be U - (1 - B) on B. Stopping at B earns U less the mean residual, and
// no rule earns more than U plus its largest shortfall below the payoff, which is the residual to
// first order. So U is within the largest residual, times the chance of coming that low, of the
// true value at every spot and time.
#pragma once
#include "../doubles.hpp"
#include "put_boundary.hpp"

constexpr int kPremiumLanes = 64;

struct PutReading {
  double value;             // of holding on. Below the boundary, the smooth continuation of that
  double error;             // of the value, or NaN if no boundary was found
  double edge, edge_error;  // log B
};

struct AmericanPuts {
  const FlatPut* puts;  // [team]
  const double *nodes, *factors;
  LagRule solving;          // at the nodes
  LagRule checking;         // a finer rule, at the nodes and between them
  const double* log_spots;  // [reading]
  PutReading* readings;
  double* scratch;  // [team][scratch_size], or one for all where they run in turn
  int scratch_size, scratches;
};

struct Residuals {
  double value;  // the largest on the boundary
  double edge;   // the largest of z^2 times the shift in log B that would restore smooth pasting
};

STAGE Residuals residuals(const Put& given, const LagRule& rule, const RulePoints& points,
                          const Shape& shape, Balance& balance) {
  const Put put = given;
  const int times = rule.times;
  const double* z = rule.clocks;
  start_balance(put, rule, points, balance);
  shape.at(z, balance.depth, balance.held, times);
  VECTORISE EACH_ITEM(i, times) balance.depth[i] = put.depth_at(z[i], balance.depth[i]);
  shape.at(points.clock(), points.shape(), points.term(0), times * rule.lags);
  weigh(put, rule, points, balance);
  double *values = balance.held_slope, *edges = balance.owed_slope;
  VECTORISE EACH_ITEM(i, times) {
    const double fall = f64::exp_of(balance.depth[i]), earned = put.interest * fall - put.yield;
    const double unmatched = balance.held[i] - balance.owed[i];
    const double unpasted = balance.held[i] - balance.pull[i] + put.damping * unmatched;
    values[i] = unmatched * f64::exp_of(put.top) / fall;
    edges[i] = z[i] * z[i] * unpasted * put.vol * put.vol / earned;
  }
  return {largest_size(values, times), largest_size(edges, times)};
}

struct Quadrature {
  double value, error;
};

// What is earned below the boundary from a spot above it, by the tanh-sinh rule, which resolves the
// thin layer that a spot near the boundary makes. Every other point gives a second, coarser sum.
STAGE Quadrature premium(const Put& given, const Shape& shape, double log_spot) {
  constexpr double kEnd = 3;  // the ends that are left out hold exp(-pi sinh 3) = 2e-14 of the time
  SHARED double lags[kPremiumLanes], weights[kPremiumLanes], clocks[kPremiumLanes];
  SHARED double p[kPremiumLanes], products[kPremiumLanes], sums[kPremiumLanes];
  const Put put = given;
  const double time = put.expiry;
  // With little vol, the forward crosses the boundary within 1 / sqrt(2 decay time) of the time.
  const int blocks = 1 + int((8 * shape.count + 12 * sqrt(2 * put.decay * time)) / kPremiumLanes);
  const double step = 2 * kEnd / (blocks * kPremiumLanes);
  EACH_ITEM(i, kPremiumLanes) sums[i] = 0;
  for (int block = 0; block < blocks; ++block) {
    VECTORISE EACH_ITEM(i, kPremiumLanes) {
      const double rise = f64::exp_of((block * kPremiumLanes + i + 0.5) * step - kEnd);
      const double fall = 1 / rise, odds = f64::exp_of(kPi / 2 * (rise - fall));
      const double rest = 1 / (1 + odds);
      lags[i] = time * odds * rest, clocks[i] = put.clock_at(time * rest);
      weights[i] = step * kPi / 2 * (rise + fall) * lags[i] * rest;
    }
    shape.at(clocks, p, products, kPremiumLanes);
    VECTORISE EACH_ITEM(i, kPremiumLanes) {
      const double lag = lags[i], deviation = put.vol * sqrt(lag);
      const double above = log_spot - put.top + put.depth_at(clocks[i], p[i]);
      const double d = (above + put.drift * lag) / deviation;
      const double interest = put.rate * f64::exp_of(-put.rate * lag);
      const double forgone = put.yield * f64::exp_of(log_spot - put.yield * lag);
      sums[i] += weights[i] *
                 (interest * f64::normal_chance(deviation - d) - forgone * f64::normal_chance(-d));
    }
  }
  barrier();
  double even = 0, odd = 0;
  for (int i = 0; i < kPremiumLanes; i += 2) even += sums[i], odd += sums[i + 1];
  barrier();
  return {even + odd, fabs(even - odd)};
}

INLINE double european_put(const Put& put, double log_spot) {
  const double time = put.expiry, moneyness = log_spot + (put.rate - put.yield) * time,
               forward = exp(moneyness);
  const double deviation = fmax(put.vol * sqrt(time), 1e-150);
  const double waiting = fmin(forward, 1.) * time_value(fabs(moneyness), deviation).value;
  return exp(-put.rate * time) * (fmax(1 - forward, 0.) + waiting);
}

// A bound on the chance that the spot falls to B(0), by the reflection principle.
INLINE double chance_of_exercise(const Put& put, double log_spot) {
  const double time = put.expiry, fall = fmax(put.vol * put.vol - put.drift, 0.) * time;
  return fmin(erfc((log_spot - put.top - fall) * kRootHalf / (put.vol * sqrt(time))), 1.);
}

struct Bend {
  double second, fourth;
};

// Derivatives in log spot of the value less the payoff, just above the boundary, whose log moves at
// `speed` as the time left grows. They follow from differentiating the pricing equation there.
INLINE Bend bend_at(const Put& put, double edge, double speed) {
  const double diffusion = put.vol * put.vol / 2, forgone = put.yield * exp(edge);
  const double drift = put.drift - 2 * diffusion + speed;
  const double second = (put.rate - forgone) / diffusion;
  const double third = -(forgone + drift * second) / diffusion;
  return {second,
          (put.rate * second - drift * third - forgone * (1 + speed / diffusion)) / diffusion};
}

INLINE PutReading read_put(const Put& put, const Shape& shape, Residuals missed, double log_spot) {
  // The residual swings once between two nodes, where it is seen twice, so its peak is at most
  // sqrt(2) times what is seen. The rest is for the checking rule and the second order.
  constexpr double kUnseen = 2;
  constexpr double kRounding = 2e-12;  // that of math64.hpp, in both terms of the residual
  const double depth = put.depth_at(1, shape.values[shape.count - 1]);
  const double edge = put.top - depth;
  const double edge_error = kUnseen * missed.edge + kRounding;

  // The odd terms of the value less the payoff cancel between mirror images in the boundary. With
  // two even ones, that continues it below the boundary to sixth order.
  const double inside = fmin(fmax(edge - log_spot, 0.), 1.),
               read_at = fmax(log_spot, edge) + inside;
  const Quadrature early = premium(put, shape, read_at);
  double value = european_put(put, read_at) + early.value;
  double error =
      early.error + (kUnseen * missed.value + kRounding) * chance_of_exercise(put, read_at);
  if (inside > 0) {
    const double sooner = 1 - 1e-4;
    const double speed =
        (put.depth_at(sooner, shape.at(sooner)) - depth) / (put.expiry - put.time_at(sooner));
    const Bend bend = bend_at(put, edge, speed);
    const double square = inside * inside, mirrored = value - (1 - exp(read_at));
    value = 1 - exp(log_spot) + square * (bend.second + square * bend.fourth / 12) - mirrored;
    error += 4 * bend.second * inside * edge_error;
  }
  return {value, error, edge, edge_error};
}

INLINE void price_put(const AmericanPuts& given, int team) {
  SHARED double values[kMostBoundaryNodes];
  SHARED Balance balance;
  const FlatPut flat = given.puts[team];
  const Put put(flat);
  const int nodes = given.solving.times, stride = given.checking.times * given.checking.lags;
  const Shape shape{given.nodes, given.factors, values, nodes, 0.6 * given.nodes[0]};
  const RulePoints points{given.scratch + u64(team % given.scratches) * given.scratch_size, stride};
  double *jacobian = points.row(kPointRows), *basis = jacobian + nodes * nodes;

  const bool found = find_boundary(put, given.solving, points, shape, balance, basis, jacobian);
  Residuals missed = residuals(put, given.checking, points, shape, balance);
  if (!found) missed.value = missed.edge = from_bits64(0x7FF8000000000000);
  for (int i = flat.first; i < flat.first + flat.count; ++i) {
    const PutReading reading = read_put(put, shape, missed, given.log_spots[i]);
    if (!member()) given.readings[i] = reading;
  }
}
