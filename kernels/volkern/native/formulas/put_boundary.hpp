// The exercise boundary B of an American put with a strike of 1 under Black-Scholes, from its
// integral equation (Andersen, Lake and Offengenden, 2016). A team takes one put.
//
// With t the time left, B(t) = B(0) exp(-depth), and depth = reach z^2 exp(p(z)). The clock z runs
// from 0 to 1 with z^4 in proportion to t / (1 + pace t), which spreads out the singular start and
// gathers in the long approach to the perpetual boundary. p is a polynomial, held at its nodes.
#pragma once
#include "../math64.hpp"
#include "black.hpp"

constexpr int kMostBoundaryNodes = 96;
constexpr int kPointRows = 13;

struct FlatPut {
  double rate, dividend_yield, vol, expiry;
  int first, count;  // its readings
};

// Integrals over the lag s from 0 to t, at several times t. Point k of time i is at k * times + i.
struct LagRule {
  const double* clocks;  // [point]: the z of its time
  const double* shares;  // [point]: s / t, before the clock's bending
  const double* rests;   // [point]: 1 - share
  const double* weights;
  int times, lags;
};

// The put, with what follows from it.
struct Put {
  double rate, yield, vol, expiry;
  double drift;  // of log spot, with the spot as numeraire
  double decay;  // the rate at which the chance of being at the boundary dies out
  double pace, span, reach;
  double damping;        // the weight of value matching beside smooth pasting
  double top, interest;  // log B(0), and rate / B(0)

  INLINE explicit Put(const FlatPut& put)
      : rate(put.rate), yield(put.dividend_yield), vol(put.vol), expiry(put.expiry) {
    drift = rate - yield + vol * vol / 2;
    decay = fmax(yield + drift * drift / (2 * vol * vol), 0.);
    pace = decay / 4;
    span = expiry / (1 + pace * expiry);
    reach = vol * sqrt(span);
    damping = fmax(rate - yield, 0.) / (vol * vol);
    top = yield > rate ? log(rate / yield) : 0;
    interest = fmax(rate, yield);
  }
  INLINE double time_at(double z) const {
    const double power = z * z * z * z;
    return expiry * power / (1 + pace * expiry * (1 - power));
  }
  INLINE double clock_at(double time) const {
    return sqrt(sqrt(time / ((1 + pace * time) * span)));
  }
  INLINE double depth_at(double z, double p) const {
    return f64::smaller(reach * z * z * f64::exp_of(p), 600.);
  }
};

// The polynomial p, by its values at the nodes.
struct Shape {
  const double *nodes, *factors;  // a factor is 1 over the product of a node's gaps to the others
  double* values;
  int count;
  double floor;  // p is constant below this z

  // p at each z. `products` is scratch. Each item stays with its member.
  INLINE void at(const double* z, double* p, double* products, int items) const {
    VECTORISE EACH_ITEM(i, items) p[i] = 0, products[i] = 1;
    for (int j = 0; j < count; ++j) {
      const double node = nodes[j], term = factors[j] * values[j];
      VECTORISE EACH_ITEM(i, items) {
        const double gap = f64::larger(z[i], floor) - node;
        p[i] = p[i] * gap + term * products[i];
        products[i] *= gap;
      }
    }
  }
  INLINE double at(double z) const {
    double p = 0, product = 1;
    z = f64::larger(z, floor);
    for (int j = 0; j < count; ++j) {
      p = p * (z - nodes[j]) + factors[j] * values[j] * product;
      product *= z - nodes[j];
    }
    return p;
  }
  // The weight of each node's value in p at each z, [node][item].
  INLINE void weights(const double* z, double* basis, double* products, int items) const {
    VECTORISE EACH_ITEM(i, items) products[i] = 1;
    for (int j = 0; j < count; ++j) {
      const double node = nodes[j], factor = factors[j];
      double* row = basis + j * items;
      VECTORISE EACH_ITEM(i, items) row[i] = factor * products[i],
                                    products[i] *= f64::larger(z[i], floor) - node;
    }
    VECTORISE EACH_ITEM(i, items) products[i] = 1;
    for (int j = count - 1; j >= 0; --j) {
      const double node = nodes[j];
      double* row = basis + j * items;
      VECTORISE EACH_ITEM(i, items) row[i] *= products[i],
          products[i] *= f64::larger(z[i], floor) - node;
    }
  }
};

