// Runs code on a tile of paths, and adds what it stores to the samples of those paths.
#pragma once
#include "program.hpp"

struct Payoffs {
  Code code;
  double* spare_registers;  // [team][register][lane]
  const float* tile;        // [plane][time][column]
  const double* weights;    // [column], for a weighted scheme
  double* samples;          // [row][column]
  int times, tile_columns, sample_columns, resident_teams;
};

struct TileMemory {
  static constexpr int kWeights = -1;  // a source besides the planes
  const Payoffs& given;
  int tile_column, sample_column;

  INLINE void load(const Frame& frame, int plane, int time, int out) const {
    if (plane == kWeights)
      return frame.fill(out, [from = given.weights + tile_column](int i) { return from[i]; });
    const float* from =
        given.tile + (u64(plane) * given.times + time) * given.tile_columns + tile_column;
    frame.fill(out, [=](int i) { return double(from[i]); });
  }

  template <class Value>
  INLINE void store(const Frame&, int, int row, Value value) const {
    double* to = given.samples + u64(row) * given.sample_columns + sample_column;
    VECTORISE EACH_ITEM(i, kTeam) to[i] += value(i);
  }
};

INLINE void run_payoffs(const Payoffs& given, int team) {
  const Code& code = given.code;
  REGISTER_FILE(registers, code.registers, given.spare_registers, team % given.resident_teams);
  const TileMemory memory{given, team * kTeam % given.tile_columns,
                          team * kTeam % given.sample_columns};
  interpret(code, 0, code.call_count, registers, kTeam, memory);
}
