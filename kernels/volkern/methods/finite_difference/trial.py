"""The inductions of some valuations at one set of sizes, and what is read off them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates
from volkern.grids.walls import Wall, between_dates
from volkern.messages import Notice
from volkern.methods.boundary import report
from volkern.methods.finite_difference import boundary, errors, periods, variances
from volkern.methods.finite_difference.axes import LEVELS, MULTIPLES, Axis
from volkern.methods.finite_difference.induction import Bounded, Readout, Reports, Trade
from volkern.methods.finite_difference.sizes import Sizes, stack_work
from volkern.methods.finite_difference.spots import Spots, spots
from volkern.methods.stacks import Schedules, Stack, stacks
from volkern.methods.valuation import Valuation
from volkern.payoff import traits
from volkern.payoff.cases import SPOT
from volkern.payoff.expressions import evaluate
from volkern.regression.slices import Boundary

_FAR = {
    "at_once": 0.0,
    "later": 0.0,
    "kind": native.constant("kFar"),
    "points": (0,) * LEVELS,
    "source": -1,
}
_WALL, _RENEWS = native.constant("kWall"), native.constant("kRenews")
_NO_OFFER = -1e300


class Trial:
    def __init__(self, valuations: Sequence[Valuation], sizes: Sizes) -> None:
        first = valuations[0]
        self._valuations, self._times = valuations, np.array(periods.dates(first))
        self.steps = periods.Steps(periods.dates(first), periods.rough_dates(first), sizes.steps)
        has_rows = variances.has_rows(first)
        self.variances = Axis.fixed(first.base.affine.factor.v0)
        if has_rows:
            self.variances = variances.axis(first, sizes.rows, sizes.variances)
        self._stacks = stacks(valuations, [has_rows])
        self._bases = [place for place, stack in enumerate(self._stacks) if stack.is_base]
        self.spots = [
            spots(valuation, self._stacks[base].backward, sizes.spots)
            for valuation, base in zip(valuations, self._bases, strict=True)
        ]
        self._states = [_window(*pair) for pair in zip(valuations, self.spots, strict=True)]
        self._scheduled = Schedules(self._stacks, first).on(self._later, follows_forward=False)
        self._held = [
            np.empty(
                (
                    self._stacks[base].backward.layers.size,
                    LEVELS,
                    len(v.scenarios),
                    len(errors.WINDOW),
                )
            )
            for v, base in zip(valuations, self._bases, strict=True)
        ]
        """Each valuation's values after today's events, as [layer, level, scenario, state]."""
        self._readouts: dict[int, Readout] = {}
        self.exercises = [
            v.base.contract.program.has_choices
            and traits.needs_dates(v.base.contract.program, v.base.market)
            for v in valuations
        ]
        """Whether a choice of each valuation can be worth taking between dates."""
        self.works = [0.0] * len(valuations)
        for stack in self._stacks:
            self.works[stack.valuation] += self._work(stack)

    def _later(self, elapsed: float) -> Floats:
        return np.append(0.0, self._times[1:] - elapsed)

    def _work(self, stack: Stack) -> float:
        counts = (
            self.spots[stack.valuation].axis.counts[-1],
            self.variances.counts[-1],
            stack.backward.layers.size,
        )
        return stack_work(*counts, MULTIPLES[-1] * self.steps.count, len(self._times))

    def reports(self) -> Reports:
        held, edge = self._valuations[0].surface, self._valuations[0].boundary
        states = [(s, v) for v in held.variances for s in held.spots] if held else []
        counts = (len(points.times) if points else 0 for points in (held, edge))
        return Reports(next(counts), np.array(states).reshape(-1, 2), next(counts))

    def trades(self) -> Iterator[Trade]:
        tables: dict[Dates, Any] = {}
        for place, (stack, scheduled) in enumerate(zip(self._stacks, self._scheduled, strict=True)):
            valuation, points = self._valuations[stack.valuation], self.spots[stack.valuation]
            if scheduled.dates not in tables:
                tables[scheduled.dates] = self.steps.table(scheduled.dates)
            factor, has_rows = stack.model.factor, self.variances.counts[0] > 1
            bumps = [(math.exp(bump.log_spot), bump.v0s[0] - factor.v0) for bump in stack.bumps]
            yield Trade(
                place,
                factor,
                points.axis,
                self.variances if has_rows else Axis.fixed(factor.v0),
                list(_layers(stack, points, exercised=self.exercises[stack.valuation])),
                tables[scheduled.dates],
                scheduled.schedule,
                scheduled.member,
                np.array(bumps),
                self._states[stack.valuation],
                stack.is_base and bool(valuation.boundary or valuation.surface),
                self._work(stack),
            )

    def merge(self, readouts: list[Readout]) -> None:
        for readout in readouts:
            stack = self._stacks[readout.place]
            self._held[stack.valuation][:, :, stack.scenarios] = readout.values.swapaxes(0, 1)
            if stack.is_base:
                self._readouts[stack.valuation] = readout

    def backward(self, which: int) -> Backward:
        return self._stacks[self._bases[which]].backward

    def solved_apart(self, which: int) -> list[int]:
        """The places of a valuation's scenarios that are not read off its first one's grid."""
        together = self._stacks[self._bases[which]].scenarios
        return [i for i in range(len(self._valuations[which].scenarios)) if i not in together]

    def prices(self, which: int) -> Floats:
        """A valuation's prices, as [level, scenario, state]."""
        scenarios = self._valuations[which].scenarios

        def discount(paid: float) -> Floats:
            return np.array([[s.market.discount(paid - s.elapsed)] for s in scenarios])

        today = np.outer([s.market.asset.spot for s in scenarios], self._states[which][:, 0])
        return self.backward(which).today(today, self._held[which], discount)

    def least(self, which: int) -> Floats | None:
        """What the holder can take today in each state, if there is a choice."""
        market, backward = self._valuations[which].base.market, self.backward(which)
        if not backward.has_choice_at(0.0):
            return None
        return backward.least(0.0, market.asset.spot * self._states[which][:, 0], market.discount)

    def surface(self, which: int) -> tuple[Floats, Floats]:
        """A valuation's surface as [level, time, variance, spot], and the least that it can be."""
        points, market = self._valuations[which].surface, self._valuations[which].base.market
        assert points
        held = self._readouts[which].surface
        held = held.reshape(LEVELS, len(points.times), len(points.variances), -1)
        listed, backward = np.array(points.spots), self.backward(which)
        least = np.array([backward.least(t, listed, market.discount) for t in points.times])[
            :, None
        ]
        return np.maximum(held / market.discounts(points.times)[:, None, None], least), least

    def boundary(self, which: int) -> tuple[Boundary, list[Notice]]:
        points, backward = self._valuations[which].boundary, self.backward(which)
        assert points
        dates, levels = self._scheduled[self._bases[which]].dates, []
        asked = boundary.nearby(self.variances.level(0), points.variances)
        edges = dates.forwards[0] * np.exp(self.spots[which].axis.level(LEVELS - 1)[[0, -1]])
        for level, ends in enumerate(self._readouts[which].ends):
            rows = self.variances.level(level)
            ends = ends[:, :, : 2 * len(rows)].reshape(*ends.shape[:2], len(rows), 2, 3)
            regions = boundary.by_row(ends, points, backward, dates, edges)
            regions = boundary.at_variances(regions, rows, asked.ravel())
            levels.append(regions.reshape(len(ends), *asked.shape, *regions.shape[2:]))
        [strike] = traits.levels(backward.program)
        return report(points, strike, levels[-1], [(1.0, levels[-1], levels[0])])


