"""An option as a Markov chain over its dates: its states, their rewards, and one period's step."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.market.market import Asset, Market
from volkern.models.model import Model
from volkern.paths.payoffs.plain import WORTHLESS
from volkern.paths.schemes.scheme import Dimensions, Scheme
from volkern.paths.simulation import Simulation
from volkern.paths.source import Source
from volkern.paths.tile import Plane, Tile
from volkern.payoff import traits
from volkern.payoff.contracts.option import Option

_PLANES = (Plane.GROWTH, Plane.VARIANCE)


class State(NamedTuple):
    """After a date's events. The last axis of each array is the path."""

    spots: Array
    variances: Array
    spike: Array | None
    total: Array | None
    """Of the fixings so far."""
    reward: Array
    """What exercise pays on this date, at the better of its moments, in that date's money."""

    def each(self, change: Any) -> "State":
        return State(*(None if array is None else change(array) for array in self))


def exercise_dates(
    option: Option, market: Market, reported: list[float], count: int
) -> tuple[float, ...]:
    """Today and every event. An American gains `count` equal periods besides."""
    events = sorted(
        {0.0, *option.times, *reported, *(dividend.time for dividend in market.dividends)}
    )
    dates = [0.0]
    for end in events[1:]:
        pieces = max(math.ceil((end - dates[-1]) * count / option.expiry - 1e-9), 1)
        dates += [*np.linspace(dates[-1], end, pieces + 1)[1:-1].tolist(), end]
    return tuple(dates)


