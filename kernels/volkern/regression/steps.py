"""Moves stored states one period on: along their paths, or to many successors each."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Launch, teams_for
from volkern.models.model import Drivers
from volkern.paths.draws import Draws
from volkern.paths.payoffs import reading
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Tile
from volkern.payoff.code import Block, Code, Stage, link
from volkern.payoff.expressions import maximum, real
from volkern.payoff.program import Terms
from volkern.regression import controls, extremes, passing, ridges, turns
from volkern.regression.chain import Agenda, Chain, State
from volkern.regression.process import Process, refined
from volkern.regression.running import Memory, Runner
from volkern.regression.symbols import END_ROW
from volkern.regression.timetable import Blocks, Timetable

Fitted = Mapping[str, Any]
"""A value function on a device: the kernels' struct RidgeSums."""

MORE_AT_EXPIRY = 4
_LINEAR = real(("steps", "linear part"))
_POINTS = Sampling("sobol")
_CONCURRENT_TILES = 4  # of `tile_floats`, that successors may hold where all are held at once


def moved(chain: Chain, agenda: Agenda) -> State:
    """The state just before a date's events: today's, or the stored one moved by the tile."""
    return chain.today if agenda.first else chain.stepped(chain.loaded(Memory.STATES.load))


def linked(
    timetable: Timetable,
    blocks: Blocks,
    dates: Sequence[int],
    *options: Hashable,
    terms: Terms | None = None,
    finer: int = 1,
) -> Code:
    """The code of `Timetable.stages`, for tiles of one period with `finer` times its steps."""
    process, ends = timetable.process, np.zeros(len(timetable.agendas))
    if process.program.watched or process.passed:  # the tiles hold more than their ends
        ends[1:] = [len(refined(process.across(k), finer).tile_times) - 1 for k in process.periods]
    stages = timetable.stages(blocks, dates, *options, terms={END_ROW.label: ends, **(terms or {})})
    code = link(extremes.stages(timetable, dates, finer) + passing.before(timetable, dates, stages))
    return reading.bound(code, process.across(1).slots)


def runner(device: Device, chain: Chain, code: Code, paths: int, **fitted: Fitted) -> Runner:
    """The runner of code that loads these values of holding on. Their scores and their sum take no
    more rows than the features do."""
    width = ridges.width(chain)
    return Runner(device, code, teams_for(paths), width, width, **fitted)


def successors_on(timetable: Timetable, k: int, usual: int) -> int:
    """How many successors a state has on date k. On the last, they need no ridges, and a program
    that is no option may jump by its whole size."""
    is_sharp = timetable.agendas[k].last and not timetable.chain.is_option
    return usual * (MORE_AT_EXPIRY if is_sharp else 1)


def _rows_read(drivers: Drivers) -> int:
    """How many of a state's rows its next return depends on: the variances, and under a leverage
    function the spots too."""
    return len(drivers.factors) + len(drivers.leverages)


def _from_states(
    source: Source, run: Simulation, states: Array, reused: Tile | None = None
) -> tuple[Tile, list[Launch]]:
    """A tile of the returns from [row, column] states, and the launches that fill it."""
    spots = states[len(run.drivers.factors) :] if run.drivers.leverage else None
    return source.launches(run, states, reused, spots)


def step(
    device: Device,
    process: Process,
    k: int,
    code: Runner,
    states: tuple[Array, Array],
    draws: Draws,
    first: int,
    **fields: Any,
) -> None:
    """Runs date k's code on paths `first` onward. `states` are their [row, path] states on the date
    before, which today's code does not read, and the results, in which it stores the new ones."""
    before, after = states
    paths, tile, launches = after.shape[1], None, list[Launch]()
    if k:
        source = Source(device, Sampling(), draws._replace(replicate=k), first, paths)
        tile, launches = _from_states(source, process.across(k), before)
    launches.append(code.launch(k, tile, states=before, results=after, **fields))
    device.run(teams_for(paths), *launches)


def _worth(chain: Chain, agenda: Agenda, selling: bool) -> list[Block]:
    """Blocks that store what a successor is worth, less its controls."""
    arriving = moved(chain, agenda)
    arrival, hold = chain.arrival(agenda, arriving), ridges.holding(Memory.HOLD, agenda)
    hold = maximum(ridges.holding(Memory.SALE, agenda), hold) if selling else hold
    linear = ((_LINEAR, controls.linear_part(chain, arriving)),)
    return [
        *arrival.blocks(*ridges.shown(chain, agenda, arrival.state), first=linear),
        Memory.RESULTS.store([turns.worth(arrival.turns, hold) - _LINEAR]),
    ]