def _window(valuation: Valuation, points: Spots) -> Floats:
    """The states over which errors are measured, today's first. They go no more than half way to a
    spot across which today's value is not smooth."""
    spot, x = valuation.base.market.asset.spot, points.axis.around(0.0, errors.WINDOW)
    for edge in valuation.base.contract.edges():
        distance = math.log(edge / spot)
        x = np.where(x * distance < distance**2 / 2, x, 0)
    return np.column_stack([np.exp(x), np.full(len(x), valuation.base.affine.factor.v0)])


def _layers(stack: Stack, spots: Spots, *, exercised: bool) -> Iterator[Bounded]:
    """A stack's layers. `exercised` says whether a choice can be worth taking between dates."""
    program, market = stack.backward.program, stack.setting.market
    for between in between_dates(program) or ():
        offers = None
        if between.offer is not None and exercised:
            terms = {**program.terms, SPOT: market.asset.spot * np.exp(spots.axis.nodes)}
            offers = evaluate(between.offer, terms) + 0 * spots.axis.nodes
            offers[(offers <= 0) & stack.backward.floor.zero] = _NO_OFFER
        low, high = (_bound(between.walls.get(side), stack, spots) for side in (-1, 1))
        yield Bounded(between.layer, low, high, offers)


def _bound(wall: Wall | None, stack: Stack, spots: Spots) -> dict[str, Any]:
    """The kernels' struct Bound."""
    if not wall:
        return _FAR
    program, market = stack.backward.program, stack.setting.market
    point = spots.walls.get(wall.level)
    if point is None:
        return _FAR
    if wall.pays is None:
        return _FAR | {"kind": _RENEWS, "points": point}
    amount, paid = float(evaluate(wall.pays, program.terms)), program.events[wall.event].paid
    amounts = {"at_once": amount} if paid is None else {"later": amount * market.discount(paid)}
    source = -1 if wall.source is None else wall.source
    return _FAR | amounts | {"kind": _WALL, "points": point, "source": source}
