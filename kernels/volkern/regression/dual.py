"""A lower and an upper bound on the same paths (Rogers, 2002; Haugh and Kogan, 2004).

The changes of the fitted value, less their means over fresh successors, make a martingale M
however poor the fit is. The reward less M, at the rule's stopping date, has the rule's price as
its mean and almost no variance. Its largest value over the dates has a mean above the true price.

So each bound gives one party foresight, while the other keeps to the fitted rule. No rule is better
than the best, so the holder's foresight bounds the price from above, and the issuer's from below.
"""

import enum
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.paths.payoffs.plain import DISCOUNT
from volkern.payoff.code import Block, Code
from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    evaluate,
    maximum,
    number,
    real,
    select,
    term,
    total,
)
from volkern.regression import ridges, signals, steps, turns
from volkern.regression.chain import Agenda, Chain, State, best_offer
from volkern.regression.process import Probe, Process
from volkern.regression.running import Memory, restored
from volkern.regression.symbols import (
    CORNER_INTEREST,
    INTEREST,
    asset_terms,
)
from volkern.regression.timetable import Timetable, timetable_of
from volkern.regression.turns import HOLDER, ISSUER, Turn

PARTS = 8
LOW, GAP, DATES, STEPS, TURNED, BELOW, PAID, RULED = range(PARTS)
_STRIDE = 3
"""The sparse rules exercise on every third date, one from each start. With every second date, a
best moment midway between two dates would cost neither of them anything."""
_ROOT_ORDER = 1 / (math.sqrt(_STRIDE) - 1)
_ALLOWED = [term(("dual", "allowed", start)) for start in range(_STRIDE)]
_HOLD, _UPPER_PAYOFF = real(("dual", "hold")), real(("dual", "upper payoff"))


class _Between(enum.Enum):
    """What is known of the gain from exercise between the dates."""

    NONE = enum.auto()
    """There is none, since the holder has no such right or no use for it."""
    BOUNDED = enum.auto()
    EXTRAPOLATED = enum.auto()
    """With no bound, it is extrapolated from sparser dates, at an order of 1/2."""


class _Course(NamedTuple):
    """One way to play a path: what it brings less the martingale, and whether it goes on. Under
    foresight, `net` is the best of the ends so far."""

    net: Expr
    alive: Expr

    def ended(self, foresight: int, where: Expr, net: Expr) -> "_Course":
        return _Course(self.weighed(foresight, where, net).net, self.alive & ~where)

    def weighed(self, foresight: int, where: Expr, net: Expr) -> "_Course":
        """The course with one more end to choose from. One that is not a number is taken, so that
        it shows."""
        is_worse = {HOLDER: net <= self.net, ISSUER: net >= self.net}.get(foresight, ZERO)
        return self._replace(net=select(self.alive & where & ~is_worse, net, self.net))

    def after(
        self, foresight: int, turn: Turn, net: Expr, *, is_open: Expr, taken: Expr
    ) -> "_Course":
        """After a turn's choice and its stop. `net` has its payment in it."""
        course, stopping = self, net + DISCOUNT * turn.offer
        if turn.chooser and turn.chooser == foresight:
            course = self.weighed(foresight, is_open, stopping)
        elif turn.chooser:
            course = self.ended(foresight, is_open & taken, stopping)
        return course.ended(foresight, turn.stops, net)


class _Path(NamedTuple):
    """What a path carries from date to date, in today's money."""

    net: Expr
    """What has been paid, less the martingale."""
    paid: Expr
    """What has been paid on the fitted rules' course."""
    step_bias: Expr
    turned_bias: Expr
    """The steps' bias with the first of two gaps turned, so that in one of them the gaps do not
    cancel."""
    courses: tuple[_Course, ...]
    """A course for each of `_FORESIGHTS`, and then those of any sparse rules."""

    @property
    def rows(self) -> tuple[Expr, ...]:
        return (*self[:-1], *itertools.chain(*self.courses))


_FORESIGHTS = 0, ISSUER, HOLDER, HOLDER
"""Who has foresight: on the fitted rules' course, on those of the two bounds, and on one whose
payoff allows for exercise between an American's dates."""
_BETWEEN_DATES = len(_FORESIGHTS) - 1


def _foresights(between: _Between) -> tuple[int, ...]:
    return _FORESIGHTS + (0,) * (_STRIDE if between is _Between.EXTRAPOLATED else 0)


