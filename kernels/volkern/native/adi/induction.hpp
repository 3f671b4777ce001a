// Whole backward inductions by finite differences. A team takes one trade at one level of fineness.
// methods/finite_difference/induction.py lays them out.
#pragma once
#include "../grid/schedule.hpp"
#include "../grid/sweep.hpp"
#include "lone_row.hpp"
#include "reading.hpp"

constexpr int kLevels = 3;  // of fineness, whose values are extrapolated
constexpr int kHalo = 12;   // the points around an array that loops may touch
constexpr int kFar = 0, kWall = 1, kRenews = 2;

// What bounds a layer on one side. At a wall it is worth the layer `source`, if that is not
// negative, and two amounts: one paid at once, and one in today's money.
struct Bound {
  double at_once, later;
  int kind, source, points[kLevels];
};

// A trade's layers are listed with sources first.
struct AdiLayer {
  Bound low, high;
  int layer, offers;  // where in the table its offers start, or -1
};

// The time between two dates. Steps are short where the payoff has just left a kink or a jump, and
// again before the next, or today: the share of that time is graded(u). The period takes u from
// `start` to `end`.
struct AdiPeriod {
  double length, start, end, carry, rate, discount;  // the discount factor is that at its later end
  double lead, focus;  // by how much its first and its last steps in u are shorter than even ones
  int steps;           // for a multiple of 1
  int splits;          // how many more steps its last one is cut into
};

INLINE double graded(double u) { return u * u * (3 - 2 * u); }

// The share of a period's u that some share of its steps takes, counted from one end. Over about
// half of the period they shrink toward that end, by the factor `by`.
INLINE double shrunk(double steps, double by) {
  return steps * (2 * steps + 1 / by) / (2 * steps + 1) * 3 / (2 + 1 / by);
}

// The slice of a leverage function that holds in a period.
struct AdiSlice {
  double first_knot, knots;
  double centre;  // the x of a log moneyness of 0, at the period's later end
};

// `x`, `variances`, `bumps` and `states` say where in the table those start. The points, rows and
// offers of a level follow those of the level before.
struct AdiTrade {
  Heston model;
  u64 results, result_doubles;  // of its first level, and of each
  int leverage;                 // where its periods' slices start, before their knots, or -1
  int x, variances, points[kLevels], rows[kLevels];
  int bumps, bump_count, states, state_count;
  int first_period, periods, first_layer, schedule, member, spare_layers, reported;
};

struct AdiInductions {
  const AdiTrade* trades;
  const AdiLayer* layers;
  const AdiPeriod* periods;
  const Schedule* schedules;
  const double* table;
  double *memory, *results;
  u64 team_doubles;  // how far apart the teams' memories lie. Teams that run in turn share one
  u64 stop;
  int surface_states, surface_count, surface_times, registers;
  int multiples[kLevels];  // of each period's steps
};

// Hands out a team's memory, in whole cells. induction.py counts the same parts.
struct Carver {
  double* next;

  INLINE double* take(int doubles) {
    double* const start = next;
    next += padded(doubles);
    return start;
  }
};

struct AdiInduction {
  const AdiInductions& given;
  const AdiTrade& trade;
  const Schedule& schedule;
  int level, size, rows, pitch;
  double *x, *growth, *per_cell, *offers, *arrays, *results;
  Cell *volatilities, *anchors;
  AtPoint *at_points, *levered;
  Sheets sheets;
  Stepper stepper;

  INLINE int array_doubles() const { return (size + kHalo) * pitch; }
  INLINE double* array(int place) const {
    return arrays + u64(place) * array_doubles() + 2 * pitch;
  }
  INLINE double* values(int layer) const { return array(4 + 3 * layer); }
  INLINE const AdiLayer& listed(int place) const { return given.layers[trade.first_layer + place]; }
  INLINE Sheets spare() const { return sheets.from(schedule.layers); }

  INLINE AdiInduction(const AdiInductions& given, const AdiTrade& trade, int level, Carver& memory)
      : given(given), trade(trade), schedule(given.schedules[trade.schedule]), level(level) {
    const int layers = schedule.layers;
    size = trade.points[level], rows = trade.rows[level], pitch = padded(rows);
    results = given.results + trade.results + level * trade.result_doubles;
    x = memory.take(size), growth = memory.take(size), per_cell = memory.take(size);
    offers = memory.take(layers * size), at_points = (AtPoint*)memory.take(9 * size);
    levered = trade.leverage < 0 ? at_points : (AtPoint*)memory.take(9 * size);
    volatilities = (Cell*)memory.take(pitch + kMostWidth);
    anchors = (Cell*)memory.take(pitch + kMostWidth);
    const AlongRows along{memory.take(AlongRows::kKinds * pitch), pitch};
    double* const factors = memory.take(3 * pitch);
    arrays = memory.take((4 + 3 * layers) * array_doubles());
    sheets = {(Cell*)memory.take((layers + trade.spare_layers) * (pitch + kMostWidth) * size),
              cells_for(rows), size};
    stepper = {levered, along, array(0), array(1), array(2), array(3), factors, rows};
  }

