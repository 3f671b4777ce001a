"""Runs the induction at several sizes, and takes each error from the runs that differ in it.

Refining one size hides the errors of the others, so each is measured on its own:

    fine  -- half the dates -->  dates  -- half again -->  few_dates
      |
      half the points
      v
    grid  -- three quarters of the nodes, and a smaller domain -->  nodes
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.conditional_pde import boundary, sizes
from volkern.methods.conditional_pde.book import Reading, Stack
from volkern.methods.conditional_pde.induction import Found, Run, Solve, Window
from volkern.methods.method import Job, Leg, Result
from volkern.models.dynamics import Dynamics

_PAIRS = {"grid": ("fine", "grid"), "nodes": ("grid", "nodes"), "dates": ("fine", "dates")}
_RUNS = ("fine", "grid", "nodes", "dates", "few_dates")
_BOUNDARY_SHARES = {"grid": 0.4, "nodes": 0.7, "dates": 1.5}
_ORDERS = np.array([2.5, 4.0, 1.7])  # at which each error is expected to fall


class PdePlan:
    def __init__(self, jobs: Sequence[Job], device: Device) -> None:
        self._budget = sizes.budget(jobs)
        self._last_errors = [np.full(len(job.weights), np.inf) for job in jobs]
        self._start(jobs, sizes.first_layout(jobs))

    def _start(self, jobs: Sequence[Job], layout: sizes.Layout) -> None:
        self._jobs, self._layout = jobs, layout
        self._budget -= layout.work(jobs)
        self._window = _window(jobs, layout)
        states = len(self._window.log_spots)
        runs = _RUNS if layout.sizes.subdivision else _RUNS[:3]
        self._values = [{run: np.empty((len(job.legs), states)) for run in runs} for job in jobs]
        self._edges: list[dict[str, Floats]] = [{} for _ in jobs]

    def _stacks(self) -> dict[tuple[Dynamics, float], list[Stack]]:
        """What must be solved, by model and date. Bumps of spot and v0 need no solve."""
        solves: dict[tuple[Dynamics, float], dict[tuple[int, Leg], Stack]] = defaultdict(dict)
        for which, job in enumerate(self._jobs):
            spot, v0 = job.base.market.spot, job.base.dynamics.factor.v0
            for place, leg in enumerate(job.legs):
                dynamics, market, contract, elapsed = leg
                if self._layout.nodes:
                    dynamics = replace(dynamics, factor=replace(dynamics.factor, v0=v0))
                if not contract.fixes_today(spot):
                    market = replace(market, spot=spot)
                solved = Leg(dynamics, market, contract, elapsed)
                stack = Stack(
                    solved,
                    replace(job.base.market, spot=market.spot),
                    [],
                    job.boundary if solved == job.base else None,
                )
                stack = solves[dynamics, elapsed].setdefault((which, solved), stack)
                shift = math.log(leg.market.spot / market.spot)
                stack.readings.append(Reading(which, place, shift, leg.dynamics.factor.v0))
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
        for run, stack, values, edges in result:
            for reading, own in zip(stack.readings, values, strict=True):
                self._values[reading.job][run][reading.leg] = own
            if edges is not None:
                self._edges[stack.readings[0].job][run] = edges

    def _today(self, which: int, run: str) -> Floats:
        """[leg, state], after today's choice to exercise. The first leg makes it for all."""
        job, runs = self._jobs[which], self._values[which]
        values = runs.get(run, runs["fine"])
        spots = np.outer([leg.market.spot for leg in job.legs], np.exp(self._window.log_spots))
        payoffs = job.base.contract.exercise_today(spots)
        if payoffs is None:
            return values
        return np.where((payoffs[0] > 0) & (payoffs[0] >= values[0]), payoffs, values)

    def _measure(self, which: int) -> tuple[Floats, Floats, Floats]:
        """The values, [grid, nodes or dates, output] errors, and the errors that stay."""
        job = self._jobs[which]
        _, market, contract, _ = job.base
        inside = np.ones(len(self._window.log_spots), bool)
        for edge in contract.edges():
            inside &= abs(self._window.log_spots) <= abs(math.log(edge / market.spot)) / 2
        legs = [self._today(which, run)[:, inside] for run in _RUNS]
        fine, grid, nodes, dates, few_dates = (job.weights @ each for each in legs)

        # Richardson's extrapolation in the dates, checked against the same from coarser ones.
        ratio = 2**contract.date_order - 1
        best, rough = fine + (fine - dates) / ratio, dates + (dates - few_dates) / ratio
        gaps = abs(np.array([fine - grid, grid - nodes, best - rough])).max(axis=-1)
        gaps[2] = np.maximum(gaps[2], abs(best - fine).max(axis=-1) / 3)
        errors = gaps * _shares_of_gaps(job)

        values = best[:, 0]
        rounding = 1e-5 * abs(values) + 1e-7 * job.scales  # for Greeks, from their tiny bumps
        rounding[0] = 1e-9 * max(job.scales[0], abs(values[0]))
        return values, errors, abs(job.checks @ legs[0][:, 0]) + rounding

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._jobs))]

    def _result(self, which: int) -> Result:
        job, layout, edges = self._jobs[which], self._layout, self._edges[which]
        values, errors, lasting = self._measure(which)
        payoff = job.base.contract.exercise_today(np.array(job.base.market.spot))
        if payoff is not None:
            values[0] = max(values[0], payoff * job.weights[0, 0])
        details = {
            "variant": "transfer",
            "grid": layout.grid.size,
            "variance_nodes": layout.nodes.count if layout.nodes else 1,
            "dates": len(layout.dates(4)) - 1,
            "bias_parts": dict(zip(_PAIRS, errors[:, 0].tolist(), strict=True)),
        }
        result = Result(values, np.zeros_like(values), errors.sum(axis=0) + lasting, details)
        if not job.boundary:
            return result
        pairs = [
            (_BOUNDARY_SHARES[b], edges[a], edges[b]) for a, b in _PAIRS.values() if b in edges
        ]
        [strike] = job.base.contract.levels()
        found, notices = boundary.report(job.boundary, strike, edges["fine"], pairs)
        return replace(result, boundary=found, notices=notices)

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        excess, last_errors = np.zeros(len(_PAIRS)), []
        for which, wanted in allowed.items():
            _, errors, lasting = self._measure(which)
            room = np.maximum(wanted - lasting, lasting / 2)
            if self._jobs[0].options.grid:
                room, errors[0] = np.maximum(room - errors[0], errors[0] / 2), 0
            last_errors.append(errors.sum(axis=0))
            failing = last_errors[-1] > room
            # A Greek that refining did not help sits on a kink, such as gamma on the boundary.
            if self._layout.work(self._jobs) > sizes.PROMPT_WORK / 10:
                failing[1:] &= (last_errors[-1] < 0.6 * self._last_errors[which])[1:]
            if failing.any():
                excess = np.maximum(
                    excess, (errors / _budgets(errors, room))[:, failing].max(axis=1)
                )
        growth = np.where(excess > 1, np.clip((1.2 * excess) ** (1 / _ORDERS), 1.2, (3, 1.7, 4)), 1)
        jobs = [self._jobs[which] for which in allowed]
        if any(job.base.contract.date_order == 1 for job in jobs):
            growth[0] *= math.sqrt(growth[2])  # the grid must follow the layer that a date leaves
        self._last_errors = last_errors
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


