"""The chunk: one launch takes some trades back from expiry to today, each at every level."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import TEAM, Device, Floats, Launch
from volkern.executors import watch
from volkern.grids.room import WIDTH, Room, Uploads, aligned, padded
from volkern.grids.schedule import SIDES, Schedule
from volkern.methods.finite_difference.axes import LEVELS, MULTIPLES, Axis
from volkern.models.variance import VarianceFactor

_HALO = native.constant("kHalo")
_LEAST_WORK = 3e6  # of a chunk on a CPU, so that laying it out costs little


class Bounded(NamedTuple):
    """A layer, with what happens to it between dates."""

    layer: int
    low: dict[str, Any]
    high: dict[str, Any]
    """Each is the kernels' struct Bound."""
    offers: Floats | None


class Reports(NamedTuple):
    """What is read for the trades that are reported on."""

    surface_times: int
    surface_states: Floats
    """The spot and the variance of each, [state, 2]."""
    boundary_times: int


class Trade(NamedTuple):
    """A stack of layers, with all that its induction takes."""

    place: tuple[int, int]
    """Its valuation's place, and its own among that one's stacks."""
    factor: VarianceFactor
    leverage: Floats | None
    x: Axis
    variances: Axis
    layers: list[Bounded]
    periods: NDArray[np.uint8]
    schedule: Schedule
    member: int
    bumps: Floats
    states: Floats
    """Where today's values are read: the kernels' struct State, [bump or state, 2]."""
    reported: bool
    work: float

    @property
    def doubles(self) -> int:
        """The memory of its finest level, as AdiInduction carves it up, with room for padding."""
        points, pitch, layers = (
            self.x.counts[-1],
            padded(self.variances.counts[-1]),
            len(self.layers),
        )
        arrays = (4 + 3 * layers) * (points + _HALO) * pitch
        sheets = (layers + self.schedule.spare_layers) * (pitch + WIDTH) * points
        return padded(arrays + sheets + (21 + layers) * points + 13 * pitch + 9 * WIDTH)


class Readout(NamedTuple):
    """What the levels give for one trade. Each array's first axis is the level, coarsest first."""

    place: tuple[int, int]
    values: Floats
    """The values just after today's events, [level, layer, bump, state]."""
    surface: Floats
    """The values of holding on, in today's money, [level, time, state]."""
    ends: Floats
    """The ends of the exercise regions, [level, time, side, row, low or high, field of RegionEnd].
    A coarser level leaves the last rows empty."""


class _Table:
    """Arrays of doubles, each once, end to end."""

    def __init__(self) -> None:
        self._starts: dict[int, int] = {}
        self._arrays: list[Floats] = []
        self._size = 0

    def add(self, array: Floats) -> int:
        """Where it starts."""
        if id(array) not in self._starts:
            self._starts[id(array)] = self._size
            self._arrays.append(array)
            self._size += array.size
        return self._starts[id(array)]

    def joined(self) -> Floats:
        return np.concatenate(self._arrays, axis=None)


