"""The chunk: backward inductions that share one set of transfer matrices."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.market.market import Market
from volkern.methods.conditional_pde.boundary import Tracer
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.nodes import Nodes, lagrange
from volkern.methods.conditional_pde.slices import GridSlice, Lattice
from volkern.methods.conditional_pde.transfer import Transfer
from volkern.methods.method import BoundaryPoints, Leg
from volkern.models.dynamics import Dynamics

_READ = np.arange(-3, 4)


class Reading(NamedTuple):
    """A leg that differs from a solved one only in spot and v0, so that it is read off the grid."""

    job: int
    leg: int
    log_spot: float
    v0: float


class Stack(NamedTuple):
    """A contract in a market."""

    leg: Leg
    readings: list[Reading]
    boundary: BoundaryPoints | None


class Window(NamedTuple):
    """States around today's, which is the first. Errors are the largest over all of them, so
    that two sizes do not agree by luck."""

    log_spots: Floats
    variances: Floats


class Run(NamedTuple):
    name: str
    grid: Grid
    dates: Floats


class Found(NamedTuple):
    run: str
    stack: Stack
    values: Floats
    """[reading, state]"""
    edges: Floats | None


@dataclass(frozen=True)
class Solve:
    dynamics: Dynamics
    nodes: Nodes | None
    runs: list[Run]
    """The first has the most frequencies."""
    stacks: list[Stack]
    window: Window
    deviation: float
    """Of x at expiry."""

    def __call__(self, device: Device) -> list[Found]:
        periods = np.concatenate([np.diff(run.dates) for run in self.runs])
        transfer = Transfer(device, self.dynamics, self.nodes, self.runs[0].grid.omega, periods)
        return [found for run in self.runs for found in self._induct(device, transfer, run)]

    def _induct(self, device: Device, transfer: Transfer, run: Run) -> Iterator[Found]:
        xp, grid, times = device.xp, run.grid, run.dates.tolist()
        variances = self.nodes.variances if self.nodes else np.array([self.dynamics.factor.v0])
        diffusing = np.full(len(variances), float(self.deviation > grid.dx))
        columns = (xp.asarray(np.append(each, 0)[:, None]) for each in (variances, diffusing))
        lattice = Lattice(device, grid, *columns)
        ends = np.cumsum([0] + [len(stack.leg.contract.layers) for stack in self.stacks]).tolist()
        spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        tracers = [
            s.boundary and Tracer(s.leg, s.boundary, self.nodes, run.dates) for s in self.stacks
        ]

        markets = list(dict.fromkeys(stack.leg.market for stack in self.stacks))
        places = [markets.index(stack.leg.market) for stack in self.stacks]

        values = xp.zeros((ends[-1], len(variances) + 1, grid.size))
        for k in reversed(range(len(times))):
            around = times[max(k - 1, 0) : k + 2]
            step = (around[-1] - around[0]) / (len(around) - 1)
            leads = k < len(times) - 1
            dates = [_slices(lattice, market, times[k], step, leads) for market in markets]
            for stack, span, place, tracer in zip(self.stacks, spans, places, tracers, strict=True):
                values[span] = _events(stack.leg, *dates[place], values[span], tracer)
            if k:
                values = grid.step_back(device, transfer, times[k] - times[k - 1], values)

        today = device.to_host(values)[:, :-1]
        for stack, span, tracer in zip(self.stacks, spans, tracers, strict=True):
            _, market, contract, _ = stack.leg
            held = np.tensordot(contract.layers, today[span], 1)
            readings = self._read(grid, held, stack.readings) + contract.off_grid(market)
            yield Found(run.name, stack, readings, tracer.edges if tracer else None)

    def _read(self, grid: Grid, values: Floats, readings: list[Reading]) -> Floats:
        """Each state keeps its stencil across readings, so differences are true derivatives."""
        log_spots, variances = self.window
        centres = np.rint(log_spots / grid.dx).astype(int)
        columns = values[:, np.clip(grid.origin + centres[:, None] + _READ, 0, grid.size - 1)]
        found = []
        for reading in readings:
            across = lagrange(_READ, (log_spots + reading.log_spot) / grid.dx - centres)
            rows = (columns * across).sum(axis=-1).T
            if self.nodes:
                moved = np.maximum(variances + (reading.v0 - variances[0]), 0)
                rows = rows * self.nodes.weights(moved, variances)
            found.append(rows.sum(axis=-1))
        return np.array(found)


def _slices(
    lattice: Lattice, market: Market, time: float, step: float, leads: bool
) -> tuple[GridSlice, GridSlice | None]:
    """A date, and the moment before its dividend if it has one."""
    dividend = next((each for each in market.dividends if each.time == time), None)
    date = GridSlice(lattice, market, time, step, leads and not dividend)
    return date, GridSlice(lattice, market, time, step, False, dividend) if dividend else None


def _events(
    leg: Leg, date: GridSlice, before: GridSlice | None, hold: Array, tracer: Tracer | None
) -> Array:
    """One date's events, last to first. Today's are left to the plan."""
    _, market, contract, _ = leg
    if tracer:
        tracer.trace(date, hold)
    if not date.time:
        return hold
    value = contract.settle(date, hold, market)
    if not (before and before.dividend):
        return value
    if cash := before.dividend.cash:
        value = date.at(value, date.xp.maximum(before.spots - cash, 0))
    if tracer:
        tracer.trace(before, value)
    return contract.settle(before, value, market)
