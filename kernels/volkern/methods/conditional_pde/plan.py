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
from volkern.methods.conditional_pde.errors import (
    BOUNDARY_SHARES,
    PAIRS,
    RUNS,
    SURFACE_SHARES,
    measure,
    window,
)
from volkern.methods.conditional_pde.induction import Found, Run, Solve
from volkern.methods.conditional_pde.layer_group import Reading, Stack
from volkern.methods.valuation import Result, Scenario, Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits

_NUDGE = 1.01
_ORDERS = np.array([2.5, 4.0, 1.7])  # at which each error is expected to fall


class PdePlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._budget = sizes.budget(valuations)
        self._last_errors = [np.full(len(valuation.weights), np.inf) for valuation in valuations]
        self._last_values: list[Floats | None] = [None] * len(valuations)
        self._start(valuations, sizes.first_layout(valuations))

    def _start(self, valuations: Sequence[Valuation], layout: sizes.Layout) -> None:
        self._valuations, self._layout = valuations, layout
        self._budget -= layout.work(valuations)
        self._window = window(valuations[0], layout)
        states = len(self._window.log_spots)
        runs = RUNS if layout.sizes.subdivision else RUNS[:3]
        self._values = [
            {run: np.empty((len(valuation.scenarios), states)) for run in runs}
            for valuation in valuations
        ]
        self._watched: list[dict[str, dict[str, Floats]]] = [defaultdict(dict) for _ in valuations]

    def _stacks(self) -> dict[tuple[Affine, float], list[Stack]]:
        """What must be solved, by model and date. Bumps of spot and v0 need no solve."""
        solves: dict[tuple[Affine, float], dict[tuple[int, Scenario], Stack]] = defaultdict(dict)
        for which, valuation in enumerate(self._valuations):
            spot, space = valuation.base.market.asset.spot, self._layout.nodes
            for place, scenario in enumerate(valuation.scenarios):
                model, (_, market, contract, elapsed) = scenario.affine, scenario
                starts = zip(space.axes, space.v0s, model.v0s, strict=True)
                model = model.starting_at([v0 if nodes else own for nodes, v0, own in starts])
                if not contract.fixes_today(spot):
                    market = market.with_spots((spot,))
                solved = Scenario(model, market, contract, elapsed)
                stack = Stack(
                    solved,
                    valuation.base.market.with_spots(market.spots),
                    [],
                    valuation.boundary if solved == valuation.base else None,
                    valuation.surface if solved == valuation.base else None,
                )
                stack = solves[model, elapsed].setdefault((which, solved), stack)
                shift = math.log(scenario.market.asset.spot / market.asset.spot)
                stack.readings.append(Reading(which, place, shift, scenario.affine.v0s))
        return {key: list(stacks.values()) for key, stacks in solves.items()}

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        layout, base, chunks = self._layout, self._valuations[0].base, []
        deviation = math.sqrt(base.affine.integrated_variance(base.contract.expiry))
        for (model, elapsed), stacks in self._stacks().items():
            dates = {n: (layout.dates(n, elapsed), layout.dates(n)) for n in (4, 2, 1)}
            runs = [Run("fine", layout.grid, *dates[4]), Run("grid", layout.coarse_grid, *dates[4])]
            if layout.sizes.subdivision:
                runs += [
                    Run("dates", layout.grid, *dates[2]),
                    Run("few_dates", layout.grid, *dates[1]),
                ]
            narrow = [Run("nodes", layout.narrow_grid, *dates[4])]
            for nodes, own in ((layout.nodes, runs), (layout.few_nodes, narrow)):
                chunks.append(Solve(model, nodes, own, stacks, self._window, deviation))
        yield chunks

    def merge(self, result: list[Found]) -> None:
        for run, stack, values, watched in result:
            for reading, own in zip(stack.readings, values, strict=True):
                self._values[reading.valuation][run][reading.scenario] = own
            for name, found in watched.items():
                self._watched[stack.readings[0].valuation][name][run] = found

    def _measure(self, which: int) -> tuple[Floats, Floats, Floats]:
        return measure(
            self._valuations[which], self._layout, self._values[which], self._window.log_spots
        )

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._valuations))]

    def _result(self, which: int) -> Result:
        valuation, layout, watched = self._valuations[which], self._layout, self._watched[which]
        values, errors, lasting = self._measure(which)
        payoff = valuation.base.contract.exercise_today(np.array(valuation.base.market.asset.spot))
        if payoff is not None:
            values[0] = max(values[0], payoff * valuation.weights[0, 0])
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
        if valuation.surface:
            runs = watched["surface"]
            errors = surface.errors(_pairs(runs, SURFACE_SHARES), result.errors[0])
            result = replace(result, surface=(runs["fine"], errors))
        if not valuation.boundary:
            return result
        edges = watched["boundary"]
        pairs = _pairs(edges, BOUNDARY_SHARES)
        [strike] = traits.levels(valuation.base.contract.program)
        found, notices = boundary.report(valuation.boundary, strike, edges["fine"], pairs)
        return replace(result, boundary=found, notices=notices)

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        excess, last_errors = np.zeros(len(PAIRS)), []
        last_values: list[Floats | None] = []
        for which, wanted in allowed.items():
            values, errors, lasting = self._measure(which)
            last_values.append(values)
            room = np.maximum(wanted - lasting, lasting / 2)
            if self._valuations[0].options.grid:
                room, errors[0] = np.maximum(room - errors[0], errors[0] / 2), 0
            last_errors.append(errors.sum(axis=0))
            failing = last_errors[-1] > room
            # A Greek that refining did not help sits on a kink, such as gamma on the boundary.
            if self._layout.work(self._valuations) > sizes.PROMPT_WORK / 10:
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
        valuations = [self._valuations[which] for which in allowed]
        if any(
            not traits.smooth_pasting(valuation.base.contract.program) for valuation in valuations
        ):
            growth[0] *= math.sqrt(growth[2])  # the grid must follow the layer that a date leaves
        self._last_errors, self._last_values = last_errors, last_values
        for power in (1, 0.6, 0.35):
            layout = sizes.Layout.of(valuations, self._layout.sizes.grown(*growth**power))
            if (
                excess.any()
                and layout.sizes != self._layout.sizes
                and layout.work(valuations) < self._budget
            ):
                self._start(valuations, layout)
                return self
        return None


def _pairs(runs: dict[str, Floats], shares: dict[str, float]) -> list[tuple[float, Floats, Floats]]:
    return [(shares[b], runs[a], runs[b]) for a, b in PAIRS.values() if b in runs]


def _budgets(errors: Floats, room: Floats) -> Floats:
    """Each error's part of the room. The large ones share what the small ones leave."""
    small = errors < room / 5
    rest = (room - (errors * small).sum(axis=0)) / np.maximum((~small).sum(axis=0), 1)
    return np.where(small, room, rest)
