"""Runs the induction at several sizes, and refines the ones whose errors are too large."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.conditional_pde import boundary, sizes, surface
from volkern.methods.conditional_pde.book import Reading, Stack
from volkern.methods.conditional_pde.errors import (
    BOUNDARY_SHARES,
    PAIRS,
    RUNS,
    SURFACE_SHARES,
    measure,
    window,
)
from volkern.methods.conditional_pde.induction import Found, Run, Solve
from volkern.methods.method import Job, Leg, Result
from volkern.models.dynamics import Dynamics

_NUDGE = 1.01
_ORDERS = np.array([2.5, 4.0, 1.7])  # at which each error is expected to fall


class PdePlan:
    def __init__(self, jobs: Sequence[Job], device: Device) -> None:
        self._budget = sizes.budget(jobs)
        self._last_errors = [np.full(len(job.weights), np.inf) for job in jobs]
        self._last_values: list[Floats | None] = [None] * len(jobs)
        self._start(jobs, sizes.first_layout(jobs))

    def _start(self, jobs: Sequence[Job], layout: sizes.Layout) -> None:
        self._jobs, self._layout = jobs, layout
        self._budget -= layout.work(jobs)
        self._window = window(jobs[0], layout)
        states = len(self._window.log_spots)
        runs = RUNS if layout.sizes.subdivision else RUNS[:3]
        self._values = [{run: np.empty((len(job.legs), states)) for run in runs} for job in jobs]
        self._watched: list[dict[str, dict[str, Floats]]] = [defaultdict(dict) for _ in jobs]

    def _stacks(self) -> dict[tuple[Dynamics, float], list[Stack]]:
        """What must be solved, by model and date. Bumps of spot and v0 need no solve."""
        solves: dict[tuple[Dynamics, float], dict[tuple[int, Leg], Stack]] = defaultdict(dict)
        for which, job in enumerate(self._jobs):
            spot, space = job.base.market.spot, self._layout.nodes
            for place, leg in enumerate(job.legs):
                dynamics, market, contract, elapsed = leg
                starts = zip(space.axes, space.v0s, dynamics.v0s, strict=True)
                dynamics = dynamics.starting_at([v0 if nodes else own for nodes, v0, own in starts])
                if not contract.fixes_today(spot):
                    market = replace(market, spot=spot)
                solved = Leg(dynamics, market, contract, elapsed)
                stack = Stack(
                    solved,
                    replace(job.base.market, spot=market.spot),
                    [],
                    job.boundary if solved == job.base else None,
                    job.surface if solved == job.base else None,
                )
                stack = solves[dynamics, elapsed].setdefault((which, solved), stack)
                shift = math.log(leg.market.spot / market.spot)
                stack.readings.append(Reading(which, place, shift, leg.dynamics.v0s))
        return {key: list(stacks.values()) for key, stacks in solves.items()}

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        layout, base, chunks = self._layout, self._jobs[0].base, []
        deviation = math.sqrt(base.dynamics.integrated_variance(base.contract.expiry))
        for (dynamics, elapsed), stacks in self._stacks().items():
            dates = {n: (layout.dates(n, elapsed), layout.dates(n)) for n in (4, 2, 1)}
            runs = [Run("fine", layout.grid, *dates[4]), Run("grid", layout.coarse_grid, *dates[4])]
            if layout.sizes.subdivision:
                runs += [
                    Run("dates", layout.grid, *dates[2]),
                    Run("few_dates", layout.grid, *dates[1]),
                ]
            narrow = [Run("nodes", layout.narrow_grid, *dates[4])]
            for nodes, own in ((layout.nodes, runs), (layout.few_nodes, narrow)):
                chunks.append(Solve(dynamics, nodes, own, stacks, self._window, deviation))
        yield chunks

    def merge(self, result: list[Found]) -> None:
        for run, stack, values, watched in result:
            for reading, own in zip(stack.readings, values, strict=True):
                self._values[reading.job][run][reading.leg] = own
            for name, found in watched.items():
                self._watched[stack.readings[0].job][name][run] = found

    def _measure(self, which: int) -> tuple[Floats, Floats, Floats]:
        return measure(self._jobs[which], self._layout, self._values[which], self._window.log_spots)

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._jobs))]

    def _result(self, which: int) -> Result:
        job, layout, watched = self._jobs[which], self._layout, self._watched[which]
        values, errors, lasting = self._measure(which)
        payoff = job.base.contract.exercise_today(np.array(job.base.market.spot))
        if payoff is not None:
            values[0] = max(values[0], payoff * job.weights[0, 0])
        details = {
            "variant": "transfer",
            "grid": layout.grid.size,
            "variance_nodes": math.prod(layout.nodes.counts),
            "dates": len(layout.dates(4)) - 1,
            "bias_parts": dict(zip(PAIRS, errors[:, 0].tolist(), strict=True)),
        }
        biases = errors.sum(axis=0)
        if (before := self._last_values[which]) is not None:  # one more guard against luck
            biases = np.maximum(biases, abs(values - before) / 4)
        result = Result(values, np.zeros_like(values), biases + lasting, details)
        if job.surface:
            runs = watched["surface"]
            errors = surface.errors(_pairs(runs, SURFACE_SHARES), result.errors[0])
            result = replace(result, surface=(runs["fine"], errors))
        if not job.boundary:
            return result
        edges = watched["boundary"]
        pairs = _pairs(edges, BOUNDARY_SHARES)
        [strike] = job.base.contract.levels()
        found, notices = boundary.report(job.boundary, strike, edges["fine"], pairs)
        return replace(result, boundary=found, notices=notices)

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        excess, last_errors = np.zeros(len(PAIRS)), []
        last_values: list[Floats | None] = []
        for which, wanted in allowed.items():
            values, errors, lasting = self._measure(which)
            last_values.append(values)
            room = np.maximum(wanted - lasting, lasting / 2)
            if self._jobs[0].options.grid:
                room, errors[0] = np.maximum(room - errors[0], errors[0] / 2), 0
            last_errors.append(errors.sum(axis=0))
            failing = last_errors[-1] > room
            # A Greek that refining did not help sits on a kink, such as gamma on the boundary.
            if self._layout.work(self._jobs) > sizes.PROMPT_WORK / 10:
                failing[1:] &= (last_errors[-1] < 0.6 * self._last_errors[which])[1:]
            if not failing.any() and (last_errors[-1] <= room).all():
                excess = np.maximum(
                    excess, _NUDGE * (errors.max(axis=1) > 0)
                )  # only the guard failed
            if failing.any():
                excess = np.maximum(
                    excess, (errors / _budgets(errors, room))[:, failing].max(axis=1)
                )
        growth = np.where(excess > 1, np.clip((1.2 * excess) ** (1 / _ORDERS), 1.2, (3, 1.7, 4)), 1)
        jobs = [self._jobs[which] for which in allowed]
        if any(not job.base.contract.pastes for job in jobs):
            growth[0] *= math.sqrt(growth[2])  # the grid must follow the layer that a date leaves
        self._last_errors, self._last_values = last_errors, last_values
        for power in (1, 0.6, 0.35):
            layout = sizes.Layout.of(jobs, self._layout.sizes.grown(*growth**power))
            if (
                excess.any()
                and layout.sizes != self._layout.sizes
                and layout.work(jobs) < self._budget
            ):
                self._start(jobs, layout)
                return self
        return None


def _pairs(runs: dict[str, Floats], shares: dict[str, float]) -> list[tuple[float, Floats, Floats]]:
    return [(shares[b], runs[a], runs[b]) for a, b in PAIRS.values() if b in runs]


def _budgets(errors: Floats, room: Floats) -> Floats:
    """Each error's part of the room. The large ones share what the small ones leave."""
    small = errors < room / 5
    rest = (room - (errors * small).sum(axis=0)) / np.maximum((~small).sum(axis=0), 1)
    return np.where(small, room, rest)
