"""The actions that each date of an induction takes, for trades of one kind in one market."""

import enum
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.grids import memory, sweeps
from volkern.grids.backward import Backward, Renewal
from volkern.grids.dates import Dates, Mask
from volkern.grids.memory import FORWARD, INTEREST, ROOT_LAG, ROOT_STEP, SCALE, SHIFT, YIELD
from volkern.grids.smoothing import OVERSHOOT
from volkern.grids.sweeps import Turn
from volkern.payoff import traits
from volkern.payoff.code import Code, Stage, link
from volkern.payoff.expressions import ZERO, evaluate
from volkern.payoff.program import Terms

SIDES = (-1, 1)
"""A put's and a call's, in the order that a boundary lists them."""


class _Kind(enum.IntEnum):
    """The actions of native/grid/schedule.hpp."""

    SWEEP = native.constant("kSweep")
    SLIDE = native.constant("kSlide")
    RESAMPLE = native.constant("kResample")
    ANCHOR = native.constant("kAnchor")
    BOUNDARY = native.constant("kBoundary")
    SURFACE = native.constant("kSurface")


class Moment(NamedTuple):
    """The terms of each date that differ between just before a dividend and just after."""

    forwards: Floats
    interest: Floats
    """The share that cash earns in the lead of a choice that is open at any moment."""
    paid: Floats
    """The share that the spot earns in that lead."""
    scales: Floats
    shifts: Floats
    """A point of growth g stands for max(scale g - shift, 0)."""
    root_lags: Floats


def _unmoved(forwards: Floats, interest: Floats, paid: Floats, lags: Floats) -> Moment:
    """A moment at which each point stands for its own spot."""
    return Moment(forwards, interest, paid, np.ones(len(lags)), np.zeros(len(lags)), np.sqrt(lags))


class Look(NamedTuple):
    """When one side of a boundary is read: a call just before a dividend, and a put just after."""

    before_dividend: Mask
    moment: Moment


class Schedule(NamedTuple):
    """What each date does to trades of one kind, which differ only in their constants."""

    code: Code
    """The code of its sweeps, with a row of constants for each trade."""
    actions: NDArray[np.uint8]
    """The kernels' struct Action, in the order that they are taken."""
    starts: NDArray[np.int32]
    """The first action of each date, from expiry back, and then their count."""
    layers: int
    spare_layers: int

    def fields(self) -> dict[str, Any]:
        """The kernels' struct Schedule, with its arrays on the host."""
        counts = {"layers": self.layers, "constants": self.code.constants.shape[1]}
        return counts | {"code": self.code.fields(), "actions": self.actions, "starts": self.starts}


def looks(backward: Backward, dates: Dates) -> dict[int, Look]:
    """How each side of a boundary is read, for a program whose only event is a choice to buy or
    sell."""
    [[outcome]], periods = backward.layers.outcomes, np.diff(dates.times)
    interest, paid = dates.leads(np.append(periods, periods[-1]))
    by_side = {}
    for amount in outcome.choices:
        crossed = traits.break_even(amount)
        assert crossed
        before = dates.has_dividend & (amount not in backward.after_dividend)
        leading = ~before & ~dates.is_expiry & backward.program.continuous
        forwards = np.where(before, dates.forwards_before, dates.forwards)
        leads = np.where(leading, interest, 0), np.where(leading, paid, 0)
        moment = _unmoved(forwards, *leads, dates.lags)
        by_side[crossed[0]] = Look(before, moment)
    return by_side


