// A step with early exercise where the variance has one row. Each stage then meets the offers
// exactly, so no multiplier lags behind a boundary that crosses many cells in a step.
#pragma once
#include "step.hpp"

constexpr double kLostBits = 1e-15;  // of an offer that a change was added to reach

// What exercise makes of a value at one point.
//
// Beside the boundary the time value is a parabola. The plain maximum with the offer lowers all of
// it by up to an eighth of gamma times the square of a cell, as the boundary moves between points.
// But sample the parabola itself: at a point s cells outside the boundary, it is s^2 of what it is
// one cell out, and the second difference falls short of the equation by (1 - s)^2 / 2 of what
// exercise earns. A point that meets both leaves no such error.
struct Offer {
  double amount;
  double earned;     // half of what exercise earns in one step, or 0 for the plain maximum
  double next_cell;  // the time value one cell outside the boundary

  // `response` is how far the value moves for each unit that the point earns.
  INLINE Pack taken(Pack held, Pack response) const {
    const Pack gain = held - amount, most = earned * response, plain = higher(held, spread(amount));
    const auto is_beside = (gain > -most) & (gain < next_cell);
    if (!any(is_beside)) return plain;
    const Pack root = roots(higher(next_cell * most + (next_cell - most) * gain, Pack{}));
    const Pack s = (most + gain) / (most + root);
    return is_beside ? amount + next_cell * s * s : plain;
  }
};

struct LoneRow {
  Stepper stepper;
  Layer layer;
  double rate;
  int first = layer.first(), end = layer.last() + 1;

  INLINE Offer offer_at(int i) const {
    const double* const offers = layer.offers;
    if (offers[i] <= kNoOffer) return {kNoOffer};
    const AtPoint& at = stepper.points[i];
    const double amount = stepper.discount * offers[i];
    const double diffusion = -at.diffusion.self * stepper.along.at(AlongRows::kVariance, 0);
    if (i == first || i == end - 1 || diffusion <= 0) return {amount};
    const double below = offers[i - 1], above = offers[i + 1];
    const double slope =
        at.drift.lower * below + at.drift.self * offers[i] + at.drift.upper * above;
    const double earns = rate * amount - stepper.carry * stepper.discount * slope;
    if (earns <= 0 || below <= kNoOffer || above <= kNoOffer) return {amount};
    return {amount, stepper.dt * earns / 2, earns / diffusion};
  }

  // Calls use(node, sum) with the operator applied to some values, over a whole step.
  template <class Use>
  INLINE void apply(const double* values, Use use) const {
    const Pack variance = spread(stepper.along.at(AlongRows::kVariance, 0));
    const int stride = stepper.pitch();
    each_node(first, end, 1, stepper.spotwise(), [=](const auto& at, int row) {
      const double* const x = values + at.start + row;
      const Pack sum = at.lower(variance) * get(x - stride) + at.self(variance) * get(x) +
                       at.upper(variance) * get(x + stride);
      use(at.start + row, (1 / kImplicit) * sum);
    });
  }

  // Brennan and Schwartz's solve (1977). It eliminates in one direction, and exercises on the way
  // back. That is exact from the first exercised point that it meets on, and too low before it.
  template <int kStep>
  STAGE void sweep(double* y) const {
    stepper.start_from(layer, layer.low, y), stepper.start_from(layer, layer.high, y);
    const int from = kStep > 0 ? first : end - 1, to = kStep > 0 ? end - 1 : first;
    const int stride = kStep * stepper.pitch();
    double *const scales = stepper.pivots, *const ratios = stepper.ratios;
    const double *const right = stepper.changes, *const u = layer.values;
    const Pack variance = spread(stepper.along.at(AlongRows::kVariance, 0));
    along_points(from, to + kStep, kStep, 1, stepper.spotwise(), [=](const auto& at, int row) {
      const Pack behind = kStep > 0 ? at.lower(variance) : at.upper(variance);
      const Pack ahead = kStep > 0 ? at.upper(variance) : at.lower(variance);
      const int node = at.start + row;
      const Pack filled = at.point != from ? behind * get(ratios + node - stride) : Pack{};
      const Pack scale = 1 / (1 - at.self(variance) - filled);
      put(scales + node, scale), put(ratios + node, ahead * scale);
      put(y + node, (get(right + node) + behind * get(y + node - stride)) * scale);
    });
    along_points(
        to, from - kStep, -kStep, 1, [](int i) { return i; },
        [=, pitch = stepper.pitch()](int i, int row) {
          const int node = i * pitch + row;
          const Pack held =
              get(u + node) + get(y + node) + get(ratios + node) * get(y + node + stride);
          put(y + node, offer_at(i).taken(held, get(scales + node)) - get(u + node));
        });
  }

  // One sweep does where exercise earns at one end, and is not offered at the other. Otherwise the
  // higher of the sweeps from the two ends is exact (Le Floc'h, 2022).
  INLINE void solve(double* y) const {
    if (layer.offers[first] <= kNoOffer && offer_at(end - 2).earned) return sweep<1>(y);
    if (layer.offers[end - 1] <= kNoOffer && offer_at(first + 1).earned) return sweep<-1>(y);
    double *const up = layer.multipliers, *const down = layer.earlier;
    sweep<1>(up), sweep<-1>(down);
    each_node(
        layer.low.point, layer.high.point + 1, 1, [*this](int i) { return i * stepper.pitch(); },
        [=](int start, int row) {
          put(y + start + row, higher(get(up + start + row), get(down + start + row)));
        });
  }

  // It leaves 1 in `layer.earlier` where exercise earns anything, and 0 elsewhere.
  STAGE void step() const {
    double *const change = stepper.changes, *const predicted = stepper.first_stage;
    apply(layer.values, [=](int node, Pack sum) { put(change + node, sum); });
    solve(predicted);
    apply(predicted, [=](int node, Pack sum) {
      put(change + node, get(change + node) + (0.5 - kImplicit) * sum);
    });
    solve(change);
    each_node(
        layer.low.point, layer.high.point + 1, 1, [](int i) { return i; },
        [=](int i, int row) {
          const Offer offer = i >= first && i < end ? offer_at(i) : Offer{kNoOffer};
          const int node = i * stepper.pitch() + row;
          const Pack value = get(layer.values + node) + get(change + node);
          const double highest = offer.amount + fabs(offer.amount) * kLostBits + offer.next_cell;
          put(layer.values + node, value);
          put(layer.earlier + node, value < highest ? spread(1) : Pack{});
        });
  }
};
