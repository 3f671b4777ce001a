"""The inductions of some valuations at one set of sizes, and what is read off them."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.schedule import SIDES
from volkern.messages import Notice
from volkern.methods.boundary import report
from volkern.methods.finite_difference import boundary, errors, periods, variances
from volkern.methods.finite_difference.axes import LEVELS, MULTIPLES, Axis
from volkern.methods.finite_difference.induction import Readout, Reports, Trade
from volkern.methods.finite_difference.layers import bounded
from volkern.methods.finite_difference.sizes import Sizes, stack_work
from volkern.methods.finite_difference.spots import Spots, spots
from volkern.methods.stacks import Scheduled, Schedules, Stack, stacks
from volkern.methods.valuation import Valuation
from volkern.payoff import traits
from volkern.regression.slices import Boundary

Stacks = list[tuple[Stack, Scheduled]]
"""A valuation's stacks, its own first, each with its schedule."""


def _scheduled_stacks(valuations: Sequence[Valuation], first: Valuation) -> list[Stacks]:
    times = np.array(periods.dates(first))
    every = stacks(valuations, [variances.has_rows(first)])
    scheduled = Schedules(every, first).on(
        lambda elapsed: np.append(0.0, times[1:] - elapsed), follows_forward=False
    )
    listed: list[Stacks] = [[] for _ in valuations]
    for pair in zip(every, scheduled, strict=True):
        listed[pair[0].valuation].append(pair)
    return listed