def schedule(
    trades: Sequence[Backward],
    dates: Dates,
    boundary_times: tuple[float, ...] = (),
    surface_times: tuple[float, ...] = (),
) -> Schedule:
    """The schedule of some trades of one kind. Today's events are left to `Backward.today`."""
    writer = _Writer(trades, dates)
    writer.add(_Kind.SLIDE, dates.slides != 0, shift=dates.slides)
    if surface_times:
        places = np.searchsorted(surface_times, dates.times)
        writer.add(_Kind.SURFACE, dates.among(surface_times), 1 / dates.forwards, index=places)
    writer.read_boundary(boundary_times, before_dividend=False)

    # Exercise is not late at expiry or a dividend, so it takes no lead there.
    late = ~dates.is_expiry & ~dates.has_dividend
    interest, paid = (np.where(late, lead, 0) for lead in dates.leads(dates.steps))
    after = Moment(dates.forwards, interest, paid, dates.scales, dates.shifts, np.sqrt(dates.lags))
    turns, events = [], trades[0].program.events
    opened = [dates.open(event) & (dates.times > 0) for event in events]
    for turn, beside in trades[0].turns():
        on, event = opened[turn.event] & opened[beside], events[turn.event]
        if beside != turn.event:  # just before an event is also before its date's dividend
            on = on & ~dates.has_dividend
        if event.times is None and event.rule.choices and beside == turn.event:
            turns.append((turn._replace(pasting=True), on & ~dates.is_expiry))
            on = on & dates.is_expiry
        turns.append((turn, on))
    # The points go back past a dividend first, while the values are still smooth. The turns after
    # it then see the spots that it leaves, so no fresh kink or jump is interpolated.
    moved = (dates.scales != 1) | (dates.shifts != 0)
    writer.add(_Kind.RESAMPLE, moved & ~dates.is_expiry, dates.scales, dates.shifts)
    writer.take(turns, after)

    before = _unmoved(dates.forwards_before, interest, paid, dates.lags_before)
    writer.read_boundary(boundary_times, before_dividend=True)
    sooner = trades[0].turns_before_dividend()
    writer.take([(turn, opened[turn.event] & dates.has_dividend) for turn in sooner], before)
    return writer.finished()


def _alike(keys: NDArray[Any], on: Mask) -> Iterator[tuple[list[int], Mask]]:
    """Some dates, in groups that have one column of the [key, date] keys, with that column."""
    while on.any():
        column = keys[:, on.argmax()]
        same = on & (column == keys.T).all(axis=1)
        yield column.tolist(), same
        on = on & ~same


