"""The value of holding on, by backward least squares on dispersed states.

Each state's target is its mean over a few successors on Sobol points, so it carries little noise.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, Launch, resident, teams_for
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.payoff.code import Block, Code
from volkern.payoff.expressions import term
from volkern.regression import ridges, steps
from volkern.regression.chain import DATE, Agenda, Chain, chain_of
from volkern.regression.dispersion import Reach, dispersed
from volkern.regression.fitting import Design, NormalEquations
from volkern.regression.frames import find_extremes, frames_of, place_frames
from volkern.regression.process import Process
from volkern.regression.ridges import Ridges
from volkern.regression.running import Memory, Runner

_FLOOR = 1e-9  # of the normal equations: many ridges are nearly alike
_NEXT_DISCOUNT, _RIDGES, _FIRST_ROW = (
    term(("value", name)) for name in ("next discount", "ridges", "first row")
)


class Detail(NamedTuple):
    states: int
    ridges: int
    successors: int
    """How many each state has in the fit. The bounds take twice as many."""


def _ridges_over(device: Device, chain: Chain, states: Array, count: int) -> Ridges:
    """Ridges that suit the [date, row, path] states. Their features are worked out for as many
    dates at a time as fit in a tile, and summed up with one wait."""
    xp, (dates, height, paths) = device.xp, states.shape
    stored = chain.state(lambda row: Memory.STATES.load(height * DATE + row))
    sizing = ridges.sizing_rows(chain, stored)
    width = steps.width(chain) + len(sizing)
    batch = min(max(device.tile_floats // (width * paths), 1), dates)

    def blocks(agenda: Agenda) -> list[Block]:
        return [Memory.RESULTS.store(ridges.features(chain, agenda, stored) + sizing, _FIRST_ROW)]

    terms = {_FIRST_ROW.label: np.arange(dates) % batch * width}
    code = Runner(device, steps.linked(chain, blocks, range(dates), terms), teams_for(paths))
    rows = xp.empty((batch, width, paths), np.float32)
    placed, extremes = xp.empty((dates, width, 3)), xp.empty((dates, width, 2))
    for first in range(0, dates, batch):
        span = range(first, min(first + batch, dates))
        device.run(teams_for(paths), code.launch(span, states=states, results=rows))
        place_frames(device, rows[: len(span)], placed[first:])
        find_extremes(device, rows[: len(span)].reshape(-1, paths), extremes[first:])
    seen = device.to_host(xp.concatenate([placed, extremes], axis=2))
    return Ridges.over(chain, frames_of(seen), seen[..., 3:], count)


def _target_code(chain: Chain, counts: list[int]) -> Code:
    """Code that stores a date's features, then what its targets exceed the payoff by, and after
    room for that date's count of ridges, the targets."""
    stored, discounts = chain.state(Memory.STATES.load), np.array(chain.process.discounts)

    def blocks(agenda: Agenda) -> list[Block]:
        target = _NEXT_DISCOUNT * Memory.SUCCESSORS.load()
        payoff, *_ = rows = ridges.features(chain, agenda, stored)
        leading = Memory.RESULTS.store([*rows, target - payoff])
        return [leading + Memory.RESULTS.store([target], len(leading) + _RIDGES)]

    terms = {_NEXT_DISCOUNT.label: discounts[1:] / discounts[:-1], _RIDGES.label: np.array(counts)}
    return steps.linked(chain, blocks, range(len(counts)), terms)


class _Regression:
    """Fits one date after another of `hold`, a value function on the device."""

    def __init__(
        self, device: Device, chain: Chain, counts: list[int], hold: steps.Fitted, paths: int
    ) -> None:
        xp, width, under_way = device.xp, steps.width(chain), resident(device, teams_for(paths))
        self._device, self._counts, self._hold = device, counts, hold
        self._targets = Runner(device, _target_code(chain, counts), teams_for(paths))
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
        targets = self._targets.launch(k, states=states, results=self._rows, successors=successors)
        device.run(teams_for(paths), targets, Launch("ridge_design", self._fields | {"date": k}))
        find_extremes(device, self._surplus, self._hold["surpluses"][k])
        self._solve(Design(self._design, self._counts[k], paths), self._hold["coefficients"][k])


@dataclass(frozen=True)
class ValueFunction:
    """What holding on is worth on each date but the last, in that date's money."""

    ridges: Ridges
    coefficients: Floats
    """The coefficients, by [date, ridge]."""
    surpluses: Floats
    """On each date, the least and the most that the fitted states were worth beyond the payoff that
    they would have at expiry. The most sets a ceiling."""

    def on(self, device: Device) -> steps.Fitted:
        arrays = {"coefficients": self.coefficients, "surpluses": self.surpluses}
        fields = {name: device.xp.asarray(array) for name, array in arrays.items()}
        return fields | {"ridges": self.ridges.on(device), "most_ridges": self.ridges.room}

    @classmethod
    def fit(
        cls,
        device: Device,
        process: Process,
        detail: Detail,
        reach: Reach,
        seed: int,
        **selling: steps.Fitted,
    ) -> Self:
        """Fits it backward from expiry. With `sale`, another value function on the device, the
        holder may also sell for that."""
        chain, paths, dates = chain_of(process), detail.states, len(process.periods)
        states = dispersed(device, chain, reach, seed, paths)
        basis = _ridges_over(device, chain, states, detail.ridges)
        blank = cls(basis, np.zeros((dates, basis.room), np.float32), np.zeros((dates, 2)))
        hold, draws = blank.on(device), Draws(seed, Purpose.FIT_INNER)
        worth = steps.Successors(device, chain, paths, detail.successors, 1, hold=hold, **selling)
        regress = _Regression(device, chain, basis.counts, hold, paths)
        for k in reversed(process.periods):
            watch.check()
            regress(
                k - 1, states[k - 1], worth(k, states[k - 1], draws, 0, process.simulation(k, k))
            )
        return cls(basis, device.to_host(hold["coefficients"]), device.to_host(hold["surpluses"]))