@functools.lru_cache(maxsize=256)
def _parents_code(timetable: Timetable) -> Code:
    return link(timetable.stages(controls.parents, timetable.process.periods))


@functools.lru_cache(maxsize=256)
def _worth_code(timetable: Timetable, finer: int, *, selling: bool) -> Code:
    return linked(timetable, _worth, timetable.process.periods, selling, finer=finer)


@functools.cache
def _copying_code(rows: int) -> Code:
    return link([Stage(Memory.RESULTS.store(map(Memory.STATES.load, range(rows))), 0.0)])


def copier(device: Device, rows: int, teams: int) -> Runner:
    """A runner that copies the first rows of the states to the results, for paths under way."""
    return Runner(device, _copying_code(rows), teams)


def _batch(device: Device, timetable: Timetable, code: Code, paths: int, count: int) -> int:
    """How many states' successors are taken at once. A CPU holds only one team's at a time."""
    if not device.concurrent:
        return paths
    process = timetable.process
    longest = max(map(process.across, process.periods), key=lambda run: sum(run.counts))
    finest = process.probe.runs(longest)[-1] if process.probe else longest
    floats = _POINTS.floats(finest) + 2 * code.registers + 3 * ridges.width(timetable.chain)
    room = _CONCURRENT_TILES * device.tile_floats // (floats * count)
    return min(max(room // TEAM, 1) * TEAM, paths)


class Parents:
    """Adds to each of `paths` states the slopes by which its successors are controlled."""

    def __init__(self, device: Device, timetable: Timetable, paths: int, hold: Fitted) -> None:
        self._device, chain = device, timetable.chain
        self._runner = runner(device, chain, _parents_code(timetable), paths, hold=hold)
        self._rows = device.xp.empty((controls.rows(chain), paths), np.float32)

    def __call__(self, k: int, states: Array) -> Array:
        """The [row, path] parents of date k's successors, from the states on the date before."""
        launch = self._runner.launch(k, states=states, results=self._rows)
        self._device.run(teams_for(states.shape[1]), launch)
        return self._rows


class Successors:
    """Values `count` successors of each of `paths` states, on each of some `grids` of steps.
    A state's successors are consecutive points of its own scrambling, so groups stay independent.
    """

    def __init__(
        self,
        device: Device,
        timetable: Timetable,
        paths: int,
        count: int,
        grids: Sequence[int],
        **fitted: Fitted,
    ) -> None:
        self._device, self._count = device, count
        self._rows = _rows_read(timetable.process.model.drivers)
        self._every_step = bool(timetable.process.program.watched)
        shapes = grids if self._every_step else [1]  # of the tiles
        codes = [_worth_code(timetable, finer, selling="sale" in fitted) for finer in shapes]
        self._batch = _batch(device, timetable, codes[0], paths, count)
        columns = self._batch * count
        self._worths = [runner(device, timetable.chain, code, columns, **fitted) for code in codes]
        self._copying = copier(device, self._rows, teams_for(self._batch * count))
        self._values = device.xp.empty((len(grids), paths * count), np.float32)

    def __call__(
        self, k: int, states: Array, draws: Draws, first: int, *runs: Simulation
    ) -> dict[str, Any]:
        """The kernels' struct SuccessorValues on date k, with a row for each run of that period.
        `states` are the `Parents` of paths `first` onward."""
        device, count, paths = self._device, self._count, states.shape[1]
        for start in range(0, paths, self._batch):
            where = (first + start) * count, min(self._batch, paths - start) * count
            source = Source(device, _POINTS, draws._replace(replicate=k), *where, streamed=True)
            parents = {"states": states.reshape(-1)[start:], "state_columns": paths}
            parents["paths_a_state"] = count
            starts = device.xp.empty((self._rows, source.columns), np.float32)
            tile, launches = None, [self._copying.launch(results=starts, **parents)]
            rows = self._values[:, start * count :]
            for run, values, worth in zip(runs, rows, itertools.cycle(self._worths)):
                tile, filling = _from_states(
                    source, run, starts, None if self._every_step else tile
                )
                launches += [*filling, worth.launch(k, tile, results=values, **parents)]
            device.run(source.teams, *launches)
        return {"values": self._values, "count": count}
