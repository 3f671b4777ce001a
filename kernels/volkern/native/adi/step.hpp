// One step back of Heston's equation, by the modified Craig-Sneyd scheme (in 't Hout and Welfert,
// 2009), which is of second order. Values are in today's money.
//
// The operator A along the spot is never applied, only solved for: with w the implicit weight,
// (1 - wA)^-1 wA u = (1 - wA)^-1 u - u. The second stage likewise reads the operator along the
// variance off the first stage's solve.
//
// Early exercise follows Ikonen and Toivanen (2004). Their splitting is of first order, so its
// multiplier is extrapolated to the step, and corrected after the first stage.
#pragma once
#include "lanes.hpp"
#include "mesh.hpp"

constexpr double kImplicit = 1. / 3;  // the scheme's theta
// The share of a multiplier's last change that is expected again. With all of it, stiff modes never
// die, and a tiny bump grows until it spoils a Greek.
constexpr double kTrend = 0.5;
constexpr double kNoOffer = -1e300;

// An end of the points that a layer is solved on. At a wall, the value is given.
struct End {
  int point;
  bool is_wall;
  const double* source;  // the layer whose new value it takes, if any
  double amount;         // what is paid there, besides
};

struct Layer {
  double* values;
  double *multipliers, *earlier;  // what exercise earns: as guessed for this step, and in the last
  const double* offers;           // [point], in the money of the day. Null where there are none
  End low, high;

  // The points that are solved for.
  INLINE int first() const { return low.point + low.is_wall; }
  INLINE int last() const { return high.point - high.is_wall; }

  // What one of those is offered, in today's money.
  INLINE double offer(int i, double discount) const {
    const bool has_one = offers && i >= first() && i <= last() && offers[i] > kNoOffer;
    return has_one ? discount * offers[i] : kNoOffer;
  }
};

struct Stepper {
  const AtPoint* points;
  AlongRows along;
  double *changes, *first_stage, *pivots, *ratios;  // as large as a layer
  double* factors;                                  // [3][padded row]
  int rows;
  double dt, carry, discount;  // the discount factor is that at the end that it steps back to

  INLINE int pitch() const { return along.pitch; }
  INLINE double weight() const { return kImplicit * dt; }
  INLINE Pack by_row(int kind, int row) const { return get(&along.at(kind, row)); }

  // The carry with which the scheme grows the spot exactly as the true carry does.
  INLINE static double matched_carry(double carry, double dt) {
    const double wanted = expm1(carry * dt);
    double z = carry * dt;
    for (int pass = 0; pass < 3; ++pass) {
      const double y = z / (1 - kImplicit * z);
      z -= (y + (0.5 - kImplicit) * y * y - wanted) / (1 + wanted);
    }
    return z / dt;
  }

  // A point's part of the implicit operator along the spot.
  struct Spotwise {
    Three diffusion, drift, cross;
    int point, start;

    INLINE Pack lower(Pack variance) const { return diffusion.lower * variance + drift.lower; }
    INLINE Pack self(Pack variance) const { return diffusion.self * variance + drift.self; }
    INLINE Pack upper(Pack variance) const { return diffusion.upper * variance + drift.upper; }
  };

  INLINE auto spotwise() const {
    return [points = points, w = weight(), carried = weight() * carry, stride = pitch()](int i) {
      return Spotwise{w * points[i].diffusion, carried * points[i].drift, points[i].cross, i,
                      i * stride};
    };
  }

  // The mixed derivative's term, at a pack of some values.
  INLINE Pack mixed(Three cross, const double* x, int row) const {
    const auto slope = [=, stride = pitch()](const double* at) {
      return cross.of(get(at - stride), get(at), get(at + stride));
    };
    return by_row(along.kCrossLower, row) * slope(x - 1) +
           by_row(along.kCrossSelf, row) * slope(x) + by_row(along.kCrossUpper, row) * slope(x + 1);
  }

  // The terms along the variance, at a pack of some values.
  INLINE Pack generated(const double* x, int row) const {
    const Pack sum = by_row(along.kLower, row) * get(x - 1) + by_row(along.kSelf, row) * get(x) +
                     by_row(along.kUpper, row) * get(x + 1);
    return row ? sum : sum + by_row(along.kCorner, 0) * x[2];
  }