def _shares_of_gaps(job: Job) -> Floats:
    """[grid, nodes or dates, output]: the multiple of the gap to a coarser run that bounds the
    fine run's error. For a price it is what second order in the points and fourth in the nodes
    give. It is more where the order is lower: for Greeks, for levels that act at every moment,
    for a kink that a variance stuck at zero never smooths, and for the dates under jumps."""
    dynamics, market, contract, _ = job.base
    pastes, d = contract.date_order > 1, dynamics.factor.dimension
    grid, nodes, dates = 0.35, 0.45, 0.6 if pastes and not dynamics.jumps.intensity else 1.6
    if contract.reference(market.spot):  # it is read at its own kink on every date
        grid, nodes = 2.0 if d < 1 else 0.7, 1.0
    elif not pastes and (contract.continuous or d < 0.15):
        grid = nodes = 1.0
    shares = np.empty((len(_PAIRS), len(job.weights)))
    shares.T[:] = max(grid, 1.0), 1.3, max(dates, 1.0)
    shares[:, 0] = grid, nodes, dates
    return shares


def _budgets(errors: Floats, room: Floats) -> Floats:
    """Each error's part of the room. The large ones share what the small ones leave."""
    small = errors < room / 5
    rest = (room - (errors * small).sum(axis=0)) / np.maximum((~small).sum(axis=0), 1)
    return np.where(small, room, rest)


def _window(jobs: Sequence[Job], layout: sizes.Layout) -> Window:
    """It spans a cycle of the grid's error, and the layer that dates leave at a boundary."""
    v0 = jobs[0].base.dynamics.factor.v0
    width = 1.5 * layout.grid.dx
    if layout.sizes.subdivision:
        width = max(width, 0.5 * math.sqrt(v0 * layout.dates(2)[1]))
    width = min(width, jobs[0].base.dynamics.deviation(jobs[0].base.contract.expiry) / 4)
    log_spots = width * np.array([0, -2, -1, 1, 2, 0, 0])
    nearby = [layout.nodes.nearby(v0, by) if layout.nodes else v0 for by in (-0.25, 0.25)]
    return Window(log_spots, np.array([v0] * 5 + nearby))
