"""The direct and the low estimator (Farahany, 2.3), on several grids at once (3.1.2).

The coarsest grid takes every path. Each finer one corrects it with an eighth of the paths before.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.executors import watch
from volkern.methods.conditional_pde.regression.lattice import Lattice
from volkern.methods.conditional_pde.regression.periods import Period, clustered, kept
from volkern.regression.bases import MOST_SCORE, Designer, Terms, parabolas, polynomials
from volkern.regression.fitting import NormalEquations
from volkern.regression.frames import frames
from volkern.regression.process import Process
from volkern.regression.slices import Slice
from volkern.regression.timetable import timetable_of

THINNING = 8
_FIT_FLOOR, _DISPERSION_FLOOR = 1e-6, 1e-12  # of the normal equations. The fit's sides are float32


class Surfaces(NamedTuple):
    """What holding on is worth on each date but the last, in today's money: at each point of the
    finest grid, a polynomial in the volatilities and any spike."""

    terms: list[Terms]
    coefficients: Array
    """The coefficients, by [term of each date in turn, x of each asset]."""


class _Holding:
    """Surfaces on a device, to be evaluated on up to `paths` paths at a time."""

    def __init__(self, device: Device, lattice: Lattice, surfaces: Surfaces, paths: int) -> None:
        self._lattice, self.design = lattice, Designer(device, surfaces.terms, paths)
        self.whole = device.xp.asarray(surfaces.coefficients)
        starts = itertools.accumulate((terms.size for terms in surfaces.terms), initial=0)
        self.coefficients = [self.whole[start:end] for start, end in itertools.pairwise(starts)]

    def __call__(self, k: int, halvings: int, states: Array) -> Array:
        """The [path, x of each asset] values on date k, for [state, path] states."""
        thinned = self._lattice.thinned(self.coefficients[k], halvings)
        flat = self.design(k, states).transpose() @ thinned.reshape(len(thinned), -1)
        return flat.reshape(-1, *thinned.shape[1:])


@dataclass(frozen=True)
class Solver:
    lattice: Lattice
    levels: int
    degree: int

    def _terms(self, paths: int) -> Iterator[tuple[int, int, int]]:
        """The halvings of the grid, the paths and the sign of each term of the telescoping sum."""
        for level in range(self.levels):
            halvings, count = self.levels - 1 - level, paths // THINNING**level
            yield halvings, count, 1
            if level:
                yield halvings + 1, count, -1

    def _batches(self, device: Device, lattice: Lattice, count: int) -> Iterator[slice]:
        size = max(device.tile_floats // 2 // lattice.points, 1)
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def _blank(self, device: Device, periods: list[Period]) -> Surfaces:
        """Surfaces of zeros, with the terms that suit each period's start. It waits once."""
        starts = device.xp.ascontiguousarray(device.xp.stack([period.start for period in periods]))
        states = range(starts.shape[1])
        terms = [
            polynomials(f.scores(states, MOST_SCORE), self.degree) for f in frames(device, starts)
        ]
        shape = sum(date.size for date in terms), *[self.lattice.size] * len(self.lattice.ends)
        return Surfaces(terms, np.zeros(shape, np.float32))

    def fit(
        self, device: Device, process: Process, periods: list[Period], clusters: int | None
    ) -> Surfaces:
        """Fits the surfaces, backward from expiry. The regression is linear, so it is done on the
        spectra, and saves their inverse FFTs."""
        xp, timetable, paths = device.xp, timetable_of(process), periods[0].mean.shape[1]
        blank, rewards = self._blank(device, periods), self.lattice.rewards(device, process)
        holding = _Holding(device, self.lattice, blank, paths)
        equations = NormalEquations(device, max(terms.size for terms in blank.terms), _FIT_FLOOR)
        groups = clustered(device, periods, clusters) if clusters else None
        for k in reversed(process.periods):
            watch.check()
            design = holding.design(k - 1, periods[k - 1].start)
            solution: Array = 0
            for place, (halvings, count, sign) in enumerate(self._terms(paths)):
                period, weights = periods[k - 1].on(slice(count)), design[:, :count]
                if groups and not place:
                    period, weights = groups[k - 1].means, groups[k - 1].sums(xp, weights)
                lattice, sums = self.lattice.coarser(halvings), 0
                reward = self.lattice.thinned(rewards, halvings)[k]
                for batch in self._batches(device, lattice, weights.shape[1]):
                    part = period.on(batch)
                    if k == len(periods):
                        values = _copies(xp, reward, batch)
                    else:
                        values = holding(k, halvings, part.end)
                        values = xp.maximum(values, reward) if timetable.has_choices(k) else values
                    spectra = lattice.spectra(device, part, values)
                    flat = weights[:, batch].astype(np.complex64) @ spectra.reshape(
                        len(spectra), -1
                    )
                    sums = sums + flat.reshape(-1, *spectra.shape[1:])
                solved = lattice.values(device, sums, kept(process, k))
                moments = lattice.resampled(device, solved, self.lattice.axes)
                if sign > 0:
                    inverse = equations.inverse(design * xp.asarray(_roots(count, paths)))
                sides = moments.reshape(len(design), -1).astype(np.float64)
                solution = solution + sign * inverse @ sides
            holding.coefficients[k - 1][...] = solution.reshape(moments.shape)
        return blank._replace(coefficients=device.to_host(holding.whole))

    def read(self, device: Device, lattice: Lattice, values: Array, places: Floats) -> Array:
        """The [place, batch] values at some [place, asset] points in x."""
        rows = [lattice.resampled(device, values, list(x[:, None])).reshape(-1) for x in places]
        return device.xp.stack(rows).astype(np.float64)

    def low(
        self,
        device: Device,
        process: Process,
        periods: list[Period],
        surfaces: Surfaces,
        places: Floats,
    ) -> Array:
        """The [place, path] values of holding on today, and then following the fitted rule."""
        xp, timetable, paths = device.xp, timetable_of(process), periods[0].mean.shape[1]
        holding = _Holding(device, self.lattice, surfaces, paths)
        samples, finest = xp.zeros((len(places), paths)), self.lattice.rewards(device, process)
        for halvings, count, sign in self._terms(paths):
            lattice = self.lattice.coarser(halvings)
            rewards = xp.ascontiguousarray(self.lattice.thinned(finest, halvings))
            for batch in self._batches(device, lattice, count):
                values = _copies(xp, rewards[-1], batch)
                for k in reversed(process.periods):
                    part = periods[k - 1].on(batch)
                    if k < len(periods) and timetable.has_choices(k):
                        held = xp.maximum(holding(k, halvings, part.end), 0)
                        values = xp.where(rewards[k] > held, rewards[k], values)
                    values = lattice.values(
                        device, lattice.spectra(device, part, values), kept(process, k)
                    )
                samples[:, batch] += (
                    sign * paths / count * self.read(device, lattice, values, places)
                )
        return samples

    def hold(self, surfaces: Surfaces, device: Device, points: Slice) -> Array:
        """What holding on is worth on a slice, as [date, variance, spot] in each date's money."""
        xp, process, at, count = (
            device.xp,
            points.timetable.process,
            points.at,
            len(points.variances),
        )
        rows = [np.sqrt(points.variances), *np.sqrt(at.variances)]
        rows += [at.spike] * points.timetable.chain.spikes
        states = xp.asarray(np.array([np.resize(row, count) for row in rows], np.float32))
        holding = _Holding(device, self.lattice, surfaces, count)
        spots = [points.spots, *(np.array([spot]) for spot in at.spots)]
        lines = xp.zeros((len(points.dates), count, len(points.spots)), np.float32)
        for place, k in enumerate(points.dates):
            if k < len(surfaces.terms):
                forwards = [asset.forward(process.dates[k]) for asset in process.market.assets]
                axes = [np.log(s / forward) for s, forward in zip(spots, forwards, strict=True)]
                values = self.lattice.resampled(device, holding(k, 0, states), axes)
                lines[place] = values.reshape(count, -1) / process.discounts[k]
        return lines


