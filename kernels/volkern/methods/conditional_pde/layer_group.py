"""The contracts of an induction that are in one market, and what a date does to them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.methods.conditional_pde.boundary import Tracer
from volkern.methods.conditional_pde.slices import GridSlice, Lattice, Moment
from volkern.methods.conditional_pde.surface import Recorder
from volkern.methods.valuation import Points, Scenario
from volkern.payoff import traits
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.vanilla import Vanilla

Watchers = dict[str, Tracer | Recorder]


class Reading(NamedTuple):
    """A scenario that is read off the grid, since it differs only in spot and v0."""

    valuation: int
    scenario: int
    log_spot: float
    v0s: tuple[float, ...]


class Stack(NamedTuple):
    """A contract in a market."""

    scenario: Scenario
    frame: Market
    """The market whose forward the grid follows. Bumps of rates and time keep the request's, or
    they would slide levels across the cells and differentiate the grid's own error."""
    readings: list[Reading]
    boundary: Points | None
    surface: Points | None


class LayerGroup:
    """Its layers lie together in the induction's values, from `start`."""

    def __init__(
        self,
        lattice: Lattice,
        moments: list[Moment],
        members: list[tuple[Stack, Watchers]],
        start: int,
    ) -> None:
        self._lattice, self._moments, self._market = lattice, moments, members[0][0].scenario.market
        # Vanillas that differ only in strike are settled as one, with a column of strikes.
        families: dict[Hashable, list[tuple[Stack, Watchers]]] = defaultdict(list)
        for place, (stack, watchers) in enumerate(members):
            contract = stack.scenario.contract
            key = replace(contract, strike=0) if isinstance(contract, Vanilla) else place
            families[key].append((stack, watchers))

        self.entries: list[tuple[Stack, Watchers, slice]] = []
        self._rules: list[tuple[Contract, slice]] = []
        end = start
        for family in families.values():
            first, rule = end, family[0][0].scenario.contract
            for stack, watchers in family:
                self.entries.append((stack, watchers, slice(end, end := end + len(rule.layers))))
            if isinstance(rule, Vanilla) and len(family) > 1:
                strikes = np.array(
                    [[traits.levels(stack.scenario.contract.program) or [0]] for stack, _ in family]
                )
                rule = replace(rule, strike=lattice.device.xp.asarray(strikes))
            self._rules.append((rule, slice(first, end)))
        self.span = slice(start, end)
        self._watchers = [(w, span) for _, own, span in self.entries for w in own.values()]

    def pass_date(self, values: Array, index: int) -> None:
        """One date's events, last to first. Today's are left to the plan."""
        moment = self._moments[index]
        if moment.slide:
            _slide(values[self.span], moment.slide / self._lattice.grid.dx)
        self._settle(date := GridSlice(self._lattice, moment), values)
        if moment.dividend:
            before = GridSlice(self._lattice, moment, before_dividend=True)
            if moment.dividend.cash:
                spots = date.xp.maximum(before.spots - moment.dividend.cash, 0)
                values[self.span] = date.at(values[self.span], spots)
            self._settle(before, values)

    def _settle(self, date: GridSlice, values: Array) -> None:
        for watcher, span in self._watchers:
            watcher.trace(date, values[span])
        for contract, span in self._rules if date.time else ():
            values[span] = contract.settle(date, values[span], self._market)


def _slide(values: Array, cells: float) -> None:
    """Move values by a tiny part of a cell."""
    near, far = values[..., 3:-1] - values[..., 1:-3], values[..., 4:] - values[..., :-4]
    slopes = cells / 12 * (8 * near - far)
    values[..., 2:-2] += slopes
    values[..., :2] += slopes[..., :1]
    values[..., -2:] += slopes[..., -1:]