@dataclass(frozen=True)
class Inductions:
    trades: list[Trade]
    reports: Reports

    def __call__(self, device: Device) -> list[Readout]:
        table, room, uploads = _Table(), Room(), Uploads(device)
        schedules = {id(trade.schedule): trade.schedule for trade in self.trades}
        periods = {id(trade.periods): trade.periods for trade in self.trades}
        period_bytes = native.layout("AdiPeriod").size
        first_periods, count = {}, 0
        for key, listed in periods.items():
            first_periods[key], count = count, count + len(listed) // period_bytes
        rows, layers = [], list[dict[str, Any]]()
        for trade in self.trades:
            doubles = sum(map(math.prod, self._shapes(trade)))
            places = {
                "results": room.take(LEVELS * doubles),
                "result_doubles": doubles,
                "first_period": first_periods[id(trade.periods)],
                "periods": len(trade.periods) // period_bytes,
                "first_layer": len(layers),
                "schedule": list(schedules).index(id(trade.schedule)),
            }
            rows.append(places | _fields(trade, table))
            for layer in trade.layers:
                offers = -1 if layer.offers is None else table.add(layer.offers)
                layers.append(layer._asdict() | {"offers": offers})

        registers = max(schedule.code.registers for schedule in schedules.values())
        team_doubles = registers * TEAM + max(trade.doubles for trade in self.trades)
        teams, results = LEVELS * len(self.trades), device.xp.zeros(room.size)
        fields = {
            "trades": uploads.table("AdiTrade", rows),
            "layers": uploads.table("AdiLayer", layers),
            "periods": uploads(np.concatenate(list(periods.values()))),
            "schedules": uploads.table("Schedule", [s.fields() for s in schedules.values()]),
            "surface_states": table.add(self.reports.surface_states),
            "surface_count": len(self.reports.surface_states),
            "surface_times": self.reports.surface_times,
            "table": uploads(table.joined()),
            "memory": aligned(device, team_doubles * (teams if device.concurrent else 1)),
            "team_doubles": team_doubles if device.concurrent else 0,
            "results": results,
            "registers": registers,
            "multiples": MULTIPLES,
        }

        def induct(stop: int) -> Floats:
            device.run(teams, Launch("adi_inductions", fields | {"stop": stop}))
            return device.to_host(results)

        solved = watch.stoppable(device, induct)
        pairs = zip(self.trades, rows, strict=True)
        return [self._readout(trade, solved[row["results"] :]) for trade, row in pairs]

    def _shapes(self, trade: Trade) -> tuple[tuple[int, ...], ...]:
        """The shapes of the arrays of a trade's readout, at one level."""
        surface_times, states, boundary_times = self.reports
        values = len(trade.layers), len(trade.bumps), len(trade.states)
        if not trade.reported:
            return values, (0,), (0,)
        ends = boundary_times, len(SIDES), trade.variances.counts[-1], 2, 3
        return values, (surface_times, len(states)), ends

    def _readout(self, trade: Trade, results: Floats) -> Readout:
        shapes, parts, start = self._shapes(trade), [], 0
        levels = results[: LEVELS * sum(map(math.prod, shapes))].reshape(LEVELS, -1)
        for shape in shapes:
            parts.append(
                levels[:, start : (start := start + math.prod(shape))].reshape(LEVELS, *shape)
            )
        return Readout(trade.place, *parts)


def _fields(trade: Trade, table: _Table) -> dict[str, Any]:
    """The fields of the struct AdiTrade that do not depend on the other trades."""
    factor = trade.factor
    return {
        "model": {name: getattr(factor, name) for name in ("kappa", "theta", "sigma", "rho")},
        "leverage": -1 if trade.leverage is None else table.add(trade.leverage),
        "x": table.add(trade.x.nodes),
        "points": trade.x.counts,
        "variances": table.add(trade.variances.nodes),
        "rows": trade.variances.counts,
        "bumps": table.add(trade.bumps),
        "bump_count": len(trade.bumps),
        "states": table.add(trade.states),
        "state_count": len(trade.states),
        "member": trade.member,
        "spare_layers": trade.schedule.spare_layers,
        "reported": trade.reported,
    }


def chunks(trades: Iterable[Trade], reports: Reports, device: Device) -> Iterator[Inductions]:
    """The trades in chunks: on a GPU as many as fit in a gigabyte, and on a CPU few enough to share
    out among threads."""
    together, work, largest = list[Trade](), 0.0, 0
    for trade in trades:
        largest = max(largest, trade.doubles)
        is_full = LEVELS * (len(together) + 1) * largest > 2 * device.tile_floats
        if together and (is_full if device.concurrent else work > _LEAST_WORK):
            yield Inductions(together, reports)
            together, work, largest = [], 0.0, trade.doubles
        together.append(trade)
        work += trade.work
    yield Inductions(together, reports)
