"""Shares inductions out among teams, and lays out the tables of native/grid/induction.hpp."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import TEAM, Floats
from volkern.grids.room import WIDTH, Room, Uploads, padded
from volkern.methods.conditional_pde import fft
from volkern.methods.conditional_pde.sections import Steps
from volkern.methods.conditional_pde.solve import Readout, Run, Solve, Trade

_CACHED_DOUBLES = 1024  # of parted spectra, that a CPU takes from one loop to the next
_LONE_ROW = {"variances": np.zeros(WIDTH), "count": 1}
_NO_BANDS = {"table": None, "count": 0, "ends": [0] * native.constant("kMostBands")}


class Teams:
    """The teams of one launch. Where they run at once, each trade of each run has one, so that they
    fill the device. Where they run in turn, one takes all the trades of a run, and reads each
    matrix once for them."""

    def __init__(
        self, solves: Sequence[Solve], steps: Sequence[Steps], *, concurrent: bool
    ) -> None:
        self._concurrent = concurrent
        self.memory, self.results = Room(), Room()
        self._runs: list[dict[str, Any]] = []
        self._teams: list[dict[str, Any]] = []
        self._trades: list[dict[str, Any]] = []
        self._readouts: list[tuple[Solve, Run, Trade]] = []
        used = [trade.schedule for solve in solves for run in solve.runs for trade in run.trades]
        self._schedules = {id(schedule): schedule for schedule in used}
        self._places = {key: place for place, key in enumerate(self._schedules)}
        self._registers = max(schedule.code.registers for schedule in self._schedules.values())
        needs = []
        for solve, solve_steps in zip(solves, steps, strict=True):
            shared = _of_solve(solve, solve_steps)
            for run, dates in zip(solve.runs, solve_steps.fields(), strict=True):
                groups = [[trade] for trade in run.trades] if concurrent else [run.trades]
                needs += [self._add_team(solve, run, trades) for trades in groups]
                self._runs.append(shared | _of_run(solve, run) | dates)
        self._add_scratch(needs)

    def __len__(self) -> int:
        return len(self._teams)

    def _add_team(self, solve: Solve, run: Run, trades: list[Trade]) -> dict[str, int]:
        """Adds a team with its trades, and returns the doubles of scratch memory that it needs."""
        layers, layer_doubles = sum(t.schedule.layers for t in trades), solve.layer_doubles(run)
        pair_doubles, pairs = 4 * layers * solve.rows, run.grid.size // 4 + 2
        planes_at_once = solve.rows // WIDTH if self._concurrent else 1
        pairs_at_once = pairs if self._concurrent else max(_CACHED_DOUBLES // pair_doubles, 1)
        self._teams.append(
            {
                "values": self.memory.take(layers * layer_doubles),
                "run": len(self._runs),
                "first_trade": len(self._trades),
                "end_trade": len(self._trades) + len(trades),
                "layers": layers,
                "planes_at_once": planes_at_once,
                "pairs_at_once": pairs_at_once,
            }
        )
        for trade in trades:
            self._add_trade(solve, run, trade)
        tables = fft.tables(run.grid.size // 2)
        chirped = 0 if tables["chirp"] is None else planes_at_once * tables["pass_length"]
        segments = solve.readings.boundary["states"] * native.constant("kSegments")
        return {
            "spare": max(trade.schedule.spare_layers for trade in trades) * layer_doubles,
            "rows": 2 * (solve.rows + WIDTH),
            "work": max(2 * pairs_at_once * pair_doubles, 2 * WIDTH * chirped, segments),
            "registers": self._registers * TEAM,
        }

    def _add_trade(self, solve: Solve, run: Run, trade: Trade) -> None:
        values, surface, ends = map(math.prod, _shapes(solve, trade))
        self._trades.append(
            {
                "values": self.results.take(values),
                "surface": self.results.take(surface),
                "boundary": self.results.take(ends),
                "schedule": self._places[id(trade.schedule)],
                "member": trade.member,
                "first_probe": trade.probes.start,
                "probes": len(trade.probes),
            }
        )
        self._readouts.append((solve, run, trade))

    def _add_scratch(self, needs: list[dict[str, int]]) -> None:
        """Finds room for the teams' scratch memory. Teams that run in turn share it."""
        if self._concurrent:
            for team, need in zip(self._teams, needs, strict=True):
                team |= {name: self.memory.take(doubles) for name, doubles in need.items()}
            return
        shared = {name: self.memory.take(max(need[name] for need in needs)) for name in needs[0]}
        for team in self._teams:
            team |= shared

    def fields(self, uploads: Uploads) -> dict[str, Any]:
        """The teams' part of the kernels' struct Inductions."""
        schedules = [schedule.fields() for schedule in self._schedules.values()]
        return {
            "teams": uploads(_numbers("GridTeam", self._teams)),
            "runs": uploads.table("GridRun", self._runs),
            "trades": uploads(_numbers("GridTrade", self._trades)),
            "schedules": uploads.table("Schedule", schedules),
            "registers": self._registers,
        }

    def readouts(self, results: Floats) -> list[Readout]:
        listed = []
        for (solve, run, trade), row in zip(self._readouts, self._trades, strict=True):
            starts = row["values"], row["surface"], row["boundary"]
            parts = (
                results[start : start + math.prod(shape)].reshape(shape)
                for start, shape in zip(starts, _shapes(solve, trade), strict=True)
            )
            listed.append(Readout(run.name, trade.stack, *parts))
        return listed


def _numbers(struct: str, rows: list[dict[str, int]]) -> NDArray[np.uint8]:
    """An array of a struct that holds only numbers, as bytes."""
    return native.layout(struct).columns(**{name: [row[name] for row in rows] for name in rows[0]})


def _shapes(solve: Solve, trade: Trade) -> tuple[tuple[int, ...], ...]:
    """The shapes of the arrays of a trade's readout."""
    values, readings = (trade.schedule.layers, len(trade.probes)), solve.readings
    if not trade.reported:
        return values, (0,), (0,)
    return values, readings.surface_shape, readings.ends_shape


def _of_solve(solve: Solve, steps: Steps) -> dict[str, Any]:
    """The fields of the struct GridRun that all its runs share."""
    readings, axes = solve.readings, []
    space = replace(solve.space, v0s=solve.model.v0s)  # a bump moves a variance that has no nodes
    for factor in solve.factors:
        variances = space.variances[factor]
        table = np.zeros(padded(len(variances)))
        table[: len(variances)] = variances
        axes.append(
            {"variances": table, "weights": readings.weights[factor], "count": len(variances)}
        )
    lone = _LONE_ROW | {"weights": np.ones((len(readings.weights[0]), WIDTH))}
    return {
        "rows": dict(zip(("outer", "inner"), [lone, *axes][-2:], strict=True)),
        "transfer": dict(zip(("outer", "inner"), [_NO_BANDS, *steps.bands()][-2:], strict=True)),
        "surface": readings.surface,
        "boundary": readings.boundary,
        "probes": readings.probes,
    }


def _of_run(solve: Solve, run: Run) -> dict[str, Any]:
    size = run.grid.size
    turns = fft.turns(size, size // 4 + 1)
    return {
        "points": run.grid.fields(),
        "spectra": {"fft": fft.tables(size // 2), "turns": turns, "growing": solve.growing},
        "diffusing": bool(solve.deviation > run.grid.dx),
    }