def _start(between: _Between, *, today: bool) -> _Path:
    """A path's sums before today, or the variables that hold them before a later date."""
    sides = _foresights(between)
    if today:
        worst = (number(-side * math.inf) if side else ZERO for side in sides)
        return _Path(ZERO, ZERO, ZERO, ZERO, tuple(_Course(net, ONE) for net in worst))
    net, paid, bias, turned = (real(("dual", name)) for name in _Path._fields[:-1])
    courses = (
        _Course(real(("dual", "net", i)), real(("dual", "alive", i))) for i in range(len(sides))
    )
    return _Path(net, paid, bias, turned, tuple(courses))


def _moved(path: _Path, worth: Expr, probe: Probe | None) -> _Path:
    """A path's sums after a period, at whose end it is worth `worth`."""
    bias, turned, alive = path.step_bias, path.turned_bias, path.courses[0].alive
    if probe:
        *coarse, fine, finest = map(Memory.PROBES.load, range(len(probe.grids)))
        last = select(alive, probe.gaps_a_bias * DISCOUNT * (fine - finest), 0)
        bias += last
        if coarse:
            first = select(alive, DISCOUNT * (coarse[0] - fine), 0)
            bias, turned = bias + first, turned + last - first
    net = path.net - DISCOUNT * (worth - Memory.SUCCESSORS.load())
    return _Path(net, path.paid, bias, turned, path.courses)


def _played(
    chain: Chain, path: _Path, turn: Turn, gain: Expr, between: _Between, last: bool
) -> _Path:
    """A path's sums after a turn, whose chooser gains `gain` by the fit."""
    net, courses = path.net + DISCOUNT * turn.pays, []
    allowed = [ONE] * len(_FORESIGHTS) + [ONE if last else on_its_date for on_its_date in _ALLOWED]
    for place, (course, side) in enumerate(zip(path.courses, _foresights(between), strict=True)):
        is_bound = place == _BETWEEN_DATES and between is _Between.BOUNDED and turn.chooser
        seen = turn._replace(offer=_UPPER_PAYOFF) if is_bound else turn
        is_open, taken = chain.worth_weighing(seen.offer), allowed[place] & (gain >= 0)
        courses.append(course.after(side, seen, net, is_open=is_open, taken=taken))
    amount = turn.pays + select(chain.worth_weighing(turn.offer) & (gain >= 0), turn.offer, 0)
    paid = path.paid + select(path.courses[0].alive, DISCOUNT * amount, 0)
    return path._replace(net=net, paid=paid, courses=tuple(courses))


def _measured_share(chain: Chain, probe: Probe | None) -> float:
    """The share of the steps' bias that is taken off the bounds: the gap to a lone finer grid. An
    option's bias is small beside the noise of that gap."""
    return 1 / probe.gaps_a_bias if probe and len(probe.grids) == 2 and not chain.is_option else 0.0


def _parts(path: _Path, between: _Between, measured: float) -> list[Expr]:
    ruled, low, high, upper, *sparse = (course.net for course in path.courses)
    gains = {
        _Between.NONE: ZERO,
        _Between.BOUNDED: upper - high,
        _Between.EXTRAPOLATED: _ROOT_ORDER * (ruled - total(sparse) / _STRIDE),
    }
    bounds = low - measured * path.step_bias, high - low, gains[between]
    biases = ((1 - measured) * bias for bias in (path.step_bias, path.turned_bias))
    return [*bounds, *biases, ruled - low, path.paid, ruled]


def upper_bound_payoff(chain: Chain, agenda: Agenda, moved: State, reward: Expr) -> Expr:
    """A reward that is worth at least any exercise within the period that `moved` ends.

    By Jensen's inequality, a convex payoff of martingales loses nothing by waiting, if it is
    credited with the interest of the wait, and the spots lose their carry. That credit is
    convex in the discount factors of the rate and the yields. Over a period with constant rates
    they trace an arc, which lies in the triangle of its two ends and the corner where their
    tangents meet. So the best moment is worth no more than the best of those three."""
    assets = [asset_terms(i) for i in range(len(moved.spots))]
    for interest, carries in (
        (INTEREST, [asset.carry for asset in assets]),
        (CORNER_INTEREST, [asset.corner_carry for asset in assets]),
    ):
        spots = tuple(1 / c * price for c, price in zip(carries, moved.spots, strict=True))
        if offers := chain.offers(agenda.waiting, moved._replace(spots=spots)):
            reward = maximum(reward, interest * best_offer(offers))
    return reward


