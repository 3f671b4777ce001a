"""A lower and an upper bound on the same paths (Rogers, 2002; Haugh and Kogan, 2004).

The changes of the fitted value, less their means over fresh successors, make a martingale M
however poor the fit is. The reward less M, at the rule's stopping date, has the rule's price as
its mean and almost no variance. Its largest value over the dates has a mean above the true price.
"""

import enum
import functools
import itertools
import math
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
from volkern.regression import ridges, steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import Probe, Process
from volkern.regression.running import Memory, restored
from volkern.regression.steps import REWARD
from volkern.regression.timetable import Timetable, timetable_of

PARTS = 5
LOW, GAP, DATES, STEPS, TURNED = range(PARTS)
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


class _Following(NamedTuple):
    """What following a rule has brought on a path, less the martingale, and whether it goes on."""

    low: Expr
    alive: Expr

    def after(self, stops: Expr, net: Expr) -> "_Following":
        return _Following(self.low + self.alive * stops * net, self.alive & ~stops)


class _Path(NamedTuple):
    """What a path carries from date to date, in today's money."""

    martingale: Expr
    high: Expr
    upper: Expr
    """The same as `high`, with a payoff that allows for exercise between an American's dates."""
    step_bias: Expr
    turned_bias: Expr
    """The same with the first of two gaps turned, so that in one of them the gaps do not cancel."""
    rules: tuple[_Following, ...]
    """The fitted rule, and then any sparse ones."""

    @property
    def rows(self) -> tuple[Expr, ...]:
        return (*self[:-1], *itertools.chain(*self.rules))


def _start(between: _Between, *, today: bool) -> _Path:
    """A path's sums before today, or the variables that hold them before a later date."""
    rules = range(1 + _STRIDE if between is _Between.EXTRAPOLATED else 1)
    if today:
        lowest = number(-math.inf)
        return _Path(ZERO, lowest, lowest, ZERO, ZERO, tuple(_Following(ZERO, ONE) for _ in rules))
    martingale, high, upper, bias, turned = (real(("dual", name)) for name in _Path._fields[:-1])
    followed = (_Following(real(("dual", "low", i)), real(("dual", "alive", i))) for i in rules)
    return _Path(martingale, high, upper, bias, turned, tuple(followed))


def _updated(agenda: Agenda, path: _Path, probe: Probe | None) -> _Path:
    """A path's sums after a date whose rewards and value of holding on are in their variables."""
    martingale, bias, turned = path.martingale, path.step_bias, path.turned_bias
    if not agenda.first:
        martingale += DISCOUNT * (maximum(REWARD, _HOLD) - Memory.SUCCESSORS.load())
    if probe and not agenda.first:
        *coarse, fine, finest = map(Memory.PROBES.load, range(len(probe.grids)))
        last = probe.gaps_a_bias * DISCOUNT * (fine - finest) * path.rules[0].alive
        bias += last
        if coarse:
            first = DISCOUNT * (coarse[0] - fine) * path.rules[0].alive
            bias, turned = bias + first, turned + last - first

    def best(so_far: Expr, reward: Expr) -> Expr:
        """The largest net reward. A date with none is left out: the last is never worse."""
        net = DISCOUNT * reward - martingale
        return maximum(so_far, net if agenda.last else select(reward <= 0, -math.inf, net))

    net = DISCOUNT * REWARD - martingale
    stops = ONE if agenda.last else ~(REWARD <= 0) & (REWARD >= _HOLD)
    stopping = stops, *(ONE if agenda.last else allowed * stops for allowed in _ALLOWED)
    rules = tuple(rule.after(stop, net) for rule, stop in zip(path.rules, stopping, strict=False))
    high, upper = best(path.high, REWARD), best(path.upper, _UPPER_PAYOFF)
    return _Path(martingale, high, upper, bias, turned, rules)


def _parts(path: _Path, between: _Between) -> list[Expr]:
    low, *sparse = (rule.low for rule in path.rules)
    gains = {
        _Between.NONE: ZERO,
        _Between.BOUNDED: path.upper - path.high,
        _Between.EXTRAPOLATED: _ROOT_ORDER * (low - total(sparse) / _STRIDE),
    }
    return [low, path.high - low, gains[between], path.step_bias, path.turned_bias]


def _blocks(chain: Chain, agenda: Agenda, probe: Probe | None, between: _Between) -> list[Block]:
    """Blocks that move a path to a date, and on the last leave its parts in the carried rows."""
    moved = steps.moved(chain, agenda)
    state, reward = chain.arrive(agenda, moved)
    rewards = (REWARD, reward), (_UPPER_PAYOFF, chain.upper_bound_payoff(agenda, moved, reward))
    before = _start(between, today=agenda.first)
    path, carried = _updated(agenda, before, probe), () if agenda.first else before.rows
    return [
        (*Memory.RESULTS.store(state.rows), *ridges.shown(chain, agenda, state), *rewards),
        ((_HOLD, ridges.holding(Memory.HOLD, agenda)), *restored(carried)),
        Memory.CARRIED.store(_parts(path, between) if agenda.last else path.rows),
    ]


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
    American's dates could add to that, and the two measures of the bias of the time steps.

    With an `origin`, a date and the [row, path] states on it, they are those of holding on there.
    """
    xp, timetable, probe = device.xp, timetable_of(process), process.probe
    code = steps.runner(device, timetable.chain, _code(timetable), paths, hold=fit)
    inner = steps.Successors(device, timetable, paths, successors, 1, hold=fit)
    probes = probe and steps.Successors(
        device, timetable, paths, successors // probe.one_in, len(probe.grids), hold=fit
    )
    parents_of = steps.Parents(device, timetable, paths, fit)
    before, after = xp.empty((2, len(timetable.chain.today.rows), paths), np.float32)
    start = _start(_between(timetable), today=True).rows
    fields, dates = {"carried": xp.empty((len(start), paths))}, range(len(process.dates))
    if origin:
        dates, before[...] = dates[origin[0] + 1 :], origin[1]
        fields["carried"][...] = xp.asarray(np.array([[evaluate(row, {})] for row in start], float))
    for k in dates:
        watch.check()
        if k:
            run, parents = process.across(k), parents_of(k, before)
            fields["successors"] = inner(k, parents, Draws(seed, Purpose.INNER), first, run)
        if k and probe and probes:
            fields["probes"] = probes(
                k, parents, Draws(seed, Purpose.BIAS), first, *probe.runs(run)
            )
        draws = Draws(seed, Purpose.OUTER)
        steps.step(device, process, k, code, (before, after), draws, first, **fields)
        before, after = after, before
    return fields["carried"][:PARTS]