// A team's rows of scratch, with a number for each point of a rule.
struct RulePoints {
  double* rows;
  int stride;
  INLINE double* row(int place) const { return rows + place * stride; }
  INLINE double* clock() const { return row(0); }  // z at t - s
  INLINE double* lag() const { return row(1); }
  INLINE double* sharpness() const { return row(2); }    // 1 / (vol sqrt(s))
  INLINE double* weight() const { return row(3); }       // with exp(-yield s)
  INLINE double* cash_weight() const { return row(4); }  // with exp(-rate s)
  INLINE double* shape() const { return row(5); }        // p at t - s
  INLINE double* depth_now() const { return row(6); }    // at t
  INLINE double* term(int place) const { return row(7 + place); }
};

STAGE void place_points(const Put& given, const LagRule& rule, const RulePoints& points) {
  const Put put = given;
  const double *clocks = rule.clocks, *shares = rule.shares, *rests = rule.rests;
  const double* weights = rule.weights;
  double *clock = points.clock(), *lag = points.lag(), *sharpness = points.sharpness();
  double *weight = points.weight(), *cash_weight = points.cash_weight();
  const int count = rule.times * rule.lags;
  VECTORISE EACH_ITEM(i, count) {
    const double time = put.time_at(clocks[i]), bend = put.pace * time;
    const double squeeze = 1 / (1 + bend * rests[i]), stretched = time * (1 + bend) * squeeze;
    lag[i] = time * shares[i] * squeeze;
    clock[i] = put.clock_at(stretched * rests[i]);
    sharpness[i] = 1 / (put.vol * sqrt(lag[i]));
    weight[i] = weights[i] * stretched * squeeze * f64::exp_of(-put.yield * lag[i]);
    cash_weight[i] = weights[i] * stretched * squeeze * f64::exp_of(-put.rate * lag[i]);
  }
}

// Gives every point the number of its time.
INLINE void spread(const LagRule& rule, const double* by_time, double* by_point) {
  const int times = rule.times;
  barrier();
  for (int k = 0; k < rule.lags; ++k)
    VECTORISE EACH_ITEM(i, times) by_point[k * times + i] = by_time[i];
  barrier();
}

// Adds up the points of each time. The sums are ready for the members that have those times.
INLINE void gather(const LagRule& rule, const double* by_point, double* by_time) {
  const int times = rule.times;
  barrier();
  VECTORISE EACH_ITEM(i, times) by_time[i] = 0;
  for (int k = 0; k < rule.lags; ++k)
    VECTORISE EACH_ITEM(i, times) by_time[i] += by_point[k * times + i];
}

INLINE double normal_density(double z) {
  const double size = f64::smaller(f64::larger(z, -z), 36.);
  return kNormalPeak * f64::exp_of(-size * size / 2);
}

// The largest size among some numbers, or NaN if one is. Every member gets it.
INLINE double largest_size(const double* numbers, int count) {
  barrier();
  double largest = 0;
  for (int i = 0; i < count; ++i)
    if (largest == largest && !(fabs(numbers[i]) <= largest)) largest = fabs(numbers[i]);
  barrier();
  return largest;
}

// On the boundary, the value is the payoff and delta is -1. These say that held = owed = pull,
// where
//   held = N(d1(t)) + the integral of yield exp(-yield s) (N(d1(s)) - N(d1(t))),
//   owed = the same with d2 and the rate, over B(t),
//   pull = the integral of exp(-yield s) n(d1(s)) (rate / B(t - s) - yield) / (vol sqrt(s)).
// d(s) is Black's for B(t) against B(t - s), and d(t) is for B(t) against the strike.
struct Balance {
  static constexpr int kMost = 2 * kMostBoundaryNodes;
  double depth[kMost], held[kMost], owed[kMost], pull[kMost];
  double drain[kMost];                          // what a negative yield takes from held
  double held_slope[kMost], owed_slope[kMost];  // in log B(t), but for their integrals
  double mass[kMost], cash_mass[kMost];         // the sums of the weights
};

