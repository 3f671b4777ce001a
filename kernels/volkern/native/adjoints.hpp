// Adjoints on paths: reversed code on a tile, and then a sweep back through a leverage function.
// Slopes are summed over the paths of each scrambling, in an order that never varies.
#pragma once
#include "leverage.hpp"
#include "payoffs.hpp"

constexpr int kTape = -2, kSums = -3;  // what reversed code reaches, besides a tile's planes

struct PayoffAdjoints {
  Payoffs payoffs;       // which has no samples
  double* tape;          // [team][slot][lane]
  double* sums;          // [team][row][scrambling]
  float* tile_adjoints;  // [plane][time][column]
  int slots, rows;
};

struct AdjointMemory {
  const PayoffAdjoints& given;
  TileMemory tile;
  double *tape, *sums, *lanes;

  INLINE void load(const Frame& frame, int source, int index, int out) const {
    if (source != kTape) return tile.load(frame, source, index, out);
    frame.fill(out, [from = tape + u64(index) * kTeam](int i) { return from[i]; });
  }

  template <class Value>
  INLINE void store(const Frame&, int target, int index, Value value) const {
    if (target >= 0) {
      const u64 row = u64(target) * given.payoffs.times + index;
      float* const to = given.tile_adjoints + row * given.payoffs.tile_columns + tile.tile_column;
      VECTORISE EACH_ITEM(i, kTeam) to[i] += float(value(i));
      return;
    }
    double* const to = target == kTape ? tape + u64(index) * kTeam : lanes;
    VECTORISE EACH_ITEM(i, kTeam) to[i] = value(i);
    if (target == kTape) return;
    barrier();
    VECTORISE EACH_ITEM(i, kScramblings) {
      double sum = 0;
      UNROLL
      for (int lane = 0; lane < kTeam; lane += kScramblings) sum += lanes[lane + i];
      sums[u64(index) * kScramblings + i] += sum;
    }
    barrier();
  }
};

INLINE void run_payoff_adjoints(const PayoffAdjoints& given, int team) {
  const Payoffs& payoffs = given.payoffs;
  const u64 place = team % payoffs.resident_teams;
  REGISTER_FILE(registers, payoffs.code.registers, payoffs.spare_registers, place);
  SHARED double lanes[kTeam];
  const AdjointMemory memory{given,
                             {payoffs, team * kTeam % payoffs.tile_columns, 0},
                             given.tape + place * given.slots * kTeam,
                             given.sums + place * given.rows * kScramblings,
                             lanes};
  interpret(payoffs.code, 0, payoffs.code.call_count, registers, kTeam, memory);
}

// One asset's sweep. It adds to a row of `sums` for each step's shift, then for each step's cash,
// and then for each knot: the slope in the slice's bend there, which is the change in its own
// slope, or at a slice's last knot, in its first value.
struct LeverageAdjoints {
  const float *log_return, *unlevered, *unlevered_integrated;  // [step][column]
  // The adjoints of x, and then if there are four, of the integrated variance, the leverage and the
  // tilt: [plane][step][column]. They are left at zero, for the next paths in these columns.
  float* adjoints;
  const Lever* levers;
  const float* knots;
  double* sums;  // [team][row][scrambling], from this asset's first row
  int planes, steps, columns, rows, resident_teams;
};

// As read_slice, and with the slope at each place.
template <int Lanes>
INLINE void read_sloped(const Knot<float>* knots, int count, const float* places, float* values,
                        float* slopes) {
  constexpr int kPass = 3;
  EACH_LANE(i, Lanes) values[i] = knots[0].value, slopes[i] = 0;
  ROLLED
  for (int first = 0; first < count; first += kPass) {
    KEEP_SCALAR(first);
    const KnotPass<kPass> pass(knots, first, count);
    EACH_LANE(i, Lanes) {
      float intercept = values[i], slope = slopes[i];
      UNROLL
      for (int k = 0; k < kPass; ++k) {
        const bool is_past = places[i] > pass.starts[k];
        intercept = is_past ? pass.intercepts[k] : intercept;
        slope = is_past ? pass.slopes[k] : slope;
      }
      values[i] = intercept, slopes[i] = slope;
    }
  }
  EACH_LANE(i, Lanes) values[i] += slopes[i] * places[i];
}

