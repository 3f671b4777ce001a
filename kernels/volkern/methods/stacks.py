"""Which scenarios need layers of their own on a grid, and the schedule that each follows."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates, Frame, Mask
from volkern.grids.schedule import Schedule, schedule
from volkern.market.market import Market
from volkern.methods.method import Bumps
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.affine import Affine
from volkern.models.leverage import Leverage
from volkern.payoff import numeraire

GRID_BUMPS = Bumps(spot=1e-3, first=1e-5, second=0.09, forward=True, wide=True)
SOLVE_SHARE = 0.25
"""The share of the work limit that each solve may take."""
_FAR = 3  # deviations, past which a Greek is under a hundredth of its scale
_ROUNDING = 1e-13  # of the scale, in the gap between two solves


def beyond_the_spot(valuation: Valuation) -> Mask:
    """The outputs that move some other input than the spot."""
    model, market, _, _ = valuation.base
    moved = [
        s.model != model or s.market.with_spots(market.spots) != market or s.elapsed > 0
        for s in valuation.scenarios
    ]
    return np.asarray(valuation.weights[:, moved].any(axis=1))


def tiny_bump_errors(valuation: Valuation, values: Floats, time_value: float) -> Floats:
    """What a forward difference misses of each Greek: half the bump times its own derivative. That
    is about z^2 times the Greek, at z deviations from a level. A hundredth of its scale covers
    those that lie further out or near zero, or the time value if that is less, and the rounding of
    two solves comes on top. A central difference in the spot misses far less. A Greek with a check
    has longer bumps, and only the rounding of their sum counts here."""
    growth = np.where(beyond_the_spot(valuation), _FAR**2 / 2, 1)
    least = min(valuation.scale / 100, abs(time_value)) / valuation.units
    tiny = GRID_BUMPS.first * (growth * abs(values) + least)
    tiny += 2 * _ROUNDING * valuation.scales / GRID_BUMPS.first
    rounding = _ROUNDING * valuation.scale * abs(valuation.weights).sum(axis=1)
    return np.asarray(np.where(valuation.checks.any(axis=1), rounding, tiny))


class Window(NamedTuple):
    """States around today's, which is the first. Errors are the largest over all of them, so
    that two sizes do not agree by luck."""

    log_spots: Floats
    variances: Floats
    """Each factor's variance, as [state, factor]."""


class Bump(NamedTuple):
    """A scenario that is read off another's grid, since it differs only in spot and v0."""

    log_spot: float
    v0s: tuple[float, ...]


class Setting(NamedTuple):
    """What a trade is run in, apart from the model."""

    market: Market
    frame: Market
    """The market whose forward the grid follows: see `Frame`."""
    elapsed: float


class Stack(NamedTuple):
    """The layers of one contract, under one model and in one market."""

    valuation: int
    model: Affine
    leverage: Leverage | None
    setting: Setting
    backward: Backward
    scenarios: list[int]
    """The valuation's scenarios that are read off it, each with its bump."""
    bumps: list[Bump]

    @property
    def is_base(self) -> bool:
        """Whether it holds the request itself, whose boundary and surface are read."""
        return self.scenarios[0] == 0


def _leverage(scenario: Scenario) -> Leverage | None:
    leverage = scenario.model.drivers.leverage
    return leverage and leverage.pinned(scenario.market.asset.spot)


def stacks(valuations: Sequence[Valuation], has_nodes: Sequence[bool]) -> list[Stack]:
    """The stacks of all the valuations, in order. Bumps of the spot and v0 need none of their own,
    unless the spot becomes a term of the contract or moves a leverage function, or a factor's
    variance has no nodes."""
    listed: list[Stack] = []

    @functools.cache
    def on_nodes(model: Affine) -> Affine:
        starts = zip(has_nodes, valuations[0].base.underlying.v0s, model.v0s, strict=True)
        return model.starting_at([v0 if nodes else bumped for nodes, v0, bumped in starts])

    @functools.cache
    def setting(market: Market, frame: Market, spot: float, elapsed: float) -> Setting:
        return Setting(market.with_spots((spot,)), frame.with_spots((spot,)), elapsed)

    for which, valuation in enumerate(valuations):
        frame = valuation.base.market
        by_state: dict[tuple[Affine, Leverage | None, Setting], Stack] = {}
        backwards: dict[tuple[float, float], Backward] = {}
        for place, scenario in enumerate(valuation.scenarios):
            program, bumped = scenario.contract.program, scenario.market.asset.spot
            spot = bumped if numeraire.fixes_today(program, frame.asset.spot) else frame.asset.spot
            start = spot, scenario.elapsed
            if start not in backwards:
                backwards[start] = Backward(program, spot)
            model = on_nodes(scenario.underlying)
            state = model, _leverage(scenario), setting(scenario.market, frame, *start)
            stack = by_state.setdefault(state, Stack(which, *state, backwards[start], [], []))
            stack.scenarios.append(place)
            stack.bumps.append(Bump(math.log(bumped / spot), scenario.underlying.v0s))
        listed += by_state.values()
    return listed


def solve_count(valuation: Valuation) -> int:
    """About how many stacks a valuation takes, without making them."""
    today, spots = valuation.base.model.drivers.v0s, valuation.base.market.spots
    return len(
        {
            (s.underlying.starting_at(today), _leverage(s), s.market.with_spots(spots))
            for s in valuation.scenarios
        }
    )


def greek_demand(valuation: Valuation) -> float:
    """How many times finer its Greeks' tolerance is than the usual one for a delta. 0 with none.

    A second difference across solves, whose check takes more than three, misses by ten times as
    much."""
    if len(valuation.weights) == 1:
        return 0.0
    is_second = np.count_nonzero(valuation.checks, axis=1).max() > 3
    return 0.01 / valuation.greek_tolerance * (10 if is_second else 1)


class Scheduled(NamedTuple):
    """A stack on one mesh of dates."""

    dates: Dates
    schedule: Schedule
    member: int
    """Its row of the schedule's constants."""


class Schedules:
    """Groups stacks by their schedules. Those of one kind and setting share one, whatever their
    models."""

    def __init__(self, stacks: Sequence[Stack], valuation: Valuation) -> None:
        """`valuation` says where reports are made."""
        self._count = len(stacks)
        self._times = [p.times if p else () for p in (valuation.boundary, valuation.surface)]
        self._alike: dict[Setting, dict[tuple[Hashable, bool], dict[Backward, list[int]]]] = {}
        for place, stack in enumerate(stacks):
            kind = stack.backward.kind, stack.is_base and any(self._times)
            alike = self._alike.setdefault(stack.setting, {}).setdefault(kind, {})
            alike.setdefault(stack.backward, []).append(place)

    def on(
        self, times: Callable[[float], Floats], *, follows_forward: bool = True
    ) -> list[Scheduled]:
        """Each stack on a mesh. `times` gives that after some time has elapsed."""
        scheduled: dict[int, Scheduled] = {}
        for (market, frame, elapsed), kinds in self._alike.items():
            dates = Dates(
                times(elapsed), market, Frame(frame, times(0.0)) if follows_forward else None
            )
            for (_, reported), alike in kinds.items():
                shared = schedule(list(alike), dates, *(self._times if reported else ()))
                for member, places in enumerate(alike.values()):
                    scheduled |= dict.fromkeys(places, Scheduled(dates, shared, member))
        return [scheduled[place] for place in range(self._count)]
