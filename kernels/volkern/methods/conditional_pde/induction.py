"""The chunk: backward inductions that share one set of transfer matrices."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import watch
from volkern.market.market import Market
from volkern.methods.conditional_pde import fused
from volkern.methods.conditional_pde.boundary import Tracer
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.layer_group import LayerGroup, Reading, Stack, Watchers
from volkern.methods.conditional_pde.nodes import Space, lagrange
from volkern.methods.conditional_pde.slices import Lattice, moments
from volkern.methods.conditional_pde.surface import Recorder
from volkern.methods.conditional_pde.transfer import Transfer
from volkern.models.affine import Affine

_READ = np.arange(-3, 4)


class Window(NamedTuple):
    """States around today's, which is the first. Errors are the largest over all of them, so
    that two sizes do not agree by luck."""

    log_spots: Floats
    variances: Floats
    """[state, factor]"""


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
    watched: dict[str, Floats]
    """The boundary's edges and the surface, where they were asked for."""


@dataclass(frozen=True)
class Solve:
    model: Affine
    nodes: Space
    runs: list[Run]
    """The first has the most frequencies."""
    stacks: list[Stack]
    window: Window
    deviation: float
    """Of x at expiry."""

    def __call__(self, device: Device) -> list[Found]:
        periods = np.concatenate([np.diff(run.dates) for run in self.runs])
        grids, omega = [run.grid for run in self.runs], self.runs[0].grid.omega
        transfer = (
            fused.FusedTransfer(device, self.model, self.nodes.axes[0], omega, periods)
            if fused.fits(device, self.nodes.counts, grids)
            else Transfer(device, self.model, self.nodes, omega, periods)
        )
        return [found for run in self.runs for found in self._induct(device, transfer, run)]

    def _induct(
        self, device: Device, transfer: Transfer | fused.FusedTransfer, run: Run
    ) -> Iterator[Found]:
        xp, grid, times = device.xp, run.grid, tuple(run.dates.tolist())
        variances = self.nodes.variances
        diffusing = np.full(len(variances), float(self.deviation > grid.dx))
        columns = (xp.asarray(np.append(each, 0)[:, None]) for each in (variances, diffusing))
        lattice = Lattice(device, grid, grid.on_device(device)[1], *columns)
        markets: dict[tuple[Market, Market], list[tuple[Stack, Watchers]]] = defaultdict(list)
        for stack in self.stacks:
            watchers: Watchers = {}
            if stack.boundary:
                watchers["boundary"] = Tracer(stack.scenario, stack.boundary, self.nodes, run.dates)
            if stack.surface:
                watchers["surface"] = Recorder(stack.scenario, stack.surface, self.nodes)
            markets[stack.scenario.market, stack.frame].append((stack, watchers))
        books: list[LayerGroup] = []
        for pair, members in markets.items():
            own = moments(*pair, times, tuple(run.frame_dates.tolist()))
            books.append(LayerGroup(lattice, own, members, books[-1].span.stop if books else 0))

        values = xp.zeros((books[-1].span.stop, len(variances) + 1, grid.size))
        growing = any(stack.scenario.contract.unbounded_until for stack in self.stacks)
        for k in reversed(range(len(times))):
            watch.check()
            for book in books:
                book.pass_date(values, k)
            if k:
                transfer.step_back(grid, times[k] - times[k - 1], values, growing=growing)

        today = device.to_host(values)[:, :-1]
        centres = np.rint(self.window.log_spots / grid.dx).astype(int)
        stencils = np.clip(grid.origin + centres[:, None] + _READ, 0, grid.size - 1)
        for stack, watchers, span in (entry for book in books for entry in book.entries):
            _, market, contract, _ = stack.scenario
            held = np.einsum("l,lnsp->nsp", contract.layers, today[span][..., stencils])
            readings = self._read(grid, held, stack.readings) + contract.off_grid(market)
            yield Found(run.name, stack, readings, {name: w.found for name, w in watchers.items()})

    def _read(self, grid: Grid, values: Floats, readings: list[Reading]) -> Floats:
        """From [row, state, point] to [reading, state]."""
        log_spots, variances = self.window
        shifts = tuple(each.log_spot for each in readings)
        rows = np.einsum(
            "nsp,rsp->rsn", values, _across(tuple(log_spots.tolist()), shifts, grid.dx)
        )
        states = tuple(map(tuple, variances.tolist()))
        rows *= [_weights(self.nodes, states, each.v0s) for each in readings]
        return np.asarray(rows.sum(axis=-1))


@functools.lru_cache(maxsize=64)
def _across(log_spots: tuple[float, ...], shifts: tuple[float, ...], dx: float) -> Floats:
    """Each state keeps its stencil across readings, so differences are true derivatives."""
    return lagrange(_READ, np.add.outer(shifts, log_spots) / dx - np.rint(np.array(log_spots) / dx))


@functools.lru_cache(maxsize=64)
def _weights(space: Space, states: tuple[tuple[float, ...], ...], v0s: tuple[float, ...]) -> Floats:
    """For the window's variances, moved so that the first are `v0s`."""
    around = np.array(states)
    return space.weights(np.maximum(around + (v0s - around[0]), 0), around)