// Adds up `rows` arrays of a value for each lane, by scrambling.
template <class Value>
INLINE void add_by_scrambling(double* sums, int rows, Value value) {
  float parts[kScramblings] = {};
  for (int first = 0; first < rows * kTeam; first += kScramblings)
    EACH_LANE(i, kScramblings) parts[i] += value(first + i);
  EACH_LANE(i, kScramblings) sums[i] += parts[i];
}

// What a team's paths carry from step to step, and what they leave for it to add up.
struct SweptPaths {
  static constexpr int kReads = 3;  // of the slice in a step: here, and then up and down
  float by_x[kTeam], by_integrated[kTeam], by_kept[kTeam], kept[kTeam], log_kept[kTeam];
  float places[kReads * kTeam], by_read[kReads * kTeam], by_shift[kTeam], by_cash[kTeam];
};

// kLanes of those paths, as they go back through the steps of LaneLeverage. `by_y` is the slope of
// the value in y.
struct LaneSweep {
  const LeverageAdjoints& given;
  SweptPaths& paths;
  int first;
  u64 column;
  float *by_x = paths.by_x + first, *by_integrated = paths.by_integrated + first;
  float *by_kept = paths.by_kept + first, *kept = paths.kept + first;
  float* log_kept = paths.log_kept + first;

  INLINE void start() {
    EACH_LANE(i, kLanes) by_x[i] = by_integrated[i] = by_kept[i] = 0;
    keep_until(given.steps);
  }

  INLINE void back(int step, const Lever lever) {
    take(0, step, by_x), take(1, step, by_integrated);
    if (lever.cash) across_cash(step, lever.cash);
    across_step(step, lever);
  }

  INLINE const float* at(const float* plane, int step) const {
    return plane + u64(step) * given.columns + column;
  }

  INLINE void take(int plane, int step, float* sum) const {
    if (plane >= given.planes) return;
    float* const from = given.adjoints + (u64(plane) * given.steps + step) * given.columns + column;
    EACH_LANE(i, kLanes) sum[i] += from[i], from[i] = 0;
  }

  // What the cash that is paid before a step has left.
  INLINE void keep_until(int end) {
    EACH_LANE(i, kLanes) kept[i] = 1;
    for (int step = 0; step < end; ++step) {
      const float cash = given.levers[step].cash, *x = at(given.log_return, step);
      if (cash)
        EACH_LANE(i, kLanes) kept[i] = larger(kept[i] - cash * exp_of(-x[i]), kLeastKept);
    }
    EACH_LANE(i, kLanes) log_kept[i] = log_of(kept[i]);
  }

  INLINE void across_cash(int step, float cash) {
    const float* const x = at(given.log_return, step);
    EACH_LANE(i, kLanes) {
      by_kept[i] = kept[i] > kLeastKept ? by_kept[i] : 0;
      const float part = by_kept[i] * exp_of(-x[i]);
      paths.by_cash[first + i] = -part, by_x[i] += cash * part;
    }
    keep_until(step);
  }

