// Stochastic approximation of regression coefficients, with averaging (Hu, 3.2; Kouritzin and
// MacKay, 4). Each path moves the coefficients before the next sees them, so one team takes the
// paths in turn, and shares out the terms.
#pragma once
#include "../math.hpp"
#include "folds.hpp"
#include "vectors.hpp"

constexpr int kMostTerms = 2048;

struct Approximation {
  const float* design;    // [term, and then the targets][column]
  const double* weights;  // [column], or null
  float* squares;         // [column]: the sum of a path's squared terms
  float* coefficients;
  int terms, columns, paths, averaging;
  float gain, power;
};

// A team takes kTeam paths.
INLINE void sum_squared_terms(const Approximation& given, int team) {
  const int first = team * kTeam, lanes = lesser(kTeam, given.paths - first);
  float* squares = given.squares + first;
  VECTORISE EACH_ITEM(i, lanes) squares[i] = 1e-20f;
  for (int term = 0; term < given.terms; ++term) {
    const float* values = given.design + u64(term) * given.columns + first;
    VECTORISE_SHORT EACH_ITEM(i, lanes) squares[i] += values[i] * values[i];
  }
}

// Terms are padded with zeros to a multiple of this.
constexpr int kStrand = kVectorLanes<float> > 8 ? kVectorLanes<float> : 8;

// The sum of a multiple of kStrand numbers, in a short chain of additions.
INLINE float quick_sum(const float* values, int count) {
  constexpr int lanes = kVectorLanes<float>;
  VectorOf<float> strands[kStrand / lanes];
  UNROLL
  for (int v = 0; v < kStrand / lanes; ++v) strands[v] = vector_at(values + v * lanes);
  for (int first = kStrand; first < count; first += kStrand) {
    UNROLL
    for (int v = 0; v < kStrand / lanes; ++v) strands[v] += vector_at(values + first + v * lanes);
  }
  return lane_sum<float>(sum_by_halves<kStrand / lanes>(strands));
}

// The gain is taken relative to the mean square of the basis, so that it has no units.
FLAT void approximate(const Approximation& given, int) {
  // Term j belongs to sharer j % kSharers.
  constexpr int kSharers = 128, kHeldFloats = 3 * kMostTerms, lanes = kVectorLanes<float>;
  SHARED float latest[kMostTerms], average[kMostTerms], held[kHeldFloats];
  SHARED float steps[kTeam], targets[kTeam], partial[2][kSharers];
  const int terms = given.terms, paths = given.paths, width = rounded_up(terms, kStrand);
  const int sharers = lesser(width, kSharers), batch = lesser(kHeldFloats / width, kTeam);
  const auto weight = [=](int path) { return given.weights ? given.weights[path] : 1.; };
  const double mean_square = team_sum(paths, [=](int path) { return given.squares[path]; }) / paths;
  const double gain = given.gain / (mean_square * team_sum(paths, weight) / paths);
  EACH_ITEM(j, width) latest[j] = average[j] = 0;
  EACH_ITEM(n, batch * width) held[n] = 0;
  for (int first = 0; first < paths; first += batch) {
    const int count = lesser(batch, paths - first);
    barrier();
    each_entry(terms, batch, count, [&](int term, int i) {
      held[i * width + term] = given.design[u64(term) * given.columns + first + i];
    });
    VECTORISE EACH_ITEM(i, count) {
      const int path = first + i;
      const float step = float(gain * weight(path)) * exp_of(-given.power * log_of(path + 1.f));
      // A longer step would overshoot this path's own target, and could diverge.
      steps[i] = smaller(step, 1 / given.squares[path]);
      targets[i] = given.design[u64(terms) * given.columns + path];
    }
    barrier();
    for (int path = 0; path < count; ++path) {
      const float* basis = held + path * width;
      float* shares = partial[path & 1];  // the last path's may still be being read
      EACH_GROUP(sharer, lanes, sharers) {
        VectorOf<float> sum = vector_at(basis + sharer) * vector_at(latest + sharer);
        for (int j = sharer + kSharers; j < width; j += kSharers)
          sum += vector_at(basis + j) * vector_at(latest + j);
        put_vector(shares + sharer, sum);
      }
      barrier();
      const float pull = steps[path] * (targets[path] - quick_sum(shares, sharers));
      const float share = 2.f / (first + path + 2);
      EACH_GROUP(sharer, lanes, sharers) {
        for (int j = sharer; j < width; j += kSharers) {
          const auto moved = vector_at(latest + j) + pull * vector_at(basis + j);
          put_vector(latest + j, moved);
          put_vector(average + j,
                     vector_at(average + j) + share * (moved - vector_at(average + j)));
        }
      }
    }
  }
  barrier();
  EACH_ITEM(j, terms) given.coefficients[j] = given.averaging ? average[j] : latest[j];
}
