"""The chunk: backward inductions that share one set of transfer matrices."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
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
    frame: Market
    """The market whose forward the grid follows. Bumps of rates and time keep the request's, or
    they would slide levels across the cells and differentiate the grid's own error."""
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
    frame_dates: Floats
    """Before any time has elapsed."""


class Found(NamedTuple):
    run: str
    stack: Stack
    values: Floats
    """[reading, state]"""
    edges: Floats | None


class _Entry(NamedTuple):
    stack: Stack
    tracer: Tracer | None
    span: slice
    """Its layers."""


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
        books: dict[tuple[Market, Market], list[_Entry]] = defaultdict(list)
        for stack in self.stacks:
            tracer = stack.boundary and Tracer(stack.leg, stack.boundary, self.nodes, run.dates)
            books[stack.leg.market, stack.frame].append(_Entry(stack, tracer, slice(0)))
        layers = 0
        for book in books.values():  # those in one market lie together, and share its dividends
            for i, entry in enumerate(book):
                count = len(entry.stack.leg.contract.layers)
                book[i], layers = entry._replace(span=slice(layers, layers + count)), layers + count

        values = xp.zeros((layers, len(variances) + 1, grid.size))
        lags: dict[Market, float] = {}
        for k in reversed(range(len(times))):
            around = times[max(k - 1, 0) : k + 2]
            step = (around[-1] - around[0]) / (len(around) - 1)
            for (market, frame), book in books.items():
                forward = frame.forward(float(run.frame_dates[k]))
                date = GridSlice(lattice, market, times[k], forward, step, k < len(times) - 1)
                if market != frame:
                    lag = math.log(forward / market.forward(times[k]))
                    _slide(values[_span(book)], (lag - lags.get(market, lag)) / grid.dx)
                    lags[market] = lag
                _events(date, book, values)
            if k:
                grid.step_back(device, transfer, times[k] - times[k - 1], values)

        today = device.to_host(values)[:, :-1]
        for stack, tracer, span in itertools.chain(*books.values()):
            _, market, contract, _ = stack.leg
            held = np.tensordot(contract.layers, today[span], 1)
            readings = self._read(grid, held, stack.readings) + contract.off_grid(market)
            yield Found(run.name, stack, readings, tracer.edges if tracer else None)

    def _read(self, grid: Grid, values: Floats, readings: list[Reading]) -> Floats:
        """Each state keeps its stencil across readings, so differences are true derivatives."""
        log_spots, variances = self.window
        centres = np.rint(log_spots / grid.dx).astype(int)
        columns = values[:, np.clip(grid.origin + centres[:, None] + _READ, 0, grid.size - 1)]
        shifts, v0s = np.array([(each.log_spot, each.v0) for each in readings]).T[..., None]
        across = lagrange(_READ, (log_spots + shifts) / grid.dx - centres)
        rows = np.einsum("nsp,rsp->rsn", columns, across)
        if self.nodes:
            rows *= [_weights(self.nodes, tuple(variances), v0) for v0 in v0s[:, 0]]
        return np.asarray(rows.sum(axis=-1))


@functools.lru_cache(maxsize=64)
def _weights(nodes: Nodes, variances: tuple[float, ...], v0: float) -> Floats:
    """For the window's variances, moved so that the first is `v0`."""
    around = np.array(variances)
    return nodes.weights(np.maximum(around + (v0 - around[0]), 0), around)


def _span(book: list[_Entry]) -> slice:
    return slice(book[0].span.start, book[-1].span.stop)


def _slide(values: Array, cells: float) -> None:
    """Move values by a tiny part of a cell."""
    near, far = values[..., 3:-1] - values[..., 1:-3], values[..., 4:] - values[..., :-4]
    slopes = cells / 12 * (8 * near - far)
    values[..., 2:-2] += slopes
    values[..., :2] += slopes[..., :1]
    values[..., -2:] += slopes[..., -1:]


def _events(date: GridSlice, book: list[_Entry], values: Array) -> None:
    """One date's events, last to first. Today's are left to the plan."""
    dividend = next((each for each in date.market.dividends if each.time == date.time), None)
    _settle(replace(date, leads=False) if dividend else date, book, values)
    if dividend:
        before = replace(date, leads=False, dividend=dividend)
        if dividend.cash:
            own = _span(book)
            values[own] = date.at(values[own], date.xp.maximum(before.spots - dividend.cash, 0))
        _settle(before, book, values)


def _settle(date: GridSlice, book: list[_Entry], values: Array) -> None:
    for stack, tracer, span in book:
        if tracer:
            tracer.trace(date, values[span])
        if date.time:
            values[span] = stack.leg.contract.settle(date, values[span], date.market)
