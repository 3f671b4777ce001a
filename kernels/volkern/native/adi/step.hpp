// One step back of Heston's equation, by the modified Craig-Sneyd scheme (in 't Hout and Welfert,
// 2009), which is of second order. Values are in today's money.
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
    Three diffusion, drift;
    int point, start;

    INLINE Pack lower(Pack variance) const { return diffusion.lower * variance + drift.lower; }
    INLINE Pack self(Pack variance) const { return diffusion.self * variance + drift.self; }
    INLINE Pack upper(Pack variance) const { return diffusion.upper * variance + drift.upper; }
  };

  INLINE auto spotwise() const {
    return [points = points, w = weight(), carried = weight() * carry, stride = pitch()](int i) {
      return Spotwise{w * points[i].diffusion, carried * points[i].drift, i, i * stride};
    };
  }

  // Weights on each row's neighbours, for a pack of rows.
  struct Rowwise {
    Pack lower, self, upper;

    INLINE Pack of(const double* x) const {
      return lower * get(x - 1) + self * get(x) + upper * get(x + 1);
    }
  };

  INLINE Rowwise rowwise(int lower, int row, double share) const {
    return {share * by_row(lower, row), share * by_row(lower + 1, row),
            share * by_row(lower + 2, row)};
  }

  // Calls use(point, node, sum) with the operator applied to some values: `share` of its parts
  // along each axis, and `cross_share` of the mixed one.
  template <class Use>
  INLINE void apply(const double* values, int first, int end, double share, double cross_share,
                    Use use) const {
    each_run(first, end, rows, [&](int from, int to, int row) {
      const int stride = pitch();
      const Rowwise generator = rowwise(along.kLower, row, share);
      const Rowwise cross = rowwise(along.kCrossLower, row, cross_share);
      const Pack variance = share * by_row(along.kVariance, row);
      const Pack corner = share * by_row(along.kCorner, row), carried = spread(share * carry);
      const double* x = values + from * stride + row;
      Pack below = get(x - stride), here = get(x);
      Pack slope_below = cross.of(x - stride), slope = cross.of(x);
      for (int i = from; i < to; ++i, x += stride) {
        const AtPoint& at = points[i];
        const Pack above = get(x + stride), slope_above = cross.of(x + stride);
        const Pack spot = variance * at.diffusion.of(below, here, above) +
                          carried * at.drift.of(below, here, above);
        const Pack mixed = at.cross.of(slope_below, slope, slope_above) + corner * x[2];
        use(i, i * stride + row, spot + (generator.of(x) + mixed));
        below = here, here = above, slope_below = slope, slope = slope_above;
      }
    });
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

  // Solves along the variance, in place. Lanes hold neighbouring points, so blocks are transposed
  // on the way up the rows and back on the way down. Points past `end` hold nothing that is read.
  INLINE void solve_rows(double* y, int first, int end) const {
    const double *const scale = factors, *const lower = scale + pitch(),
                        *const upper = lower + pitch();
    const double corner = weight() * along.at(along.kCorner, 0) * scale[0];
    const int stride = pitch();
    constexpr int points = kChains * kPack;
    EACH_ITEM(block, rows > 1 ? (end - first + points - 1) / points : 0) {
      double* const start = y + (first + block * points) * stride;
      const auto place = [=](int chain, int row) {
        return start + (chain * kPack + row % kPack) * stride + row / kPack * kPack;
      };
      Pack packs[kPack], z[kChains]{};
      for (int row = stride - kPack; row >= 0; row -= kPack) {
        UNROLL
        for (int chain = 0; chain < kChains; ++chain) {
          double* const at = start + chain * kPack * stride + row;
          UNROLL
          for (int k = 0; k < kPack; ++k) packs[k] = get(at + k * stride);
          transpose(packs);
          UNROLL
          for (int k = kPack - 1; k >= 0; --k)
            put(at + k * stride, z[chain] = scale[row + k] * packs[k] + upper[row + k] * z[chain]);
        }
      }
      UNROLL
      for (int chain = 0; chain < kChains; ++chain)
        put(place(chain, 0), z[chain] + corner * get(place(chain, 2)));
      for (int row = 0; row < stride; row += kPack) {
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
    double* const change = pivots + end.point * pitch();
    const int start = end.point * pitch();
    const double offer = layer.offers ? discount * layer.offers[end.point] : kNoOffer;
    EACH_ITEM(row, pitch()) {
      const double given = end.amount + (end.source ? end.source[start + row] : 0);
      change[row] = f64::larger(given, offer) - layer.values[start + row];
    }
    barrier();
    each_node(
        0, 1, rows, [](int) { return 0; },
        [&](int, int row) {
          const Pack corner = weight() * by_row(along.kCorner, row) * change[2];
          put(y + start + row,
              get(change + row) - rowwise(along.kLower, row, weight()).of(change + row) - corner);
        });
  }

  // Solves along the spot, with `changes` as the right-hand side, and then along the variance. The
  // first stage leaves its pivots for the second.
  template <bool kIsFirst>
  INLINE void solve(const Layer& layer, double* y) const {
    const int first = layer.low.point + layer.low.is_wall;
    const int last = layer.high.point - layer.high.is_wall, stride = pitch();
    start_from(layer, layer.low, y), start_from(layer, layer.high, y);
    double *const scales = pivots, *const uppers = ratios;
    const double *const right = changes, *const variances = &along.at(along.kVariance, 0);
    along_points(first, last + 1, 1, rows, spotwise(), [=](const Spotwise& at, int row) {
      const Pack variance = get(variances + row), lower = at.lower(variance);
      const int node = at.start + row;
      Pack scale;
      if constexpr (kIsFirst) {
        const Pack filled = at.point > first ? lower * get(uppers + node - stride) : Pack{};
        put(scales + node, scale = 1 / (1 - at.self(variance) - filled));
        put(uppers + node, at.upper(variance) * scale);
      } else {
        scale = get(scales + node);
      }
      put(y + node, (get(right + node) + lower * get(y + node - stride)) * scale);
    });
    along_points(
        last, first - 1, -1, rows, [=](int i) { return i * stride; },
        [=](int start, int row) {
          const int node = start + row;
          put(y + node, get(y + node) + get(uppers + node) * get(y + node + stride));
        });
    solve_rows(y, layer.low.point, layer.high.point + 1);
  }

  // `extrapolates` says whether the step before this one left multipliers to extrapolate from.
  STAGE void step(const Layer& layer, bool extrapolates) const {
    const int first = layer.low.point + layer.low.is_wall;
    const int end = layer.high.point + !layer.high.is_wall;
    double *const u = layer.values, *const earned = layer.multipliers,
                  *const earlier = layer.earlier;
    double *const change = changes, *const predicted = first_stage;
    const double per_dt = 1 / dt, trend = extrapolates ? kTrend : 0;
    const auto offer = [offers = layer.offers, discount = discount](int i) {
      return offers && offers[i] > kNoOffer ? discount * offers[i] : kNoOffer;
    };
    apply(u, first, end, dt, dt, [=, dt = dt](int i, int node, Pack sum) {
      put(change + node, offer(i) > kNoOffer ? sum + dt * get(earned + node) : sum);
    });
    solve<true>(layer, predicted);

    apply(predicted, first, end, (0.5 - kImplicit) * dt, dt / 2,
          [=, dt = dt](int i, int node, Pack sum) {
            if (offer(i) > kNoOffer) {
              const Pack short_by = offer(i) - get(u + node) - get(predicted + node);
              const Pack guess = get(earned + node),
                         better = higher(guess + short_by * per_dt, Pack{});
              put(earned + node, better);
              sum += dt * (better - guess);
            }
            put(change + node, get(change + node) + sum);
          });
    solve<false>(layer, change);

    struct Offered {
      double offer;
      int start;
    };
    const auto offered = [=, stride = pitch()](int i) {
      return Offered{i >= first && i < end ? offer(i) : kNoOffer, i * stride};
    };
    each_node(layer.low.point, layer.high.point + 1, rows, offered,
              [=, dt = dt](Offered at, int row) {
                const int node = at.start + row;
                Pack value = get(u + node) + get(change + node);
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