  // Eliminates from the top row down, so that the corner fills nothing in.
  INLINE void factor_rows() const {
    double *const scale = factors, *const lower = scale + pitch(), *const upper = lower + pitch();
    const double w = weight();
    for (int row = pitch() - 1; !member() && rows > 1 && row >= 0; --row) {
      double up = w * along.at(along.kUpper, row);
      if (!row) up += w * along.at(along.kCorner, 0) * lower[2];
      const double filled = row < pitch() - 1 ? up * lower[row + 1] : 0;
      scale[row] = 1 / (1 - w * along.at(along.kSelf, row) - filled);
      lower[row] = w * along.at(along.kLower, row) * scale[row], upper[row] = up * scale[row];
    }
    barrier();
  }

  // Solves along the variance, for `right` into `y`, which may be the same. Lanes hold neighbouring
  // points, so blocks are transposed on the way up the rows and back on the way down. Points past
  // the layer's ends hold nothing that is read.
  INLINE void solve_rows(const Layer& layer, const double* right, double* y) const {
    const int first = layer.low.point, end = layer.high.point + 1;
    const double *const scale = factors, *const lower = scale + pitch(),
                        *const upper = lower + pitch();
    const double corner = weight() * along.at(along.kCorner, 0) * scale[0];
    const int stride = pitch(), filled = cells_for(rows) * kWidth;
    constexpr int points = kChains * kPack;
    EACH_ITEM(block, rows > 1 ? (end - first + points - 1) / points : 0) {
      double* const start = y + (first + block * points) * stride;
      const auto place = [=](int chain, int row) {
        return start + (chain * kPack + row % kPack) * stride + row / kPack * kPack;
      };
      Pack packs[kPack], z[kChains]{};
      for (int row = filled - kPack; row >= 0; row -= kPack) {
        UNROLL
        for (int chain = 0; chain < kChains; ++chain) {
          double* const at = start + chain * kPack * stride + row;
          UNROLL
          for (int k = 0; k < kPack; ++k) packs[k] = get(right + (at - y) + k * stride);
          transpose(packs);
          UNROLL
          for (int k = kPack - 1; k >= 0; --k)
            put(at + k * stride, z[chain] = scale[row + k] * packs[k] + upper[row + k] * z[chain]);
        }
      }
      UNROLL
      for (int chain = 0; chain < kChains; ++chain)
        put(place(chain, 0), z[chain] + corner * get(place(chain, 2)));
      for (int row = 0; row < filled; row += kPack) {
        UNROLL
        for (int chain = 0; chain < kChains; ++chain) {
          double* const at = start + chain * kPack * stride + row;
          UNROLL
          for (int k = 0; k < kPack; ++k)
            packs[k] = z[chain] = get(at + k * stride) + lower[row + k] * z[chain];
          transpose(packs);
          UNROLL
          for (int k = 0; k < kPack; ++k) put(at + k * stride, packs[k]);
        }
      }
    }
    barrier();
  }

  // What a wall adds to a stage before the solve along the variance, which then leaves there just
  // the change that the wall asks for. The neighbour beyond any other end has no weight.
  INLINE void start_from(const Layer& layer, const End& end, double* y) const {
    if (!end.is_wall) return;
    const int start = end.point * pitch();
    double* const change = pivots + start;
    const double offer = layer.offers ? discount * layer.offers[end.point] : kNoOffer;
    EACH_ITEM(row, pitch()) {
      const double given = end.amount + (end.source ? end.source[start + row] : 0);
      change[row] = f64::larger(given, offer) - layer.values[start + row];
      ratios[start + row] = 0;
    }
    barrier();
    each_node(
        0, 1, rows, [](int) { return 0; },
        [&](int, int row) {
          put(y + start + row, get(change + row) - weight() * generated(change + row, row));
        });
  }

  // Calls body(node) for each row of a layer's walls.
  template <class Body>
  INLINE void at_walls(const Layer& layer, Body body) const {
    if (layer.low.is_wall) EACH_ITEM(row, pitch()) body(layer.low.point * pitch() + row);
    if (layer.high.is_wall) EACH_ITEM(row, pitch()) body(layer.high.point * pitch() + row);
    barrier();
  }