  INLINE int point_of(const Bound& bound, int far) const {
    return bound.kind == kFar ? far : bound.points[level];
  }

  INLINE void lay_out(const double* end) const {
    EACH_ITEM(i, int(end - x)) x[i] = 0;
    barrier();
    int first_point = 0, first_row = 0;
    for (int before = 0; before < level; ++before)
      first_point += trade.points[before], first_row += trade.rows[before];
    const double* const listed_x = given.table + trade.x + first_point;
    EACH_ITEM(i, size) {
      const int below = i - (i > 0), above = i + (i < size - 1);
      x[i] = listed_x[i], growth[i] = exp(x[i]);
      per_cell[i] = (above - below) / (listed_x[above] - listed_x[below]);
      for (int place = 0; place < schedule.layers; ++place)
        if (listed(place).offers >= 0)
          offers[place * size + i] = given.table[listed(place).offers + first_point + i];
    }
    EACH_ITEM(row, rows) {
      const double variance = given.table[trade.variances + first_row + row];
      stepper.along.at(AlongRows::kVariance, row) = variance;
      ((double*)volatilities)[row] = sqrt(variance);
    }
    barrier();
    EACH_ITEM(row, pitch) stepper.along.fill(trade.model, rows, row);
    EACH_ITEM(i, size) {
      const bool renews = (!i && listed(0).low.kind == kRenews) ||
                          (i == size - 1 && listed(0).high.kind == kRenews);
      at_points[i] = at_point(growth, size, i, renews);
    }
    barrier();
  }

  // `is_fresh` says that no dividend has moved the values since the last step.
  INLINE Solved solved(int place, bool is_fresh = false) const {
    const AdiLayer& layer = listed(place);
    const double* const earned =
        is_fresh && layer.offers >= 0 ? values(layer.layer) + 2 * array_doubles() : nullptr;
    return {sheets.from(layer.layer),
            growth,
            &stepper.along.at(AlongRows::kVariance, 0),
            point_of(layer.low, 0),
            point_of(layer.high, size - 1),
            rows,
            earned};
  }

  // Dates act on sheets, and steps on arrays.
  template <bool kToSheets>
  INLINE void copy() const {
    each_pack(schedule.layers, sheets.planes, size, [*this](int layer, int plane, int i, int part) {
      double* const node = values(layer) + i * pitch + plane * kWidth + part;
      Pack& cell = sheets.plane(layer, plane)[i][part];
      kToSheets ? void(cell = get(node)) : put(node, cell);
    });
    barrier();
  }

  INLINE void move(const Solved from, Sheets layer, const Spots& spots, double factor) const {
    const Sheets room{spare().cells, layer.planes, size};
    resample(spots, [=](double spot) { return from.stencil_at(spot); }, layer, room, factor);
  }

  INLINE void act(const Action& action, bool is_fresh, double* registers) const {
    const Spots spots{x, growth, per_cell, size, action.scale, action.shift, true};
    const Solved only = solved(0, is_fresh);
    double* const surface = results + schedule.layers * trade.bump_count * trade.state_count;
    if (action.kind == kSweep) {
      const Surroundings around{sheets, spare(), volatilities, anchors};
      sweep(code_of(schedule, trade.member), action.index, registers, spots, around);
    } else if (action.kind == kResample) {
      for (int place = 0; place < schedule.layers; ++place)
        move(solved(place), solved(place).layer, spots, action.factor);
    } else if (action.kind == kAnchor) {
      const auto locate = [=](double spot) { return only.stencil_at(spot); };
      anchor(locate, sheets, volatilities, action.scale, action.shift, anchors);
    } else if (action.kind == kBoundary) {
      RegionEnd* const ends = (RegionEnd*)(surface + given.surface_times * given.surface_count);
      read_regions(only, spare(), ends + action.index * 2 * trade.rows[kLevels - 1]);
    } else {
      const State* const states = (const State*)(given.table + given.surface_states);
      EACH_ITEM(i, given.surface_count) {
        const double spot = states[i].growth * action.scale, variance = states[i].variance;
        surface[action.index * given.surface_count + i] =
            only.between(spot, spot, variance, variance);
      }
      barrier();
    }
  }