def _blocks(chain: Chain, agenda: Agenda, probe: Probe | None, between: _Between) -> list[Block]:
    """Blocks that move a path to a date, and on the last leave its parts in the carried rows."""
    moved, path = steps.moved(chain, agenda), _start(between, today=False)
    arrival = chain.arrival(agenda, moved)
    arrived = Memory.RESULTS.store(chain.stored(arrival.state))
    if between is _Between.BOUNDED:
        _, reward = chain.arrive(agenda, moved)
        arrived += ((_UPPER_PAYOFF, upper_bound_payoff(chain, agenda, moved, reward)),)

    def becoming(after: _Path) -> Block:
        return tuple(zip(path.rows, after.rows, strict=True))

    so_far = becoming(_start(between, today=True)) if agenda.first else restored(path.rows)
    blocks = arrival.blocks(*arrived, *ridges.shown(chain, agenda, arrival.state))
    blocks.append(((_HOLD, ridges.holding(Memory.HOLD, agenda)), *so_far))
    listed: Sequence[Turn] = (*arrival.turns, Turn(stops=ONE)) if agenda.last else arrival.turns
    if not agenda.first:
        blocks.append(becoming(_moved(path, turns.worth(listed, _HOLD), probe)))
    elif not chain.is_option:
        listed = ()
    for turn, gain in zip(listed, turns.gains(listed, _HOLD), strict=True):
        blocks.append(becoming(_played(chain, path, turn, gain, between, agenda.last)))
    if not chain.is_option:  # a variable that its rows cannot hold must not pass in silence
        lost = total(select(signals.is_finite(x), 0, math.nan) for x in arrival.state.variables)
        blocks.append(((path.net, path.net + lost),))
    rows = _parts(path, between, _measured_share(chain, probe)) if agenda.last else path.rows
    return [*blocks, Memory.CARRIED.store(rows)]


def _between(timetable: Timetable) -> _Between:
    if not timetable.process.gains_between_dates:
        return _Between.NONE
    return _Between.BOUNDED if timetable.has_upper_bound_payoff else _Between.EXTRAPOLATED


def dates_order(process: Process) -> float:
    """The power of the count of dates with which the gain from exercise between them falls. A bound
    credits one period's interest. At a concave kink, a path's miss goes as the period's root."""
    return 0.5 if _between(timetable_of(process)) is _Between.EXTRAPOLATED else 1.0


@functools.lru_cache(maxsize=256)
def _code(timetable: Timetable) -> Code:
    dates, options = range(len(timetable.agendas)), (timetable.process.probe, _between(timetable))
    phases = np.array(dates) % _STRIDE
    terms = {name.label: np.where(phases == i, 1.0, 0.0) for i, name in enumerate(_ALLOWED)}
    return steps.linked(timetable, _blocks, dates, *options, terms=terms)


def bounds(
    device: Device,
    process: Process,
    fit: steps.Fitted,
    seed: int,
    first: int,
    paths: int,
    successors: int,
    origin: tuple[int, Array] | None = None,
) -> Array:
    """Samples by [part, path] of the lower bound, its gap to the upper, what exercise between an
    American's dates could add to that, the two measures of the bias of the time steps, the part of
    the gap that lies below the price of the fitted rules, their payments with no martingale, and
    their price on the process's own steps.

    With an `origin`, a date and the [row, path] states on it, they are those of holding on there.
    For a program that is no option they are always those of holding on, after today's turns.
    """
    xp, timetable, probe = device.xp, timetable_of(process), process.probe
    code = steps.runner(device, timetable.chain, _code(timetable), paths, hold=fit)

    @functools.cache
    def valuing(count: int, grids: tuple[int, ...]) -> steps.Successors:
        return steps.Successors(device, timetable, paths, count, grids, hold=fit)

    parents_of = steps.Parents(device, timetable, paths, fit)
    before, after = xp.empty((2, timetable.chain.stored_rows, paths), np.float32)
    start = _start(_between(timetable), today=True).rows
    fields, dates = {"carried": xp.empty((len(start), paths))}, range(len(process.dates))
    if origin:
        dates, before[...] = dates[origin[0] + 1 :], origin[1]
        fields["carried"][...] = xp.asarray(np.array([[evaluate(row, {})] for row in start], float))
    for k in dates:
        watch.check()
        if k:
            run, parents = process.across(k), parents_of(k, before)
            count = steps.successors_on(timetable, k, successors)
            inner = valuing(count, (1,))
            fields["successors"] = inner(k, parents, Draws(seed, Purpose.INNER), first, run)
        if k and probe:
            probes = valuing(count // probe.one_in, probe.grids)
            fields["probes"] = probes(
                k, parents, Draws(seed, Purpose.BIAS), first, *probe.runs(run)
            )
        draws = Draws(seed, Purpose.OUTER)
        steps.step(device, process, k, code, (before, after), draws, first, **fields)
        before, after = after, before
    return fields["carried"][:PARTS]
