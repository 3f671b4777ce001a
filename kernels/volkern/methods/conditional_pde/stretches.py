"""Cuts inductions into stretches of time, so that the matrices of each fit in memory.

As a rule there is one stretch. A long irregular schedule has a set of matrices for each of its
periods, and takes several.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.methods.conditional_pde.matrices import Integers, Matrices, distinct
from volkern.methods.conditional_pde.memory import Room
from volkern.methods.conditional_pde.solve import Solve


class Build(NamedTuple):
    """Some periods of one factor, and where in the pool their matrices go."""

    matrices: Matrices
    periods: Integers
    starts: Integers


class Stretch(NamedTuple):
    """The dates from `latest` back to just after `earliest`."""

    latest: float
    earliest: float
    builds: list[Build]
    doubles: int


class Steps:
    """The steps of all the runs of a solve, each from one date back to the one before."""

    def __init__(self, solve: Solve) -> None:
        self.times = np.concatenate([run.times[1:] for run in solve.runs])
        lengths, self.periods = distinct(np.concatenate([np.diff(run.times) for run in solve.runs]))
        omega, parts, axes = solve.runs[0].grid.omega, solve.model.parts, solve.space.axes
        self.factors = [
            Matrices(parts[i], axes[i], omega, lengths, outer=i != solve.factors[-1])
            for i in solve.factors
        ]
        self.doubles = np.sum([matrices.doubles for matrices in self.factors], axis=0)
        self._run_ends = list(itertools.accumulate(len(run.times) - 1 for run in solve.runs))
        self._slots, self._builds = np.empty(len(self.times), np.int32), list[list[Build]]()

    def place(self, latest: float, earliest: float, pool: Room) -> list[Build]:
        """Finds room for the matrices of one more stretch."""
        inside = (earliest < self.times) & (self.times <= latest)
        if not inside.any():
            return []
        periods, slots = np.unique(self.periods[inside], return_inverse=True)
        self._slots[inside] = slots + sum(len(earlier[0].periods) for earlier in self._builds)
        builds = []
        for matrices in self.factors:
            sizes = matrices.doubles[periods]
            starts = pool.take(int(sizes.sum())) + sizes.cumsum() - sizes
            builds.append(Build(matrices, periods, starts))
        self._builds.append(builds)
        return builds

    def slots(self) -> list[NDArray[np.int32]]:
        """For each run, the row of `bands` that steps back from each date."""
        return [np.append(np.int32(0), run) for run in np.split(self._slots, self._run_ends[:-1])]

    def bands(self) -> list[dict[str, Any]]:
        """For each factor, the kernels' struct Bands with the periods of every stretch in turn."""
        by_factor = []
        for builds in zip(*self._builds, strict=True):
            [matrices, *_], periods, starts = zip(*builds, strict=True)
            by_factor.append(matrices.bands(np.concatenate(periods), np.concatenate(starts)))
        return by_factor


def stretches(solves: Sequence[Steps], most_doubles: int) -> list[Stretch]:
    """The stretches, from expiry back. One is over the limit only if a single date is."""
    firsts = itertools.accumulate((len(steps.doubles) for steps in solves), initial=0)
    periods = np.concatenate([s.periods + first for s, first in zip(solves, firsts, strict=False)])
    times = np.concatenate([steps.times for steps in solves])
    doubles = np.concatenate([steps.doubles for steps in solves])
    listed = []
    cuts = (math.inf, *_cuts(times, periods, doubles, most_doubles), -math.inf)
    for latest, earliest in itertools.pairwise(cuts):
        pool = Room()
        builds = [build for steps in solves for build in steps.place(latest, earliest, pool)]
        listed.append(Stretch(latest, earliest, builds, pool.size))
    return listed


def _cuts(times: Floats, periods: Integers, doubles: Integers, most: int) -> Iterator[float]:
    """The times at which the periods met since the last cut would no longer fit."""
    order = np.argsort(-times, kind="stable")
    times, periods = times[order], periods[order]
    while True:
        firsts = np.sort(np.unique(periods, return_index=True)[1])
        too_many = firsts[doubles[periods[firsts]].cumsum() > most]
        later = times[too_many[0] :] if too_many.size else times[:0]
        if not (later := later[later < times[0]]).size:
            return
        yield float(later[0])
        times, periods = times[times <= later[0]], periods[times <= later[0]]