  INLINE void pass_date(int passed, double* registers) const {
    const int first_action = schedule.starts[passed], end = schedule.starts[passed + 1];
    bool is_fresh = true;
    if (first_action < end || passed == trade.periods) copy<true>();
    for (int next = first_action; next < end; ++next) {
      act(schedule.actions[next], is_fresh, registers);
      is_fresh &= schedule.actions[next].kind != kResample;
    }
    if (first_action < end) copy<false>();
  }

  INLINE End end_of(const Bound& bound, int far, double discount) const {
    const double* const source = bound.source < 0 ? nullptr : values(bound.source);
    return {point_of(bound, far), bound.kind == kWall, source,
            bound.at_once * discount + bound.later};
  }

  // Sets the equation for a moment at which the forward lies `behind` in x from the period's end.
  STAGE void lever(int period, double behind) const {
    const AdiSlice* const slices = (const AdiSlice*)(given.table + trade.leverage);
    const AdiSlice slice = slices[period];
    const auto* const knots = (const Knot<double>*)(slices + trade.periods) + int(slice.first_knot);
    EACH_ITEM(i, size) {
      const double place = x[i] - (slice.centre - behind);
      const double square = square_under_hat(knots, int(slice.knots), place, 1 / per_cell[i]);
      const AtPoint plain = at_points[i];
      levered[i] = {square * plain.diffusion, plain.drift, sqrt(square) * plain.cross};
    }
    barrier();
  }

  INLINE void pass_period(int index, u64 stop) const {
    const AdiPeriod period = given.periods[trade.first_period + index];
    const int steps = period.steps * given.multiples[level];
    const double start = graded(period.start), scale = period.length / (graded(period.end) - start);
    for (int layer = 0; !period.start && layer < schedule.layers; ++layer) {
      double* const multipliers = values(layer) + array_doubles();
      EACH_ITEM(i, size * pitch) multipliers[i] = 0;
    }
    Stepper now = stepper;
    double back = 0;
    for (int step = 1; step <= steps + period.splits && (step % 64 || !told_to_stop(stop));
         ++step) {
      const double taken =
          step < steps ? step : steps - 1 + (step - steps + 1.) / (period.splits + 1);
      const double left = shrunk(1 - shrunk(taken / steps, period.lead), period.focus);
      const double u = period.end - (period.end - period.start) * left;
      now.dt = scale * (graded(u) - start) - back, back += now.dt;
      now.carry = Stepper::matched_carry(period.carry, now.dt);
      now.discount = period.discount * exp(period.rate * back);
      now.factor_rows();
      if (trade.leverage >= 0) lever(index, period.carry * (back - now.dt / 2));
      for (int place = 0; place < schedule.layers; ++place) {
        const AdiLayer& of = listed(place);
        double* const own = values(of.layer);
        const Layer layer{own,
                          own + array_doubles(),
                          own + 2 * array_doubles(),
                          of.offers < 0 ? nullptr : offers + place * size,
                          end_of(of.low, 0, now.discount),
                          end_of(of.high, size - 1, now.discount)};
        if (rows == 1 && layer.offers)
          LoneRow{now, layer, period.rate}.step();
        else
          now.step(layer, period.start || step > 1);
      }
    }
    if (!trade.reported) return;
    const Spots carried{x, growth, per_cell, size, exp(period.carry * period.length), 0, false};
    move(solved(0), {sheets.still(0), 0, size}, carried, 1);
  }
};

INLINE void run_adi(const AdiInductions& given, int index) {
  const AdiTrade& trade = given.trades[index / kLevels];
  Carver memory{given.memory + index * given.team_doubles};
  double* const spare_registers = memory.take(given.registers * kTeam);
  REGISTER_FILE(registers, given.registers, spare_registers, 0);
  const AdiInduction induction(given, trade, index % kLevels, memory);
  induction.lay_out(memory.next);
  for (int passed = 0; passed <= trade.periods; ++passed) {
    if (told_to_stop(given.stop)) return;
    induction.pass_date(passed, registers);
    if (passed < trade.periods) induction.pass_period(trade.periods - 1 - passed, given.stop);
  }
  const State* const bumps = (const State*)(given.table + trade.bumps);
  const State* const states = (const State*)(given.table + trade.states);
  for (int place = 0; place < induction.schedule.layers; ++place) {
    const int before = induction.listed(place).layer * trade.bump_count * trade.state_count;
    read_states(induction.solved(place, true), bumps, trade.bump_count, states, trade.state_count,
                induction.results + before);
  }
}
