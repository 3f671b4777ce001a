// Takes a layer's rows to their spectra in place, and back. What is not periodic comes off first.
#pragma once
#include "fft.hpp"
#include "sheet.hpp"

// Frequency 0 is taken at 1 / this, so that its matrix's imaginary part holds its derivative.
constexpr double kPerNearZero = 1e30;

// Even and odd points go into a transform of half the size, as its real and imaginary parts.
struct Spectra {
  Fft fft;
  const Complex* turns;  // [frequency]: exp(-2 pi i frequency / size)
  int growing;           // whether a value may grow with the spot without limit
};

// How many planes a team transforms between two barriers, and its memory for a chirp.
struct Batch {
  int planes;
  Wave* work;

  INLINE Signals from(Sheets layer, int first) const {
    return {(Wave*)layer.plane(0, first), fewer(planes, layer.planes - first), layer.stride / 2};
  }
};

// A line in the spot is a martingale, and taking this many units off leaves a bounded rest.
INLINE double units_held(const Points& points, const Spectra& spectra, const Cell* still) {
  const int last = points.size - 1, edge = points.core_end;
  const double rise = still[last].row(0) - still[edge].row(0);
  return spectra.growing ? rise / (points.growth[last] - points.growth[edge]) : 0;
}

// A plane's points, and what its two spare cells hold.
struct Plane {
  Cell* values;
  Pack ramp, constant;
};

template <class Body>
INLINE void each_point(Signals z, int size, Body body) {
  const auto plane = [=](int signal, int part) {
    Cell* const values = &z[signal]->re;
    return Plane{values, values[size][part], values[size + 1][part]};
  };
  each_pack_of(plane, z.count, 1, size,
               [=](const Plane& of, int, int j, int part) { body(of, j, part); });
  barrier();
}

// The taper levels the left end off. Taking off a ramp then joins the ends, and a path that leaves
// by one sees it go on flat. The ramp's slope is left in the first spare cell.
STAGE void to_spectra(const Points points, const Spectra& spectra, Sheets layer, Batch batch) {
  const double units = units_held(points, spectra, layer.still(0));
  const int size = points.size, middle = points.taper_end / 2;
  for (int first = 0; first < layer.planes; first += batch.planes) {
    const Signals z = batch.from(layer, first);
    each_pack(z.count, [=](int plane, int part) {
      Cell* const v = &z[plane]->re;
      const Pack level = v[middle][part] - units * points.growth[middle];
      const Pack rise = v[size - 1][part] - units * points.growth[size - 1] - level;
      v[size][part] = rise / (size * points.dx), v[size + 1][part] = level;
    });
    barrier();
    each_point(z, size, [=](const Plane& plane, int j, int part) {
      Pack rest = plane.values[j][part] - units * points.growth[j];
      if (j < points.taper_end) rest = plane.constant + points.taper[j] * (rest - plane.constant);
      plane.values[j][part] = rest - plane.ramp * points.x[j];
    });
    transform<-1>(spectra.fft, z, batch.work);
  }
}

// The spare cells hold what a period made of the ramp. The pads take the still value, which is the
// limit far from every level.
STAGE void from_spectra(const Points points, const Spectra& spectra, Sheets layer, Batch batch) {
  const Cell* const still = layer.still(0);
  const double units = units_held(points, spectra, still);
  for (int first = 0; first < layer.planes; first += batch.planes) {
    const Signals z = batch.from(layer, first);
    transform<1>(spectra.fft, z, batch.work);
    each_point(z, points.size, [=](const Plane& plane, int j, int part) {
      const Pack taken_off =
          plane.ramp * points.x[j] + (plane.constant * kPerNearZero + units * points.growth[j]);
      const bool in_core = j >= points.core_start && j < points.core_end;
      plane.values[j][part] = in_core ? plane.values[j][part] + taken_off : still[j][part];
    });
  }
}