// Finds the balance at each time of a rule, from its `depth` and the shape at its points. It turns
// that shape into depths, and leaves two slopes in log B(t) for each point: in term(0) that of
// pull, and in term(1) that of held over the yield.
STAGE void weigh(const Put& given, const LagRule& rule, const RulePoints& points,
                 Balance& balance) {
  const Put put = given;
  const int times = rule.times, count = times * rule.lags;
  spread(rule, balance.depth, points.depth_now());
  const double *clock = points.clock(), *lag = points.lag(), *sharpness = points.sharpness();
  const double *weight = points.weight(), *cash_weight = points.cash_weight();
  const double *depth_now = points.depth_now(), *z = rule.clocks;
  double *depth = points.shape(), *pull_slope = points.term(0), *density = points.term(1);
  double *interest = points.term(2), *pull = points.term(3);
  double *held = points.term(4), *owed = points.term(5);
  VECTORISE EACH_ITEM(i, count) depth[i] = put.depth_at(clock[i], depth[i]);
  VECTORISE EACH_ITEM(i, count) interest[i] = put.interest * f64::exp_of(depth[i]);
  VECTORISE EACH_ITEM(i, count) {
    const double d1 = (depth[i] - depth_now[i] + put.drift * lag[i]) * sharpness[i];
    const double d2 = d1 - put.vol * put.vol * lag[i] * sharpness[i];
    held[i] = weight[i] * f64::normal_chance(d1), owed[i] = cash_weight[i] * f64::normal_chance(d2);
    density[i] = weight[i] * sharpness[i] * normal_density(d1);
    pull[i] = density[i] * (interest[i] - put.yield);
    pull_slope[i] = -d1 * sharpness[i] * pull[i];
  }
  gather(rule, held, balance.held), gather(rule, owed, balance.owed);
  gather(rule, pull, balance.pull);
  VECTORISE EACH_ITEM(i, times) {
    const double time = put.time_at(z[i]), deviation = put.vol * sqrt(time);
    const double edge = put.top - balance.depth[i], over_edge = f64::exp_of(-edge);
    const double d1 = (edge + put.drift * time) / deviation, d2 = d1 - deviation;
    const double kept = 1 - put.yield * balance.mass[i];
    const double cash_kept = 1 - put.rate * balance.cash_mass[i];
    balance.drain[i] = f64::larger(-put.yield, 0.) * balance.held[i];
    balance.held[i] = kept * f64::normal_chance(d1) + put.yield * balance.held[i];
    balance.owed[i] = (cash_kept * f64::normal_chance(d2) + put.rate * balance.owed[i]) * over_edge;
    balance.held_slope[i] = kept * normal_density(d1) / deviation;
    balance.owed_slope[i] =
        cash_kept * normal_density(d2) / deviation * over_edge - balance.owed[i];
  }
}

INLINE void start_balance(const Put& put, const LagRule& rule, const RulePoints& points,
                          Balance& balance) {
  place_points(put, rule, points);
  gather(rule, points.weight(), balance.mass),
      gather(rule, points.cash_weight(), balance.cash_mass);
}

// The equation to solve is (1 + damping) held = pull + damping owed. Smooth pasting alone is well
// conditioned, except that a strong upward drift leaves the boundary's level almost free. The
// drain is added to both sides, which keeps them positive.
//
// This finds the log of the two sides' ratio at the nodes, and its slopes: in the p of the node
// itself, and in term(0) in the p at each point.
STAGE void linearise(const Put& given, const LagRule& rule, const RulePoints& points,
                     const Shape& shape, Balance& balance, double* misses, double* slopes) {
  const Put put = given;
  const int nodes = shape.count;
  const double *z = shape.nodes, *values = shape.values;
  VECTORISE EACH_ITEM(i, nodes) balance.depth[i] = put.depth_at(z[i], values[i]);
  weigh(put, rule, points, balance);
  double *in_held = balance.held, *over_right = balance.pull;
  VECTORISE EACH_ITEM(i, nodes) {
    const double left = f64::larger(balance.held[i] + balance.drain[i], 1e-280);
    const double right = f64::larger(
        balance.pull[i] + put.damping * balance.owed[i] + (1 + put.damping) * balance.drain[i],
        1e-280);
    misses[i] = f64::log_of((1 + put.damping) * left / right);
    over_right[i] = 1 / right;
    in_held[i] = put.yield > 0 ? 1 / left : (1 + put.damping) / right;
    slopes[i] = balance.held_slope[i] / left - put.damping * balance.owed_slope[i] / right;
  }
  const double *depth = points.shape(), *density = points.term(1), *interest = points.term(2);
  double* in_shape = points.term(0);
  for (int k = 0; k < rule.lags; ++k) VECTORISE EACH_ITEM(i, nodes) {
      const int at = k * nodes + i;
      const double earned = density[at] * interest[at];
      const double in_edge = put.yield * density[at] * in_held[i] -
                             (in_shape[at] + put.damping * earned) * over_right[i];
      slopes[i] += in_edge;
      in_shape[at] = (in_edge - earned * over_right[i]) * depth[at];
    }
  VECTORISE EACH_ITEM(i, nodes) slopes[i] *= -balance.depth[i];
}

