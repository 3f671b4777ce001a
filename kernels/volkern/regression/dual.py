"""A lower and an upper bound on the same paths (Rogers, 2002; Haugh and Kogan, 2004).

The changes of the fitted value, less their means over fresh successors, make a martingale M
however poor the fit is. The reward less M, at the rule's stopping date, has the rule's price as
its mean and almost no variance. Its largest value over the dates has a mean above the true price.
"""

import enum
import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.paths.payoffs.plain import DISCOUNT
from volkern.payoff.code import Block, Code
from volkern.payoff.expressions import ONE, ZERO, Expr, maximum, number, real, select, term
from volkern.regression import ridges, steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import Process
from volkern.regression.running import Memory, restored
from volkern.regression.steps import REWARD
from volkern.regression.timetable import Timetable, timetable_of

LOW, GAP, DATES, STEPS = range(4)
_ROOT_ORDER = 1 / (2**0.5 - 1)
_PROBED = 4  # one successor in this many measures the bias of the steps
_EVEN = term(("dual", "even date"))
_HOLD, _UPPER_PAYOFF = real(("dual", "hold")), real(("dual", "upper payoff"))


class _Between(enum.Enum):
    """What is known of the gain from exercise between the dates."""

    NONE = enum.auto()
    """There is none, since the holder has no such right."""
    BOUNDED = enum.auto()
    EXTRAPOLATED = enum.auto()
    """With no bound, it is extrapolated from every second date, at an order of 1/2."""


class _Path(NamedTuple):
    """What a path carries from date to date, in today's money."""

    martingale: Expr
    low: Expr
    alive: Expr
    high: Expr
    step_bias: Expr
    upper: Expr
    """The same as `high`, with a payoff that allows for exercise between an American's dates."""
    sparse_low: Expr
    sparse_alive: Expr
    """These two are the same as `low` and `alive`, with exercise on every second date."""


_CARRIED = _Path(*(real(("dual", name)) for name in _Path._fields))
_TODAY = _Path(ZERO, ZERO, ONE, number(-math.inf), ZERO, number(-math.inf), ZERO, ONE)


def _updated(agenda: Agenda, path: _Path, probe: int | None) -> _Path:
    """A path's sums after a date whose rewards and value of holding on are in their variables."""
    martingale, step_bias = path.martingale, path.step_bias
    if not agenda.first:
        martingale += DISCOUNT * (maximum(REWARD, _HOLD) - Memory.SUCCESSORS.load())
    if probe and not agenda.first:
        gap = Memory.PROBES.load(0) - Memory.PROBES.load(1)
        step_bias += probe / (probe - 1) * DISCOUNT * gap * path.alive

    def best(so_far: Expr, reward: Expr) -> Expr:
        """The largest net reward. A date with none is left out: the last is never worse."""
        net = DISCOUNT * reward - martingale
        return maximum(so_far, net if agenda.last else select(reward <= 0, -math.inf, net))

    net = DISCOUNT * REWARD - martingale
    stops = ONE if agenda.last else ~(REWARD <= 0) & (REWARD >= _HOLD)
    sparse_stops = ONE if agenda.last else _EVEN * stops
    return _Path(
        martingale,
        path.low + path.alive * stops * net,
        path.alive & ~stops,
        best(path.high, REWARD),
        step_bias,
        best(path.upper, _UPPER_PAYOFF),
        path.sparse_low + path.sparse_alive * sparse_stops * net,
        path.sparse_alive & ~sparse_stops,
    )


def _parts(path: _Path, between: _Between) -> list[Expr]:
    gains = {
        _Between.NONE: ZERO,
        _Between.BOUNDED: path.upper - path.high,
        _Between.EXTRAPOLATED: _ROOT_ORDER * (path.low - path.sparse_low),
    }
    return [path.low, path.high - path.low, gains[between], path.step_bias]


def _blocks(chain: Chain, agenda: Agenda, probe: int | None, between: _Between) -> list[Block]:
    """Blocks that move a path to a date, and on the last leave its parts in the carried rows."""
    moved = steps.moved(chain, agenda)
    state, reward = chain.arrive(agenda, moved)
    rewards = (REWARD, reward), (_UPPER_PAYOFF, chain.upper_bound_payoff(agenda, moved, reward))
    path = _updated(agenda, _TODAY if agenda.first else _CARRIED, probe)
    return [
        (*Memory.RESULTS.store(state.rows), *ridges.shown(chain, agenda, state), *rewards),
        ((_HOLD, ridges.holding(Memory.HOLD, agenda)), *restored(() if agenda.first else _CARRIED)),
        Memory.CARRIED.store(_parts(path, between) if agenda.last else path),
    ]


def _probe(process: Process) -> int | None:
    """How many times finer the steps are that measure their bias, unless any step is exact."""
    return None if process.model.drivers.constant_volatility else process.scheme.probe


@functools.lru_cache(maxsize=256)
def _code(timetable: Timetable) -> Code:
    process, between, dates = timetable.process, _Between.NONE, range(len(timetable.agendas))
    if process.program.continuous:
        between = _Between.BOUNDED if timetable.has_upper_bound_payoff else _Between.EXTRAPOLATED
    terms = {_EVEN.label: 1.0 - np.array(dates) % 2}
    return steps.linked(timetable, _blocks, dates, _probe(process), between, terms=terms)


def bounds(
    device: Device,
    process: Process,
    fit: steps.Fitted,
    seed: int,
    first: int,
    paths: int,
    successors: int,
) -> Array:
    """Samples by [part, path] of the lower bound, its gap to the upper, what exercise between an
    American's dates could add to that, and the bias of the time steps."""
    xp, timetable, parts = device.xp, timetable_of(process), _probe(process)
    code = steps.runner(device, timetable.chain, _code(timetable), paths, hold=fit)
    inner = steps.Successors(device, timetable, paths, successors, 1, hold=fit)
    probes = steps.Successors(device, timetable, paths, successors // _PROBED, 2, hold=fit)
    before, after = xp.empty((2, len(timetable.chain.today.rows), paths), np.float32)
    fields = {"carried": xp.empty((len(_CARRIED), paths))}
    for k in range(len(process.dates)):
        watch.check()
        if k:
            run = process.simulation(k, k)
            fields["successors"] = inner(k, before, Draws(seed, Purpose.INNER), first, run)
        if k and parts:
            grids = replace(run, parts=parts), replace(run, counts=(parts * run.counts[0],))
            fields["probes"] = probes(k, before, Draws(seed, Purpose.BIAS), first, *grids)
        draws = Draws(seed, Purpose.OUTER)
        steps.step(device, process, k, code, (before, after), draws, first, **fields)
        before, after = after, before
    return fields["carried"][: STEPS + 1]