  // Ends a solve along the spot, whose elimination left `y`. Then changes = y + more(node).
  template <class More>
  INLINE void substitute_back(const Layer& layer, double* y, More more) const {
    along_points(
        layer.last(), layer.first() - 1, -1, rows, [*this](int i) { return i * pitch(); },
        [=, *this](int start, int row) {
          const int node = start + row;
          const Pack solved = get(y + node) + get(ratios + node) * get(y + node + pitch());
          put(y + node, solved), put(changes + node, solved + more(node));
        });
  }

  // The first stage, which is Douglas's. It leaves its solve along the spot in `changes`, and its
  // pivots for the second.
  INLINE void predict(const Layer& layer) const {
    const double *const u = layer.values, *const earned = layer.multipliers;
    double* const y = first_stage;
    start_from(layer, layer.low, changes), start_from(layer, layer.high, changes);
    at_walls(layer, [=, *this](int node) { y[node] = changes[node] + u[node] / kImplicit; });
    along_points(layer.first(), layer.last() + 1, 1, rows, spotwise(),
                 [=, *this](const Spotwise& at, int row) {
                   const int node = at.start + row, before = node - pitch();
                   const Pack variance = by_row(along.kVariance, row), lower = at.lower(variance);
                   const Pack scale = 1 / (1 - at.self(variance) - lower * get(ratios + before));
                   const Pack terms = mixed(at.cross, u + node, row) + generated(u + node, row);
                   const Pack right =
                       dt * (terms + get(earned + node)) + (1 / kImplicit) * get(u + node);
                   put(y + node, (right + lower * get(y + before)) * scale);
                   put(pivots + node, scale), put(ratios + node, at.upper(variance) * scale);
                 });
    substitute_back(layer, y, [=](int node) { return (-1 / kImplicit) * get(u + node); });
    solve_rows(layer, changes, first_stage);
  }

  // The second stage, which leaves the step's whole change in `changes`. Its solve along the spot
  // takes the place of each pivot that it has used.
  INLINE void correct(const Layer& layer) const {
    constexpr double share = 0.5 / kImplicit - 1;
    const double *const u = layer.values, *const predicted = rows > 1 ? first_stage : changes;
    double *const y = pivots, *const earned = layer.multipliers;
    const double per_dt = 1 / dt;
    at_walls(layer, [=](int node) { y[node] = share * predicted[node]; });
    struct Point {
      Spotwise at;
      double offer;
    };
    const auto of = [=, *this](int i) { return Point{spotwise()(i), layer.offer(i, discount)}; };
    along_points(layer.first(), layer.last() + 1, 1, rows, of, [=, *this](Point point, int row) {
      const int node = point.at.start + row;
      const Pack change = get(predicted + node);
      Pack right = dt / 2 * mixed(point.at.cross, predicted + node, row) +
                   share * (2 * change - get(changes + node));
      if (point.offer > kNoOffer) {
        const Pack guess = get(earned + node), short_by = point.offer - get(u + node) - change;
        const Pack better = higher(guess + short_by * per_dt, Pack{});
        put(earned + node, better);
        right += dt * (better - guess);
      }
      const Pack lower = point.at.lower(by_row(along.kVariance, row));
      put(y + node, (right + lower * get(y + node - pitch())) * get(pivots + node));
    });
    substitute_back(layer, y, [=, *this](int node) {
      return get(changes + node) - share * get(predicted + node);
    });
    solve_rows(layer, changes, changes);
  }

  // `extrapolates` says whether the step before this one left multipliers to extrapolate from.
  STAGE void step(const Layer& layer, bool extrapolates) const {
    predict(layer), correct(layer);
    double *const u = layer.values, *const earned = layer.multipliers,
                  *const earlier = layer.earlier;
    const double per_dt = 1 / dt, trend = extrapolates ? kTrend : 0;
    struct Offered {
      double offer;
      int start;
    };
    const auto offered = [=, *this](int i) {
      return Offered{layer.offer(i, discount), i * pitch()};
    };
    each_node(layer.low.point, layer.high.point + 1, rows, offered,
              [=, *this](Offered at, int row) {
                const int node = at.start + row;
                Pack value = get(u + node) + get(changes + node);
                if (at.offer > kNoOffer) {
                  const Pack held = value - dt * get(earned + node);
                  value = higher(held, spread(at.offer));
                  const Pack now = (value - held) * per_dt;
                  put(earned + node, higher(now + trend * (now - get(earlier + node)), Pack{}));
                  put(earlier + node, now);
                }
                put(u + node, value);
              });
  }
};
