// Runs the code that takes a regression's state from one date to the next (a Markov chain, not an
// option chain), a team for each kTeam paths. Besides a tile and its samples, the code reaches
// states, means over successors, and fitted functions of the state.
#pragma once
#include "../payoffs.hpp"
#include "../random/philox.hpp"
#include "ridges.hpp"
#include "rule.hpp"

// What the code can load, store or both. The tile's planes and the samples count up from 0.
constexpr int kStates = -2, kResults = -3, kCarried = -4, kFeatures = -5, kSuccessors = -6,
              kProbes = -7, kExcess = -8, kHold = -9, kSale = -10;

// Successors lie as [state / kScramblings][successor][state % kScramblings], so that each takes
// its Sobol points from its state's scrambling.
struct SuccessorValues {
  const float* values;  // [row][successor]
  int count;            // of each state
};

struct Chain {
  Payoffs payoffs;
  const float* states;  // [row][state column]
  float* results;       // [row][column], where path p has column p % columns
  double* carried;      // [row][column]
  int state_columns, columns;
  int paths_a_state;  // 1, or how many successors of each state the paths are
  SuccessorValues successors, probes;
  // A fitted function reads the features that were last stored, and its index is the date.
  ExerciseRule rule;
  RidgeSums hold, sale;
  float* scratch;  // [resident team][scratch row][lane], with the features first
  int feature_rows, scratch_rows;
};

struct ChainMemory {
  static constexpr int kRun = kGroup<kScramblings>;
  const Chain& given;
  TileMemory tile;
  float* features;
  int first, column;

  INLINE void load(const Frame& frame, int source, int index, int out) const {
    const u64 place = u64(index) * given.columns + column;
    float* const rows = features + given.feature_rows * kTeam;
    const float* from;
    switch (source) {
      case kStates:
        return load_states(given.states + u64(index) * given.state_columns, frame.at(out));
      case kSuccessors:
      case kProbes:
        return load_means(source == kProbes ? given.probes : given.successors, index,
                          frame.at(out));
      case kCarried:
        return frame.fill(out, [values = given.carried + place](int i) { return values[i]; });
      case kResults:
        from = given.results + place;
        break;
      case kExcess:
        from = excess_of_holding(given.rule, index, features, rows);
        break;
      case kHold:
      case kSale:
        from = value_of_holding(source == kSale ? given.sale : given.hold, index, features, rows);
        break;
      default:
        return tile.load(frame, source, index, out);
    }
    frame.fill(out, [=](int i) { return double(from[i]); });
  }

  template <class Value>
  INLINE void store(const Frame& frame, int target, int index, Value value) const {
    const u64 place = u64(index) * given.columns + column;
    if (target == kCarried) {
      double* to = given.carried + place;
      VECTORISE_SHORT EACH_ITEM(i, kTeam) to[i] = value(i);
    } else if (target == kResults || target == kFeatures) {
      float* to = target == kResults ? given.results + place : features + index * kTeam;
      VECTORISE_SHORT EACH_ITEM(i, kTeam) to[i] = value(i);
    } else {
      tile.store(frame, target, index, value);
    }
  }

  INLINE void load_states(const float* row, double* to) const {
    EACH_GROUP(start, kRun, kTeam) {
      const u32 path = first + start, group = path / kScramblings / given.paths_a_state;
      const float* from = row + group * kScramblings + path % kScramblings;
      EACH_LANE(i, kRun) to[start + i] = from[i];
    }
  }

  INLINE void load_means(const SuccessorValues& successors, int row, double* to) const {
    const int count = successors.count;
    EACH_GROUP(start, kRun, kTeam) {
      const int path = column + start, lane = path % kScramblings;
      const float* from =
          successors.values + (u64(row) * given.columns + path - lane) * count + lane;
      double sum[kRun] = {};
      for (int n = 0; n < count; ++n)
        EACH_LANE(i, kRun) sum[i] += from[n * kScramblings + i];
      EACH_LANE(i, kRun) to[start + i] = sum[i] / count;
    }
  }
};

FLAT void run_chain(const Chain& given, int team) {
  const Payoffs& payoffs = given.payoffs;
  const int first = team * kTeam, slot = team % payoffs.resident_teams;
  REGISTER_FILE(registers, payoffs.code.registers, payoffs.spare_registers, slot);
  const TileMemory tile{payoffs, first % payoffs.tile_columns, first % payoffs.sample_columns};
  float* features = given.scratch + u64(slot) * given.scratch_rows * kTeam;
  const ChainMemory memory{given, tile, features, first, first % given.columns};
  interpret(payoffs.code, 0, payoffs.code.call_count, registers, kTeam, memory);
}
