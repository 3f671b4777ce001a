// The terms of a basis. Each coordinate has a family of functions, and a term is a product of
// some of those. regression/bases.py chooses them.
#pragma once
#include "frames.hpp"

enum FamilyKind { kChebyshev = 0, kPowersOfScore = 1, kLaguerre = 2, kSplines = 3 };

struct Family {
  Score score;
  int kind, count;
};

// A team works in rows of kTeam floats. These two come first, then each family's functions, and
// then the products.
constexpr int kOnesRow = 0, kSpareRow = 1, kFirstFunctionRow = 2;

// It multiplies two rows. If `term` is negative, the result only serves later products.
struct RowProduct {
  int out, left, right, term;
};

struct BasisOfDate {
  int first_family, end_family, first_product, end_product;
};

struct Bases {
  const BasisOfDate* dates;
  const Family* families;
  const RowProduct* products;
};

// A score drawn into (-1, 1), so that no path far out can swing the fit.
INLINE float drawn_in(float score) { return score / root(4 + score * score); }

INLINE float cube_if_positive(float x) { return larger(x, 0) * x * x; }

// Fills `count` rows from the scores in `x`, which it overwrites.
INLINE void fill_family(int kind, int count, float* x, const float* ones, float* out, int lanes) {
  const auto row = [=](int n) { return n < 0 ? ones : out + n * kTeam; };
  if (kind != kPowersOfScore) VECTORISE EACH_ITEM(i, lanes) x[i] = drawn_in(x[i]);
  for (int n = 0; n < count; ++n) {
    float* to = out + n * kTeam;
    const float *last = row(n - 1), *before = row(n - 2);
    if (kind == kPowersOfScore || (kind == kChebyshev && !n)) {
      VECTORISE EACH_ITEM(i, lanes) to[i] = x[i] * last[i];
    } else if (kind == kChebyshev) {
      VECTORISE EACH_ITEM(i, lanes) to[i] = 2 * x[i] * last[i] - before[i];
    } else if (kind == kSplines) {  // cubic B-splines, on count - 3 equal pieces
      VECTORISE EACH_ITEM(i, lanes) {
        const float offset = (x[i] + 1) * ((count - 3) * .5f) - (n - 1);
        const float gap = larger(offset, -offset);
        to[i] = cube_if_positive(2 - gap) * (1 / 6.f) - cube_if_positive(1 - gap) * (2 / 3.f);
      }
    } else if (!n) {  // exp(-y / 2) L_n(y), for y from 0 to 5, where these differ most
      VECTORISE EACH_ITEM(i, lanes) x[i] = 2.5f + 2.5f * x[i], to[i] = exp_of(-x[i] / 2);
    } else {
      const float share = 1.f / n;
      VECTORISE EACH_ITEM(i, lanes) to[i] =
          ((2 * n - 1 - x[i]) * last[i] - (n - 1) * before[i]) * share;
    }
  }
}

// Calls use(term, value) for each term, where value(i) must be called once for each lane.
// coordinate(row, i) gives a coordinate. Lanes never meet, and the spare row is free for `use`.
template <class Coordinate, class Use>
INLINE void expand(const Bases& bases, int date, float* rows, int lanes, Coordinate coordinate,
                   Use use) {
  const BasisOfDate basis = bases.dates[date];
  float *ones = rows + kOnesRow * kTeam, *scores = rows + kSpareRow * kTeam;
  float* functions = rows + kFirstFunctionRow * kTeam;
  VECTORISE EACH_ITEM(i, lanes) ones[i] = 1;
  for (int next = basis.first_family; next < basis.end_family; ++next) {
    const Family family = bases.families[next];
    VECTORISE EACH_ITEM(i, lanes) scores[i] = scored(family.score, coordinate(family.score.row, i));
    fill_family(family.kind, family.count, scores, ones, functions, lanes);
    functions += family.count * kTeam;
  }
  for (int next = basis.first_product; next < basis.end_product; ++next) {
    const RowProduct product = bases.products[next];
    float* out = rows + product.out * kTeam;
    const float *left = rows + product.left * kTeam, *right = rows + product.right * kTeam;
    const auto value = [=](int i) { return out[i] = left[i] * right[i]; };
    if (product.term >= 0) {
      use(product.term, value);
    } else {
      VECTORISE_SHORT EACH_ITEM(i, lanes) value(i);
    }
  }
}

// The terms on `count` paths, a team for each kTeam of them.
struct BasisDesign {
  Bases bases;
  const float* coordinates;  // [row][column]
  float* design;             // [term][design column]
  float* scratch;            // [resident team][scratch row][lane]
  int date, count, columns, design_columns, scratch_rows, resident_teams;
};

// Path i of the design has its coordinates in column(i).
template <class Column>
INLINE void fill_design(const BasisDesign& given, int team, Column column) {
  const int first = team * kTeam, lanes = lesser(kTeam, given.count - first);
  expand(
      given.bases, given.date,
      given.scratch + u64(team % given.resident_teams) * given.scratch_rows * kTeam, lanes,
      [&](int row, int i) {
        return given.coordinates[u64(row) * given.columns + column(first + i)];
      },
      [&](int term, auto value) {
        float* to = given.design + u64(term) * given.design_columns + first;
        VECTORISE_SHORT EACH_ITEM(i, lanes) to[i] = value(i);
      });
}

INLINE void design_of_all(const BasisDesign& given, int team) {
  fill_design(given, team, [](int i) { return i; });
}