  INLINE void across_step(int step, const Lever lever) {
    const Knot<float>* const knots = (const Knot<float>*)given.knots + lever.first_knot;
    float shock[kLanes], variance[kLanes], deviation[kLanes], by_leverage[kLanes], by_tilt[kLanes];
    float place[kLanes], here[kLanes], here_slope[kLanes];
    float sides[2 * kLanes], around[2 * kLanes], around_slopes[2 * kLanes];
    const float since = step > 0;  // before the first step all is 0
    const int before = step > 0 ? step - 1 : 0;
    const float *const x = at(given.log_return, before), *const u = at(given.unlevered, step);
    const float* const u0 = at(given.unlevered, before);
    const float* const w = at(given.unlevered_integrated, step);
    const float* const w0 = at(given.unlevered_integrated, before);
    EACH_LANE(i, kLanes) {
      variance[i] = larger(w[i] - since * w0[i], 0),
      deviation[i] = root(variance[i] + kLeastVariance);
      shock[i] = u[i] - since * u0[i] + variance[i] / 2;
      place[i] = since * x[i] + (log_kept[i] + lever.shift), by_leverage[i] = by_tilt[i] = 0;
    }
    take(2, step, by_leverage), take(3, step, by_tilt);
    read_sloped<kLanes>(knots, lever.knots, place, here, here_slope);
    EACH_LANE(i, kLanes) {
      const float reach = here[i] * deviation[i], middle = place[i] - reach * reach / 2;
      sides[i] = middle + reach, sides[kLanes + i] = middle - reach;
    }
    read_sloped<2 * kLanes>(knots, lever.knots, sides, around, around_slopes);
    const float last = knots[lever.knots - 1].place;
    float *const at_lane = paths.places + first, *const by_lane = paths.by_read + first;
    EACH_LANE(i, kLanes) {
      const float up = around[i], down = around[kLanes + i], per_gap = 1 / (4 * deviation[i]);
      const float sum = up + down, slope = (up - down) * per_gap, v = variance[i], z = shock[i];
      const float level = (2 * here[i] * here[i] + up * up + down * down) / 4;
      const float leant = z + 2 * lever.lean, by_bend = by_x[i] * lever.lean;
      const bool is_floored = level + sum * slope * leant <= level / 4;
      const float by_square = (is_floored ? 0 : by_integrated[i]) * v - by_x[i] * v / 2;
      const float by_level = by_square + (is_floored ? by_integrated[i] : 0) * v / 4;
      const float by_mean = by_x[i] * z + by_leverage[i];
      const float by_slope = by_x[i] * (z * z - v) + 4 * v * by_tilt[i] + by_square * sum * leant;
      const float by_sum = by_mean / 4 + by_square * slope * leant - by_bend / 2;
      const float by_up = by_sum + by_slope * per_gap + by_level * up / 2;
      const float by_down = by_sum - by_slope * per_gap + by_level * down / 2;
      const float above = by_up * around_slopes[i], below = by_down * around_slopes[kLanes + i];
      const float by_reach = above - below - (above + below) * here[i] * deviation[i];
      const float by_here = by_mean / 2 + by_bend + by_level * here[i] + by_reach * deviation[i];
      const float by_place = above + below + by_here * here_slope[i];
      by_x[i] += by_place, by_kept[i] += by_place / kept[i], paths.by_shift[first + i] = by_place;
      at_lane[i] = smaller(place[i], last), at_lane[kTeam + i] = smaller(sides[i], last);
      at_lane[2 * kTeam + i] = smaller(sides[kLanes + i], last);
      by_lane[i] = by_here, by_lane[kTeam + i] = by_up, by_lane[2 * kTeam + i] = by_down;
    }
  }
};

// A slice is its first value, plus each bend times the distance past its knot, up to the last.
INLINE void add_up_step(const LeverageAdjoints& given, const SweptPaths& paths, int step,
                        double* sums) {
  const Lever lever = given.levers[step];
  const Knot<float>* const knots = (const Knot<float>*)given.knots + lever.first_knot;
  double* const of_knots = sums + (2 * u64(given.steps) + lever.first_knot) * kScramblings;
  const float *const at = paths.places, *const by = paths.by_read;
  EACH_ITEM(k, lever.knots - 1) {
    const float start = knots[k].place;
    add_by_scrambling(of_knots + k * kScramblings, paths.kReads,
                      [=](int i) { return by[i] * larger(at[i] - start, 0); });
  }
  if (member() != members() - 1) return;
  const auto add = [&](double* to, int rows, const float* values) {
    add_by_scrambling(to, rows, [=](int i) { return values[i]; });
  };
  add(of_knots + (lever.knots - 1) * kScramblings, paths.kReads, by);
  add(sums + u64(step) * kScramblings, 1, paths.by_shift);
  if (lever.cash) add(sums + (u64(given.steps) + step) * kScramblings, 1, paths.by_cash);
}

INLINE void sweep_leverage(const LeverageAdjoints& given, int team) {
  SHARED SweptPaths paths;
  double* const sums = given.sums + u64(team % given.resident_teams) * given.rows * kScramblings;
  const auto lanes = [&](int block) {
    return LaneSweep{given, paths, block * kLanes,
                     u64(team * kTeam % given.columns + block * kLanes)};
  };
  EACH_ITEM(block, kTeam / kLanes) lanes(block).start();
  for (int step = given.steps - 1; step >= 0; --step) {
    EACH_ITEM(block, kTeam / kLanes) lanes(block).back(step, given.levers[step]);
    barrier();
    add_up_step(given, paths, step, sums);
    barrier();
  }
}