// Solves for the steps that cancel the misses, by Gauss-Jordan elimination on [column][row]. A
// node depends mostly on itself and on earlier ones, so no pivots need be chosen.
INLINE void newton_steps(double* jacobian, double* misses, double* steps, int nodes) {
  for (int pivot = 0; pivot < nodes; ++pivot) {
    barrier();
    const double inverse = 1 / jacobian[pivot * nodes + pivot];
    VECTORISE EACH_ITEM(i, nodes) steps[i] = i == pivot ? 0 : jacobian[pivot * nodes + i] * inverse;
    for (int column = pivot + 1; column <= nodes; ++column) {
      double* entries = column < nodes ? jacobian + column * nodes : misses;
      const double entry = entries[pivot];
      // The pivot's own entry is not written while other members read it.
      VECTORISE EACH_ITEM(i, nodes) if (members() == 1 || i != pivot) entries[i] -=
          steps[i] * entry;
    }
  }
  barrier();
  EACH_ITEM(i, nodes) steps[i] = -misses[i] / jacobian[i * nodes + i];
}

// Finds p. At first each node moves alone, as if p were constant, which is safe from any start.
// Then Newton's method moves them together. `basis` and `jacobian` are scratch.
STAGE bool find_boundary(const Put& put, const LagRule& rule, const RulePoints& points,
                         const Shape& shape, Balance& balance, double* basis, double* jacobian) {
  constexpr double kLongestStep = 0.6, kNear = 0.1;
  SHARED double misses[kMostBoundaryNodes], slopes[kMostBoundaryNodes], steps[kMostBoundaryNodes];
  const int nodes = shape.count, count = nodes * rule.lags;
  double *values = shape.values, *in_shape = points.term(0);
  start_balance(put, rule, points, balance);

  EACH_ITEM(i, nodes) values[i] = put.yield > put.rate ? -0.4 : 1.2 - shape.nodes[i];
  for (int round = 0; round < 40; ++round) {
    spread(rule, values, points.shape());
    linearise(put, rule, points, shape, balance, misses, slopes);
    gather(rule, in_shape, steps);
    EACH_ITEM(i, nodes) {
      const double slope = slopes[i] + steps[i], length = fabs(misses[i] / slope);
      const bool trusted = slope < 0 && length < kLongestStep && fabs(misses[i]) < 100;
      values[i] += steps[i] = (misses[i] > 0 ? 1 : -1) * (trusted ? length : kLongestStep);
    }
    if (largest_size(steps, nodes) < kNear) break;
  }

  shape.weights(points.clock(), basis, points.shape(), count);
  // The next step would be about the square of this, which is below what the nodes resolve.
  const double settled = 20. / (nodes * nodes * nodes * nodes);
  for (int round = 0; round < 15; ++round) {
    shape.at(points.clock(), points.shape(), in_shape, count);
    linearise(put, rule, points, shape, balance, misses, slopes);
    for (int j = 0; j < nodes; ++j) {
      double* column = jacobian + j * nodes;
      const double* weights = basis + j * count;
      VECTORISE EACH_ITEM(i, nodes) column[i] = i == j ? slopes[i] : 0;
      for (int at = 0; at < count; at += nodes)
        VECTORISE EACH_ITEM(i, nodes) column[i] += in_shape[at + i] * weights[at + i];
    }
    newton_steps(jacobian, misses, steps, nodes);
    const double longest = largest_size(steps, nodes);
    if (longest != longest) return false;
    EACH_ITEM(i, nodes) values[i] += steps[i] * fmin(1., kLongestStep / 2 / longest);
    barrier();
    if (longest < settled) return true;
  }
  return false;
}
