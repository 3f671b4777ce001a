"""Cuts inductions into sections of dates, so that the matrices of each fit in memory.

As a rule there is one section. A long irregular schedule has a set of matrices for each of its
periods, and a very fine grid has large ones, so those take several.
"""

import heapq
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.grids.room import Room
from volkern.methods.conditional_pde.matrices import Integers, Matrices, distinct
from volkern.methods.conditional_pde.solve import Solve


class Build(NamedTuple):
    """Some periods of one factor, and where in the pool their matrices go."""

    matrices: Matrices
    periods: Integers
    starts: Integers


class Section(NamedTuple):
    builds: list[Build]
    doubles: int


class Steps:
    """The steps of all the runs of a solve, each from one date back to the one before."""

    def __init__(self, solve: Solve) -> None:
        self.times = [run.times[1:] for run in solve.runs]
        """For each run, the date from which each step goes back."""
        lengths, self._periods = distinct(np.concatenate([np.diff(r.times) for r in solve.runs]))
        omega, parts, axes = solve.runs[0].grid.omega, solve.model.parts, solve.space.axes
        self.factors = [
            Matrices(parts[i], axes[i], omega, lengths, outer=i != solve.factors[-1])
            for i in solve.factors
        ]
        self.doubles = np.sum([matrices.doubles for matrices in self.factors], axis=0)
        """What the matrices of each period take."""
        self._sections, self._slots = np.full((2, len(self._periods)), -1, np.int32)
        self.periods = [periods.tolist() for periods in self._by_run(self._periods)]
        self.sections = self._by_run(self._sections)
        self._builds: list[list[Build]] = []

    def _by_run(self, column: NDArray[Any]) -> list[NDArray[Any]]:
        """Views of a column that has a row for each step."""
        ends = itertools.accumulate(map(len, self.times), initial=0)
        return [column[first:end] for first, end in itertools.pairwise(ends)]

    def place(self, section: int, pool: Room) -> list[Build]:
        """Finds room for the matrices of one more section."""
        inside = self._sections == section
        if not inside.any():
            return []
        periods, slots = np.unique(self._periods[inside], return_inverse=True)
        self._slots[inside] = slots + sum(len(earlier[0].periods) for earlier in self._builds)
        builds = []
        for matrices in self.factors:
            sizes = matrices.doubles[periods]
            starts = pool.take(int(sizes.sum())) + sizes.cumsum() - sizes
            builds.append(Build(matrices, periods, starts))
        self._builds.append(builds)
        return builds

    def fields(self) -> list[dict[str, Any]]:
        """For each run, the fields of the kernels' struct GridRun that describe its dates."""
        return [
            {
                "sections": np.append(sections[:1], sections),  # today ends the last step
                "periods": np.append(slots[:1], slots),
                "dates": len(slots) + 1,
            }
            for sections, slots in zip(self.sections, self._by_run(self._slots), strict=True)
        ]

    def bands(self) -> list[dict[str, Any]]:
        """For each factor, the kernels' struct Bands with the periods of every section in turn."""
        by_factor = []
        for builds in zip(*self._builds, strict=True):
            [matrices, *_], periods, starts = zip(*builds, strict=True)
            by_factor.append(matrices.bands(np.concatenate(periods), np.concatenate(starts)))
        return by_factor


class _Walker(NamedTuple):
    """A run on its way back. Those nearest expiry sort first, which keeps the runs side by side."""

    negated_time: float
    solve: int
    run: int
    step: int


def sections(solves: Sequence[Steps], most_doubles: int) -> list[Section]:
    """Puts each step in a section, and lists those. One is over the limit only if a period is.

    Each run goes as far as the section's periods take it. Cutting all runs at one time would need
    the period of each in memory at once, or else rebuild them at every date."""
    waiting = [
        _walker(times, i, run, len(times) - 1)
        for i, steps in enumerate(solves)
        for run, times in enumerate(steps.times)
    ]
    listed: list[Section] = []
    while waiting:
        walking, waiting, held, taken = sorted(waiting), [], set[tuple[int, int]](), 0
        while walking:
            _, i, run, step = walker = heapq.heappop(walking)
            steps, periods = solves[i], solves[i].periods[run]
            period = periods[step]
            more = 0 if (i, period) in held else int(steps.doubles[period])
            if held and more and taken + more > most_doubles:
                waiting.append(walker)
                continue
            held.add((i, period))
            taken += more
            following = next((s for s in range(step, -1, -1) if (i, periods[s]) not in held), -1)
            steps.sections[run][following + 1 : step + 1] = len(listed)
            if following >= 0:
                heapq.heappush(walking, _walker(steps.times[run], i, run, following))
        pool = Room()
        builds = [build for steps in solves for build in steps.place(len(listed), pool)]
        listed.append(Section(builds, pool.size))
    return listed


def _walker(times: Floats, solve: int, run: int, step: int) -> _Walker:
    return _Walker(-float(times[step]), solve, run, step)
