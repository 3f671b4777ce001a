"""The value of holding on, by backward least squares on dispersed states.

Each state's target is its mean over a few successors on Sobol points, so it carries little noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, Launch, resident, teams_for
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.payoff.code import Block, Code, link
from volkern.payoff.expressions import select, term
from volkern.regression import anchors, ridges, signals, steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.dispersion import Patch, dispersed, usual_paths, weights
from volkern.regression.fitting import Design, NormalEquations
from volkern.regression.frames import find_extremes, frames_of, place_frames
from volkern.regression.process import Process
from volkern.regression.ridges import Ridges
from volkern.regression.running import Memory, Runner
from volkern.regression.symbols import DATE, RUNNING
from volkern.regression.timetable import Timetable, timetable_of

_FLOOR = 1e-9  # of the normal equations: many ridges are nearly alike
_STOPPED_WEIGHT = 0.02
"""The weight of a state whose path the program has stopped. It only steadies the fit where others
are few."""
_NEXT_DISCOUNT, _RIDGES, _FIRST_ROW = (
    term(("value", name)) for name in ("next discount", "ridges", "first row")
)


class Detail(NamedTuple):
    states: int
    ridges: int
    successors: int
    """How many each state has in the fit."""


def _described(chain: Chain, agenda: Agenda) -> list[Block]:
    """A block that stores a date's features and sizing rows, from the states of all the dates."""
    stored = chain.state(lambda row: Memory.STATES.load(chain.stored_rows * DATE + row))
    rows = ridges.features(chain, agenda, stored) + ridges.sizing_rows(chain, stored)
    return [Memory.RESULTS.store(rows, _FIRST_ROW)]