@dataclass(frozen=True)
class Process:
    model: Model
    market: Market
    option: Option
    scheme: Scheme
    dates: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps in each period."""
    dimensions: tuple[Dimensions, ...] = ()

    @property
    def periods(self) -> range:
        """Period k ends on date k."""
        return range(1, len(self.dates))

    @functools.cached_property
    def discounts(self) -> list[float]:
        return [self.market.discount(time) for time in self.dates]

    @functools.cached_property
    def _fixed(self) -> list[int]:
        """How many fixings have been taken by each date."""
        past, one = self.option.past(), np.ones((1, 1))
        taken = [self.option.fixing(time, one, np) is not None for time in self.dates]
        return list((past[1] if past else 0) + np.cumsum(taken).astype(object))

    @property
    def _by_forwards(self) -> bool:
        """Whether the spot is simply its forward times the growth."""
        return (
            self.model.drivers.martingale
            and len(self.market.assets) == 1
            and not self.market.dividends
        )

    def simulation(self, first: int = 1, last: int | None = None, **changes: Any) -> Simulation:
        """Of periods `first` to `last`, with times from the start of the first."""
        own = slice(first, None if last is None else last + 1)
        times = tuple(round(time - self.dates[first - 1], 14) for time in self.dates[own])
        planes = _PLANES if self._by_forwards else (Plane.LOG_RETURN, *_PLANES)
        run = Simulation(self.model.drivers, self.scheme, times, (0, *self.counts)[own], planes)
        return replace(run, dimensions=self.dimensions, **changes)

    def start(self, xp: Any, spots: Array, variances: Array) -> State:
        zeros, past = xp.zeros_like(spots[0]), self.option.past()
        spike = zeros if self.model.drivers.spikes else None
        return self._arrive(xp, 0, zeros + past[0] if past else None, spots, variances, spike)

    def today(self, xp: Any, paths: int) -> State:
        rows = [asset.spot for asset in self.market.assets], self.model.drivers.v0s
        zeros = xp.zeros(paths, np.float32)
        return self.start(xp, *(xp.asarray(np.array(r, np.float32)[:, None]) + zeros for r in rows))

    def step(self, device: Device, k: int, state: State, source: Source, **changes: Any) -> State:
        """From date k - 1 to date k."""
        xp = device.xp
        tile = source.tile(self.simulation(k, k, **changes), xp.ascontiguousarray(state.variances))
        growth = tile.plane(Plane.GROWTH)[:, 0]
        spike = None if state.spike is None else tile.plane(Plane.SPIKE)[0, 0]
        return self._moved(xp, k, state, growth, tile.plane(Plane.VARIANCE)[:, 0], spike)

    def follow(self, xp: Any, tile: Tile) -> Iterator[State]:
        """The states of whole paths, from today on."""
        variances = tile.plane(Plane.VARIANCE)
        state = self.today(xp, variances.shape[-1])
        yield state
        if self._by_forwards:
            for k, forward in enumerate(self.market.asset.forwards(self.dates[1:]).tolist(), 1):
                spots = forward * tile.plane(Plane.GROWTH)[:, k - 1]
                yield (state := self._arrive(xp, k, state.total, spots, variances[:, k - 1], None))
            return
        logs = tile.plane(Plane.LOG_RETURN)
        for k in self.periods:
            before, spike = logs[:, k - 2] if k > 1 else 0, None
            if state.spike is not None:
                kept, spike_kept = self._kept(k)
                spike = tile.plane(Plane.SPIKE)[0, k - 1] - spike_kept * state.spike
                before = kept * before + (spike_kept - kept) * state.spike
            growth = xp.exp(logs[:, k - 1] - before)
            state = self._moved(xp, k, state, growth, variances[:, k - 1], spike)
            yield state

    def _kept(self, k: int) -> tuple[float, float]:
        """The shares of a commodity's X and Y that outlast a period."""
        drivers = self.model.drivers
        assert drivers.spikes and drivers.reversion is not None
        rates, period = (drivers.reversion, drivers.spikes.reversion), self.period(k)
        return math.exp(-rates[0] * period), math.exp(-rates[1] * period)

    def period(self, k: int) -> float:
        return self.dates[k] - self.dates[k - 1]

    def _moved(
        self, xp: Any, k: int, state: State, growth: Array, variances: Array, spike: Array | None
    ) -> State:
        """`growth` and `spike` are what the period's own shocks make."""
        start, end = self.dates[k - 1 : k + 1]
        if state.spike is not None:
            (kept, spike_kept), forward = self._kept(k), self.market.asset.forward
            x = kept * xp.log(state.spots / forward(start)) + (spike_kept - kept) * state.spike
            spots, spike = forward(end) * xp.exp(x) * growth, spike + spike_kept * state.spike
        else:
            spots = state.spots * growth
            for spot, asset in zip(spots, self.market.assets, strict=True):
                spot *= math.exp(_carry(asset, start, end))
        return self._arrive(xp, k, state.total, xp.maximum(spots, WORTHLESS), variances, spike)

    def _arrive(
        self, xp: Any, k: int, total: Array, spots: Array, variances: Array, spike: Array | None
    ) -> State:
        time, option = self.dates[k], self.option
        # Just before a dividend, and for an American just before a fixing, it can also exercise.
        early = [(spots, total, self._fixed[k - 1])] if k else []
        paid = [
            (i, d) for i, a in enumerate(self.market.assets) for d in a.dividends if d.time == time
        ]
        if paid:
            spots = spots.copy()
            for i, dividend in paid:
                spots[i] = xp.maximum(spots[i] * (1 - dividend.fraction) - dividend.cash, WORTHLESS)
        if (fixing := option.fixing(time, spots, xp)) is not None:
            total = total + fixing
        moments = [(spots, total, self._fixed[k])]
        moments += early if paid or (fixing is not None and option.continuous) else []
        rewards = [
            option.right.payoff(underlying - option.strike, xp)
            for moment in (moments if option.may_exercise(time) else [])
            if (underlying := option.underlying(*moment, xp)) is not None
        ]
        reward = functools.reduce(xp.maximum, rewards) if rewards else xp.zeros_like(spots[0])
        return State(spots, variances, spike, total, reward)

    def placed(self, xp: Any, k: int, spots: Array, variances: Array, at: "FixedState") -> State:
        """A state given outright, on date k."""
        zeros, option = xp.zeros_like(spots[0]), self.option
        total = None
        if option.past():
            geometric = getattr(option, "geometric", False)
            total = zeros + self._fixed[k] * (math.log(at.average) if geometric else at.average)
        underlying = option.underlying(spots, total, self._fixed[k], xp)
        possible = underlying is not None and option.may_exercise(self.dates[k])
        reward = option.right.payoff(underlying - option.strike, xp) if possible else zeros
        spike = zeros + at.spike if self.model.drivers.spikes else None
        return State(spots, variances, spike, total, reward)

    def upper_bound_payoff(self, xp: Any, k: int, before: State, state: State) -> Array:
        """A reward on date k that is worth at least any exercise within the period before it.

        By Jensen's inequality, a convex payoff loses nothing by waiting, if the strike and the
        spots are credited with the interest and the yield of the wait."""
        option, (start, end) = self.option, self.dates[k - 1 : k + 1]
        interest = self.discounts[k - 1] / self.discounts[k]
        if option.past():
            underlying = option.underlying(before.spots, before.total, self._fixed[k - 1], xp)
            if underlying is None:
                return state.reward
            early = max(interest, 1) * option.right.payoff(underlying - option.strike, xp)
            return xp.maximum(state.reward, early)
        lifted = state.spots.copy()
        for spot, asset in zip(lifted, self.market.assets, strict=True):
            for dividend in (each for each in asset.dividends if each.time == end):
                spot[...] = (spot + dividend.cash) / (1 - dividend.fraction)
            spot *= interest * math.exp(-_carry(asset, start, end))
        gain = option.underlying(lifted, 0, 0, xp) - interest * option.strike
        return xp.maximum(state.reward, option.right.payoff(gain, xp))

    @property
    def has_upper_bound_payoff(self) -> bool:
        return traits.convex(self.option.program) and self.model.drivers.martingale

    def outlook(self, xp: Any, k: int, state: State) -> Array:
        return self.option.outlook(state.spots, state.total, self._fixed[k], xp)

    def coordinates(self, xp: Any, k: int, state: State, *, dispersed: bool = True) -> Array:
        """[coordinate, path]: log spots, volatilities, and any spike and average. On paths that
        are not dispersed, a variance that is known tells nothing."""
        rows = [*xp.log(state.spots)]
        rows += (
            [*xp.sqrt(state.variances)]
            if dispersed or not self.model.drivers.known_variance
            else []
        )
        rows += [] if state.spike is None else [state.spike]
        if state.total is not None and self._fixed[k]:
            average = self.option.underlying(state.spots, state.total, self._fixed[k], xp)
            rows.append(xp.log(average / state.spots[0]))
        return xp.stack(rows) if len(rows) > 1 else rows[0][None]


class FixedState(NamedTuple):
    """The states that a slice over one spot and one variance holds still."""

    spots: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()
    average: float = 0.0
    spike: float = 0.0


def _carry(asset: Asset, start: float, end: float) -> float:
    return asset.carry(end) - asset.carry(start)