class Trial:
    def __init__(self, valuations: Sequence[Valuation], sizes: Sizes) -> None:
        # After a first round, only some may have a Greek left whose bump sets the variance moving.
        first = max(valuations, key=variances.has_rows)
        self._valuations, self.stacks = valuations, _scheduled_stacks(valuations, first)
        self.steps = periods.Steps(first, sizes.steps, sizes.focus)
        self.variances = Axis.fixed(first.base.underlying.factor.v0)
        if variances.has_rows(first):
            self.variances = variances.axis(first, sizes.rows, sizes.variances, sizes.focus)
        self.spots = [
            spots(v, self.backward(i), sizes.spots, sizes.focus) for i, v in enumerate(valuations)
        ]
        self._states = [_window(*pair) for pair in zip(valuations, self.spots, strict=True)]
        self.exercises = [
            v.base.contract.program.has_choices
            and periods.is_eventful(v.base.contract, v.base.market)
            for v in valuations
        ]
        """Whether a choice of each valuation can be worth taking between dates."""
        self._readouts: dict[tuple[int, int], Readout] = {}

    def backward(self, which: int) -> Backward:
        return self.stacks[which][0][0].backward

    def work(self, which: int) -> float:
        """The work of each of a valuation's stacks."""
        nodes = self.spots[which].axis.counts[-1], self.variances.counts[-1]
        steps, dates = MULTIPLES[-1] * self.steps.count, len(self.stacks[which][0][1].dates.times)
        return stack_work(*nodes, self.backward(which).layers.size, steps, dates)

    def reports(self) -> Reports:
        held, edge = self._valuations[0].surface, self._valuations[0].boundary
        states = [(s, v) for v in held.variances for s in held.spots] if held else []
        counts = (len(points.times) if points else 0 for points in (held, edge))
        return Reports(next(counts), np.array(states).reshape(-1, 2), next(counts))

    def trades(self) -> Iterator[Trade]:
        table_of = functools.cache(self.steps.table)
        for which, valuation in enumerate(self._valuations):
            points, work, layers = self.spots[which], self.work(which), {}
            for place, (stack, scheduled) in enumerate(self.stacks[which]):
                factor, setting = stack.model.factor, stack.setting
                if setting not in layers:
                    layers[setting] = list(bounded(stack, points, exercised=self.exercises[which]))
                bumps = [(math.exp(bump.log_spot), bump.v0s[0] - factor.v0) for bump in stack.bumps]
                yield Trade(
                    (which, place),
                    factor,
                    stack.leverage and periods.leverage_table(stack.leverage, scheduled.dates),
                    points.axis,
                    self.variances if self.variances.counts[0] > 1 else Axis.fixed(factor.v0),
                    layers[setting],
                    table_of(scheduled.dates),
                    scheduled.schedule,
                    scheduled.member,
                    np.array(bumps),
                    self._states[which],
                    stack.is_base and bool(valuation.boundary or valuation.surface),
                    work,
                )

    def merge(self, readouts: list[Readout]) -> None:
        self._readouts |= {readout.place: readout for readout in readouts}

    def solved_apart(self, which: int) -> list[int]:
        """The places of a valuation's scenarios that are not read off its first one's grid."""
        return [place for stack, _ in self.stacks[which][1:] for place in stack.scenarios]

    def prices(self, which: int) -> Floats:
        """A valuation's prices, as [level, scenario, state]."""
        scenarios, backward = self._valuations[which].scenarios, self.backward(which)
        held = np.zeros((backward.layers.size, LEVELS, len(scenarios), len(errors.WINDOW)))
        for place, (stack, _) in enumerate(self.stacks[which]):
            held[:, :, stack.scenarios] = self._readouts[which, place].values.swapaxes(0, 1)
        return backward.today(self._today(which), held, self._valuations[which].discounts)

    def _today(self, which: int) -> Floats:
        """Today's spots, [scenario, state]."""
        bumped = [scenario.market.asset.spot for scenario in self._valuations[which].scenarios]
        return np.outer(bumped, self._states[which][:, 0])

    def least(self, which: int) -> Floats | None:
        """What the holder can take today, [scenario, state], if there is a choice."""
        market, backward = self._valuations[which].base.market, self.backward(which)
        if not backward.has_choice_at(0.0):
            return None
        return backward.least(0.0, self._today(which), market.discount)

    def is_close(self, which: int, time_values: Floats) -> bool:
        """Whether a boundary lies among the dense points around today's spot, given the time value
        of each state. Near a boundary, its root is a line in the spot."""
        roots, x = np.sqrt(np.maximum(time_values, 0)), np.log(self._states[which][:, 0])
        return bool(roots[0] * np.ptp(x) < np.ptp(roots) * self.spots[which].dense)

    def surface(self, which: int) -> tuple[Floats, Floats]:
        """A valuation's surface as [level, time, variance, spot], and the least that it can be."""
        points, market = self._valuations[which].surface, self._valuations[which].base.market
        assert points
        held = self._readouts[which, 0].surface
        held = held.reshape(LEVELS, len(points.times), len(points.variances), -1)
        listed, backward = np.array(points.spots), self.backward(which)
        least = np.array([backward.least(t, listed, market.discount) for t in points.times])[
            :, None
        ]
        return np.maximum(held / market.discounts(points.times)[:, None, None], least), least

    def boundary(self, which: int) -> tuple[Boundary, list[Notice]]:
        """The finest level's boundary. It is of first order, so its error is its gap to the
        coarsest, which has half the points. That is taken in two steps, which cannot cancel."""
        points, backward = self._valuations[which].boundary, self.backward(which)
        assert points
        dates, ends = self.stacks[which][0][1].dates, self._readouts[which, 0].ends
        asked = boundary.nearby(self.variances.level(0), points.variances)
        edges = dates.forwards[0] * np.exp(self.spots[which].axis.level(LEVELS - 1)[[0, -1]])
        rows = [self.variances.level(level) for level in range(LEVELS)]
        joined = np.concatenate(
            [e[:, :, : len(r)] for e, r in zip(ends, rows, strict=True)], axis=2
        )
        regions = boundary.by_row(joined, points, backward, dates, edges)
        coarse, middle, fine = (
            boundary.at_variances(*pair, asked.ravel()).reshape(-1, *asked.shape, len(SIDES), 3)
            for pair in zip(
                np.split(regions, np.cumsum(self.variances.counts[:-1]), 1), rows, strict=True
            )
        )
        [strike] = traits.levels(backward.program)
        return report(points, strike, fine, [(1.0, fine, middle), (1.0, middle, coarse)])


def _window(valuation: Valuation, points: Spots) -> Floats:
    """The states over which errors are measured, today's first. They go no more than half way to a
    spot across which today's value is not smooth."""
    spot, x = valuation.base.market.asset.spot, points.axis.around(0.0, errors.WINDOW)
    for edge in valuation.base.contract.edges():
        distance = math.log(edge / spot)
        x = np.where(x * distance < distance**2 / 2, x, 0)
    return np.column_stack([np.exp(x), np.full(len(x), valuation.base.underlying.factor.v0)])