def _ridges_over(device: Device, timetable: Timetable, states: Array, count: int) -> Ridges:
    """Ridges that suit the [date, row, path] states. Their features are worked out for as many
    dates at a time as fit in a tile, and summed up with one wait."""
    xp, (dates, _, paths) = device.xp, states.shape
    width = ridges.width(timetable.chain) + ridges.SIZING_ROWS
    batch = min(max(device.tile_floats // (width * paths), 1), dates)
    terms = {_FIRST_ROW.label: np.arange(dates) % batch * width}
    code = link(timetable.stages(_described, range(dates), terms=terms))
    runner = Runner(device, code, teams_for(paths))
    rows = xp.empty((batch, width, paths), np.float32)
    placed, extremes = xp.empty((dates, width, 3)), xp.empty((dates, width, 2))
    sample = xp.empty((dates, width, 0 if timetable.chain.is_option else count), np.float32)
    stride = usual_paths(paths) // count
    for first in range(0, dates, batch):
        span = range(first, min(first + batch, dates))
        device.run(teams_for(paths), runner.launch(span, states=states, results=rows))
        place_frames(device, rows[: len(span)], placed[first:])
        find_extremes(device, rows[: len(span)].reshape(-1, paths), extremes[first:])
        sample[span.start : span.stop] = rows[: len(span), :, ::stride][:, :, : sample.shape[2]]
    seen = device.to_host(xp.concatenate([placed, extremes, sample], axis=2))
    if not timetable.chain.is_option:
        return anchors.ridges_over(timetable, frames_of(seen), seen[..., 3:5], seen[..., 5:])
    return Ridges.over(timetable.process, frames_of(seen), seen[..., 3:], count)


def _targets(chain: Chain, agenda: Agenda) -> list[Block]:
    """A block that stores a date's features, then what its targets exceed the payoff by, and after
    room for that date's count of ridges, the targets."""
    target = _NEXT_DISCOUNT * Memory.SUCCESSORS.load()
    state = chain.state(Memory.STATES.load)
    weighing: Block = ()
    payoff, *_ = rows = ridges.features(chain, agenda, state)
    if not chain.is_option:  # a stray may be where a script is undefined, and no real path goes
        running = dict(zip(chain.variables, state.variables, strict=True)).get(RUNNING)
        share = 1 if running is None else select(running, 1, _STOPPED_WEIGHT)
        weight = signals.is_finite(target) * share * Memory.CARRIED.load(1)
        target, weighing = signals.finite(target), Memory.CARRIED.store([weight])
    leading = Memory.RESULTS.store([*rows, target - payoff])
    return [leading + Memory.RESULTS.store([target], len(leading) + _RIDGES) + weighing]


def _target_code(timetable: Timetable, counts: list[int]) -> Code:
    discounts = np.array(timetable.process.discounts)
    terms = {_NEXT_DISCOUNT.label: discounts[1:] / discounts[:-1], _RIDGES.label: np.array(counts)}
    return link(timetable.stages(_targets, range(len(counts)), terms=terms))


class _Regression:
    """Fits one date after another of `hold`, a value function on the device."""

    def __init__(
        self,
        device: Device,
        timetable: Timetable,
        counts: list[int],
        hold: steps.Fitted,
        paths: int,
    ) -> None:
        xp, width = device.xp, ridges.width(timetable.chain)
        under_way = resident(device, teams_for(paths))
        self._device, self._counts, self._hold = device, counts, hold
        self._targets = Runner(device, _target_code(timetable, counts), teams_for(paths))
        self._weights = xp.asarray(np.tile(weights(paths), (2, 1)))  # a date's own, and the paths'
        self._solve = NormalEquations(device, max(counts), _FLOOR)
        self._rows = xp.empty((width + 1 + max(counts) + 1, paths), np.float32)
        self._surplus, self._design = self._rows[width : width + 1], self._rows[width + 1 :]
        self._fields = {
            "ridges": hold["ridges"],
            "features": self._rows,
            "design": self._design,
            "scratch": xp.empty((under_way, width, TEAM), np.float32),
            "columns": paths,
            "scratch_rows": width,
            "resident_teams": under_way,
        }

    def __call__(self, k: int, states: Array, successors: dict[str, Any]) -> None:
        device, paths = self._device, states.shape[1]
        fields = {"states": states, "results": self._rows, "carried": self._weights}
        targets = self._targets.launch(k, successors=successors, **fields)
        device.run(teams_for(paths), targets, Launch("ridge_design", self._fields | {"date": k}))
        find_extremes(device, self._surplus, self._hold["surpluses"][k])
        design = Design(self._design, self._counts[k], paths, self._weights[0])
        self._solve(design, self._hold["coefficients"][k])


@dataclass(frozen=True)
class ValueFunction:
    """What holding on is worth on each date but the last, in that date's money."""

    ridges: Ridges
    coefficients: Floats
    """The coefficients, by [date, ridge]."""
    surpluses: Floats
    """On each date, the least and the most that the fitted states were worth beyond the payoff that
    they would have at expiry. The most sets a ceiling."""
    is_option: bool
    """Whether the program is an option. If not, that payoff is taken as 0, and the least sets a
    floor in place of 0."""

    def on(self, device: Device) -> steps.Fitted:
        arrays = {"coefficients": self.coefficients, "surpluses": self.surpluses}
        fields = {name: device.xp.asarray(array) for name, array in arrays.items()}
        fields |= {"ridges": self.ridges.on(device), "most_ridges": self.ridges.room}
        return fields | {"is_option": int(self.is_option)}

    @classmethod
    def fit(
        cls,
        device: Device,
        process: Process,
        detail: Detail,
        patches: Sequence[Patch],
        seed: int,
        **selling: steps.Fitted,
    ) -> Self:
        """Fits it backward from expiry. With `sale`, another value function on the device, the
        holder may also sell for that."""
        timetable, paths, dates = timetable_of(process), detail.states, len(process.periods)
        states = dispersed(device, timetable, patches, seed, paths)
        basis = _ridges_over(device, timetable, states, detail.ridges)
        is_option = timetable.chain.is_option
        blank = cls(
            basis, np.zeros((dates, basis.room), np.float32), np.zeros((dates, 2)), is_option
        )
        hold, draws, count = blank.on(device), Draws(seed, Purpose.FIT_INNER), detail.successors
        counts = {k: steps.successors_on(timetable, k, count) for k in process.periods}
        worth = {
            n: steps.Successors(device, timetable, paths, n, (1,), hold=hold, **selling)
            for n in set(counts.values())
        }
        parents = steps.Parents(device, timetable, paths, hold)
        regress = _Regression(device, timetable, basis.counts, hold, paths)
        for k in reversed(process.periods):
            watch.check()
            successors = worth[counts[k]](k, parents(k, states[k - 1]), draws, 0, process.across(k))
            regress(k - 1, states[k - 1], successors)
        coefficients, surpluses = (device.to_host(hold[n]) for n in ("coefficients", "surpluses"))
        return cls(basis, coefficients, surpluses, is_option)