class _Writer:
    """Collects actions, each for some dates. On one date they keep the order in which they came."""

    def __init__(self, trades: Sequence[Backward], dates: Dates) -> None:
        self._first, self._dates = trades[0], dates
        floor = self._first.floor  # a grid that stands still must interpolate its still values
        self._floor = floor._replace(still=floor.still and dates.follows_forward)
        self._programs = [trade.program for trade in trades]
        self._terms = {
            name: np.array([[program.terms[name]] for program in self._programs], float)
            for name in trades[0].program.terms
        }
        self._rows: list[Floats] = []
        self._stages: list[Stage] = []
        self._spare_layers = 1

    def add(
        self,
        kind: _Kind,
        on: Mask,
        scale: ArrayLike = 1.0,
        shift: ArrayLike = 0.0,
        factor: ArrayLike = 1.0,
        index: ArrayLike = 0,
    ) -> None:
        """Adds an action on some dates. Each number is one for all, or one for each date."""
        if on.any():
            rows = np.empty((6, len(on)))
            passed = np.arange(len(on))[::-1]
            for row, values in zip(rows, (passed, kind, index, scale, shift, factor), strict=True):
                row[:] = values
            self._rows.append(rows[:, on])

    def take(self, turns: list[tuple[Turn, Mask]], moment: Moment) -> None:
        """Adds turns, each on its dates. That of a running extreme first reads what the turns
        before it have left."""
        renewal = self._first.renewal
        for place, (turn, on) in enumerate(turns):
            if renewal and turn.event == renewal.event and turn.outcomes[0].pays != ZERO:
                self._take_together(turns[:place], moment)
                self._renew(renewal, on, moment)
                return self._take_together(turns[place:], moment)
        return self._take_together(turns, moment)

    def _take_together(self, turns: list[tuple[Turn, Mask]], moment: Moment) -> None:
        masks = np.array([on for _, on in turns]).reshape(-1, len(self._dates.times))
        for taken, on in _alike(masks, np.logical_or.reduce(masks)):
            together = tuple(turn for turn, _ in itertools.compress(turns, taken))
            compared, terms = sweeps.compared(together), self._terms_of(together, moment)
            levels = np.empty((len(compared), len(self._programs), len(on)))
            for row, comparison in zip(levels, compared, strict=True):
                row[:] = evaluate(comparison.level, terms)
            for order, ordered in _alike(levels[:, 0].argsort(axis=0, kind="stable"), on):
                rising = tuple(compared[place] for place in order)
                written = sweeps.of_turns(together, rising, self._floor)
                self._sweep(written, ordered, terms, moment)

    def read_boundary(self, times: tuple[float, ...], *, before_dividend: bool) -> None:
        if not times:
            return
        dates, [[outcome]] = self._dates, self._first.layers.outcomes
        places = len(SIDES) * np.searchsorted(times, dates.times)
        sides = looks(self._first, dates).items()
        for amount, (side, (before, moment)) in zip(outcome.choices, sides, strict=True):
            on = dates.among(times) & (before if before_dividend else ~before & ~dates.is_expiry)
            if on.any():
                terms = self._terms_of([turn for turn, _ in self._first.turns()], moment)
                self._sweep(sweeps.of_boundary(amount, self._first.floor), on, terms, moment)
                self.add(_Kind.BOUNDARY, on, index=places + SIDES.index(side))

    def _renew(self, renewal: Renewal, on: Mask, moment: Moment) -> None:
        """Reads the value of a new extreme. The first date then rescales to the real one."""
        dates, times = self._dates, self._first.program.events[renewal.event].times
        overshoots = OVERSHOOT * moment.root_lags if times is None else 0.0
        growths = renewal.reference / moment.forwards / moment.scales
        self.add(_Kind.ANCHOR, on, growths, -renewal.side * overshoots)
        ratio = renewal.first_extreme / renewal.reference
        if times and ratio not in (0, 1, math.inf):
            self.add(_Kind.RESAMPLE, dates.among(times[:1]), 1 / ratio, factor=ratio)

    def _sweep(self, written: sweeps.Sweeps, on: Mask, terms: Terms, moment: Moment) -> None:
        self._spare_layers = max(self._spare_layers, written.spare_layers)
        terms = {name: v if name in self._terms else v[..., on] for name, v in terms.items()}
        for sweep in written.sweeps:
            self.add(_Kind.SWEEP, on, moment.scales, moment.shifts)
            self._stages += [Stage(block, -np.flatnonzero(on), terms) for block in sweep]

    def _terms_of(self, turns: Sequence[Turn], moment: Moment) -> Terms:
        """The terms of some turns, by [trade, date] as far as they differ. Those of an event are
        right only on its dates."""
        dates, names = self._dates, (FORWARD, INTEREST, YIELD, SCALE, SHIFT, ROOT_LAG, ROOT_STEP)
        terms = dict(zip(names, (*moment, np.sqrt(dates.steps)), strict=True))
        for place in {turn.event for turn in turns}:
            event = self._first.program.events[place]
            terms[memory.discount(place)] = dates.discounts
            if event.paid is not None:
                later = tuple(map(event.paid_at, dates.times.tolist()))
                terms[memory.discount(place)] = dates.market.discounts(later)
            for name in event.each:
                values = np.array([program.events[place].each[name] for program in self._programs])
                places = np.searchsorted(event.times or (), dates.times)
                terms[memory.dated(place, name)] = values.take(places, axis=1, mode="clip")
        return self._terms | {term.label: values for term, values in terms.items()}

    def finished(self) -> Schedule:
        rows = np.concatenate([np.empty((6, 0)), *self._rows], axis=1)
        passed, kinds, indices, scales, shifts, factors = rows[:, rows[0].argsort(kind="stable")]
        is_sweep = kinds == _Kind.SWEEP
        indices[is_sweep] = len(sweeps.Sweep._fields) * np.arange(np.count_nonzero(is_sweep))
        actions = native.layout("Action").columns(
            kind=kinds, index=indices, scale=scales, shift=shifts, factor=factors
        )
        starts = passed.searchsorted(np.arange(len(self._dates.times) + 1)).astype(np.int32)
        code = link(self._stages or [Stage((), ())], trades=len(self._programs))
        return Schedule(code, actions, starts, self._first.layers.size, self._spare_layers)
