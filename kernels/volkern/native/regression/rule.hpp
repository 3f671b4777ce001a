// An exercise rule (Longstaff and Schwartz, 2001): on each date, a sum of terms that stands for
// what holding on is worth beyond the reward.
#pragma once
#include "basis.hpp"

struct ExerciseRule {
  Bases bases;
  const float* coefficients;  // [date][term]
  int most_terms;
};

// The rule's sum for each of a team's lanes, from [row][lane] coordinates. It is left in `rows`.
INLINE const float* excess_of_holding(const ExerciseRule& rule, int date, const float* coordinates,
                                      float* rows) {
  const float* coefficients = rule.coefficients + u64(date) * rule.most_terms;
  float* sums = rows + kSpareRow * kTeam;
  expand(
      rule.bases, date, rows, kTeam, [=](int row, int i) { return coordinates[row * kTeam + i]; },
      [=](int term, auto value) {
        const float coefficient = coefficients[term];
        if (term) {
          VECTORISE_SHORT EACH_ITEM(i, kTeam) sums[i] += coefficient * value(i);
        } else {
          VECTORISE_SHORT EACH_ITEM(i, kTeam) sums[i] = coefficient * value(i);
        }
      });
  return sums;
}

// One date of the fit, on the paths in the money. The first row of coordinates is the rewards.
struct RuleDate {
  BasisDesign basis;
  const int* listed;      // the columns of those paths
  float* cash;            // [column]: what the rule pays from the next date on, in today's money
  const double* weights;  // [column], or null
  double* listed_weights;
  const float* coefficients;
  int terms;
  float discount;
};

// The design, with the targets as one more row, and the weights in the same order.
INLINE void design_rule(const RuleDate& given, int team) {
  const BasisDesign& basis = given.basis;
  fill_design(basis, team, [listed = given.listed](int i) { return listed[i]; });
  const int first = team * kTeam, lanes = lesser(kTeam, basis.count - first);
  const int* listed = given.listed + first;
  float* targets = basis.design + u64(given.terms) * basis.design_columns + first;
  VECTORISE EACH_ITEM(i, lanes) targets[i] =
      given.cash[listed[i]] / given.discount - basis.coordinates[listed[i]];
  if (given.weights)
    VECTORISE EACH_ITEM(i, lanes) given.listed_weights[first + i] = given.weights[listed[i]];
}

// Where the fitted rule exercises, the reward takes the place of the later cash flow.
INLINE void exercise_by_rule(const RuleDate& given, int team) {
  SHARED float excess[kTeam];
  const BasisDesign& basis = given.basis;
  const int first = team * kTeam, lanes = lesser(kTeam, basis.count - first);
  VECTORISE EACH_ITEM(i, lanes) excess[i] = 0;
  for (int term = 0; term < given.terms; ++term) {
    const float coefficient = given.coefficients[term];
    const float* values = basis.design + u64(term) * basis.design_columns + first;
    VECTORISE_SHORT EACH_ITEM(i, lanes) excess[i] += coefficient * values[i];
  }
  const int* listed = given.listed + first;
  VECTORISE EACH_ITEM(i, lanes) {
    const float now = given.discount * basis.coordinates[listed[i]], later = given.cash[listed[i]];
    excess[i] = excess[i] <= 0 ? now : later;
  }
  EACH_ITEM(i, lanes) given.cash[listed[i]] = excess[i];
}