def _roots(count: int, paths: int) -> Floats:
    """The roots of the paths' weights in the regression of a level that takes `count` of them.

    Each level is regressed on its own paths. Against the equations of all the paths, the few of a
    fine level would stretch some directions on every date, and the fit would blow up. The others
    weigh as one path together, which keeps the fit tame where those few do not go."""
    return np.sqrt(np.where(np.arange(paths) < count, 1, 1 / paths)).astype(np.float32)


def _copies(xp: Any, values: Array, batch: slice) -> Array:
    """The same values for each path of a batch."""
    copies = xp.empty((batch.stop - batch.start, *values.shape), np.float32)
    copies[...] = values
    return copies


def dispersion(device: Device, starts: Array, samples: Array, wanted: Floats) -> Array:
    """From samples [place, path] on dispersed initial variances to samples at `wanted`, which is
    [place, variance]: a parabola's value there, plus each path's influence on it (3.2.1)."""
    [frame] = frames(device, starts[None])
    terms = parabolas(frame.scores(range(len(starts)), MOST_SCORE))
    designer = Designer(device, [terms], max(starts.shape[1], len(wanted)))
    design, at = designer(0, starts), designer(0, device.xp.asarray(wanted.T.astype(np.float32)))
    inverse = NormalEquations(device, terms.size, _DISPERSION_FLOOR).inverse(design)
    design, at = design.astype(np.float64), at.astype(np.float64)
    coefficients = samples @ design.transpose() @ inverse
    influence = at.transpose() @ inverse @ design * math.prod(samples.shape[1:])
    fitted = (coefficients * at.transpose()).sum(axis=1)[:, None]
    return fitted + influence * (samples - coefficients @ design)
