// Whole backward inductions, a team each. methods/conditional_pde/induction.py lays them out.
#pragma once
#include "reading.hpp"
#include "schedule.hpp"
#include "sweep.hpp"
#include "transfer.hpp"

struct GridTrade {
  u64 values, surface, boundary;  // where its results go
  int schedule, member;           // its place among the schedule's constants
  int first_probe, probes;
};

// One model on one grid, one set of nodes and one set of dates.
struct GridRun {
  Points points;
  Rows rows;
  Spectra spectra;
  Transfer transfer;
  Report surface, boundary;
  const Probe* probes;
  const int* sections;  // [date]: the launch that takes it
  const int* periods;   // [date]: which matrices step back from it
  int dates, diffusing;
};

// Trades of one run. The first five fields say where in the memory it keeps things.
struct GridTeam {
  u64 values, spare, rows, work, registers;
  int run, first_trade, end_trade, layers, planes_at_once, pairs_at_once;
};

// A launch takes one section of dates, and leaves the values as spectra for the next. The pool
// holds the matrices that step back from those dates.
struct Inductions {
  const GridTeam* teams;
  const GridRun* runs;
  const GridTrade* trades;
  const Schedule* schedules;
  double *pool, *memory, *results;
  u64 stop;
  int section, registers;
};

struct Induction {
  const Inductions& given;
  const GridTeam& team;
  const GridRun& run;
  double* registers;

  INLINE Sheets sheets(u64 start) const {
    const int stride = run.points.size + Sheets::kSpareCells;
    return {(Cell*)(given.memory + start), planes_of(run.rows), stride};
  }
  INLINE Wave* work() const { return (Wave*)(given.memory + team.work); }
  INLINE Cell* volatilities() const { return (Cell*)(given.memory + team.rows); }
  INLINE Cell* anchors() const { return volatilities() + planes_of(run.rows) + 1; }

  INLINE void list_volatilities() const {
    const int pitch = inner_planes(run.rows) * kWidth, rows = run.rows.outer.count * pitch;
    EACH_ITEM(i, rows + kWidth) {
      ((double*)volatilities())[i] =
          i < rows ? sqrt(run.rows.outer.variances[i / pitch] + run.rows.inner.variances[i % pitch])
                   : 0;
    }
    barrier();
  }

  INLINE void act(const Action& action, const GridTrade& trade, Sheets layers) const {
    const Schedule& schedule = given.schedules[trade.schedule];
    const Sheets spare = sheets(team.spare);
    const Points& points = run.points;
    const Spots spots = spots_of(points, action.scale, action.shift, run.diffusing);
    const auto locate = [&](double growth) { return stencil_at(points, growth); };
    if (action.kind == kSweep) {
      const Surroundings around{layers, spare, volatilities(), anchors()};
      sweep(code_of(schedule, trade.member), action.index, registers, spots, around);
    } else if (action.kind == kSlide) {
      for (int layer = 0; layer < schedule.layers; ++layer)
        slide(points, layers.from(layer), spare, action.shift);
    } else if (action.kind == kResample) {
      for (int layer = 0; layer < schedule.layers; ++layer)
        resample(spots, locate, layers.from(layer), spare, action.factor);
    } else if (action.kind == kAnchor) {
      anchor(locate, layers, volatilities(), action.scale, action.shift, anchors());
    } else if (action.kind == kBoundary) {
      Edge* const edges = (Edge*)(given.results + trade.boundary);
      read_boundary(points, run.rows, layers, spare, run.boundary, (int*)work(),
                    edges + u64(action.index) * 2 * run.boundary.states);
    } else {
      const u64 before = u64(action.index) * run.surface.states * run.surface.spot_count;
      read_surface(points, run.rows, layers, run.surface, action.scale,
                   given.results + trade.surface + before);
    }
  }

  // From the spectra just after a date to those just before it, while the trade is in cache.
  INLINE void pass_date(int date, const GridTrade& trade, Sheets layers) const {
    const Schedule& schedule = given.schedules[trade.schedule];
    const Batch batch{team.planes_at_once, work()};
    const int passed = run.dates - 1 - date;
    if (!passed) {
      each_pack(schedule.layers * (layers.planes + 1) * layers.stride,
                [=](int cell, int part) { layers.cells[cell][part] = Pack{}; });
      barrier();
    }
    for (int layer = 0; passed && layer < schedule.layers; ++layer)
      from_spectra(run.points, run.spectra, layers.from(layer), batch);
    for (int next = schedule.starts[passed]; next < schedule.starts[passed + 1]; ++next)
      act(schedule.actions[next], trade, layers);
    for (int layer = 0; date && layer < schedule.layers; ++layer)
      to_spectra(run.points, run.spectra, layers.from(layer), batch);
    if (!date)
      read_probes(run.points, run.rows, layers, schedule.layers, run.probes + trade.first_probe,
                  trade.probes, given.results + trade.values);
  }

  INLINE void step_back(int date) const {
    const Period outer{run.transfer.outer, given.pool, run.periods[date]};
    const Period inner{run.transfer.inner, given.pool, run.periods[date]};
    move_spectra(run.spectra, outer, inner, inner_planes(run.rows), sheets(team.values),
                 team.layers, team.pairs_at_once, work());
  }
};

INLINE void run_inductions(const Inductions& given, int index) {
  const GridTeam& team = given.teams[index];
  const GridRun& run = given.runs[team.run];
  REGISTER_FILE(registers, given.registers, given.memory + team.registers, 0);
  const Induction induction{given, team, run, registers};
  induction.list_volatilities();
  for (int date = run.dates - 1; date >= 0 && run.sections[date] <= given.section; --date) {
    if (run.sections[date] < given.section) continue;
    if (told_to_stop(given.stop)) return;
    Sheets layers = induction.sheets(team.values);
    for (int trade = team.first_trade; trade < team.end_trade; ++trade) {
      induction.pass_date(date, given.trades[trade], layers);
      layers = layers.from(given.schedules[given.trades[trade].schedule].layers);
    }
    if (date) induction.step_back(date);
  }
}
