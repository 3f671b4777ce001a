"""What a program with choices is expected to pay at each time, and when it ends.

Fresh paths follow the fitted rules. A choice whose gain is within the fit's doubt could go either
way at almost no cost to the price, so a flow's error covers all that such choices can move.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Device, Floats, teams_for
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import Moments, moments_of
from volkern.paths.payoffs.plain import DISCOUNT
from volkern.payoff.code import Block
from volkern.payoff.expressions import ONE, ZERO, Expr, maximum, minimum, real, select, term
from volkern.regression import ridges, steps, turns
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import Process
from volkern.regression.running import Memory, restored
from volkern.regression.timetable import timetable_of
from volkern.regression.turns import Turn
from volkern.regression.value import ValueFunction

FINER = 4
"""The flows are taken on so many times the steps of the price, whose own steps show their bias."""
_PATH_DATES, _LEAST_PATHS, _MOST_PATHS = 2**20, 2**13, 2**17
_ROWS = 6  # of one time: its payments and its stops, each as ruled, at the least and at the most
_DOUBT, _HOLD = term(("flows", "doubt")), real(("flows", "hold"))


class _Chances(NamedTuple):
    """Whether something happens under the fitted rules, under all that are within doubt of them,
    and under some."""

    ruled: Expr
    surely: Expr
    maybe: Expr

    def both(self, other: "_Chances") -> "_Chances":
        return _Chances(*(a & b for a, b in zip(self, other, strict=True)))

    def negated(self) -> "_Chances":
        return _Chances(~self.ruled, ~self.maybe, ~self.surely)

    def bringing(self, amount: Expr) -> list[Expr]:
        ruled, *ends = (select(chance, amount, 0) for chance in self)
        return [ruled, minimum(*ends), maximum(*ends)]


_ALIVE = _Chances(*(real(("flows", name)) for name in _Chances._fields))


def _first_row(event: int) -> Expr:
    """The first of the carried rows of the time at which an event's date is paid."""
    return term(("flows", "row", event))


def _taken(chain: Chain, turn: Turn, gain: Expr, doubt: Expr) -> Block:
    """Assignments that add a turn's payment, offer and stop to its time's rows."""
    ends, paid = _Chances(*[turn.stops] * 3), _ALIVE.bringing(DISCOUNT * turn.pays)
    if turn.chooser:
        is_open = chain.worth_weighing(turn.offer)
        ends = _Chances(*(is_open & (gain >= least) for least in (ZERO, doubt, -doubt)))
        paid = _ALIVE.both(ends).bringing(DISCOUNT * turn.offer)
    row, added = _first_row(turn.paid_as), enumerate([*paid, *_ALIVE.both(ends)])
    sums = Memory.CARRIED.store([Memory.CARRIED.load(row + i) + x for i, x in added], row)
    return *sums, *zip(_ALIVE, _ALIVE.both(ends.negated()), strict=True)


def _blocks(chain: Chain, agenda: Agenda) -> list[Block]:
    arrival = chain.arrival(agenda, steps.moved(chain, agenda))
    stored = Memory.RESULTS.store(chain.stored(arrival.state))
    blocks = arrival.blocks(*stored, *ridges.shown(chain, agenda, arrival.state))
    alive = tuple((chance, ONE) for chance in _ALIVE) if agenda.first else restored(_ALIVE)
    blocks.append(((_HOLD, ridges.holding(Memory.HOLD, agenda)), *alive))
    for turn, gain in zip(arrival.turns, turns.gains(arrival.turns, _HOLD), strict=True):
        blocks.append(_taken(chain, turn, gain, ZERO if agenda.last else _DOUBT))
    return [*blocks, Memory.CARRIED.store(_ALIVE)]


def paths(periods: int) -> int:
    return TEAM * teams_for(min(max(_PATH_DATES // periods, _LEAST_PATHS), _MOST_PATHS))


def _followed(
    device: Device,
    process: Process,
    fit: ValueFunction,
    times: Sequence[float],
    doubt: float,
    seed: int,
) -> Moments:
    """The moments of each time's rows."""
    xp, timetable, dates = device.xp, timetable_of(process), range(len(process.dates))
    events, count = process.program.events, paths(len(process.periods))
    paid = {i: list(map(event.paid_at, process.dates)) for i, event in enumerate(events)}
    terms: dict[Hashable, Any] = {_DOUBT.label: doubt}
    for event, when in (paid | {-1: list(process.dates)}).items():
        terms[_first_row(event).label] = len(_ALIVE) + _ROWS * np.searchsorted(times, when)
    rows, chain = len(_ALIVE) + _ROWS * (len(times) + 1), timetable.chain
    size = min(TEAM * max(device.tile_floats // max(rows, 128) // TEAM, 1), count)
    linked = steps.linked(timetable, _blocks, dates, terms=terms)
    code = steps.runner(device, chain, linked, size, hold=fit.on(device))
    draws, moments = Draws(seed, Purpose.PRICE), Moments.empty(_ROWS * len(times))
    for first in range(0, count, size):
        before, after = xp.empty((2, chain.stored_rows, min(size, count - first)), np.float32)
        sums = xp.zeros((rows, after.shape[1]))
        for k in dates:
            watch.check()
            steps.step(device, process, k, code, (before, after), draws, first, carried=sums)
            before, after = after, before
        moments += moments_of(device, sums[len(_ALIVE) : -_ROWS])
    return moments


def expected(
    device: Device,
    process: Process,
    fit: ValueFunction,
    times: Sequence[float],
    doubt: float,
    scale: float,
    seed: int,
) -> tuple[Floats, Floats]:
    """Values and their errors by [time, (payment, chance to stop)], in the money of those times.
    `doubt` is how far the fit may be off, and `scale` the size of a payment that paths missed."""

    def measured(process: Process) -> tuple[Floats, Floats]:
        moments = _followed(device, process, fit, times, doubt, seed)
        noises = 3 * moments.stderr(grouped=False) + moments.lean()
        return moments.mean.reshape(-1, 2, 3), noises.reshape(-1, 2, 3)

    probe, bias = process.probe, np.zeros((len(times), 2))
    finer = replace(process, counts=tuple(FINER * count for count in process.counts))
    means, noises = measured(finer if probe else process)
    if probe:
        coarse, their_noises = measured(process)
        gaps = abs(means - coarse) + np.hypot(noises, their_noises)
        bias = gaps[..., 0] / (FINER**probe.order - 1)
    errors = (abs(means - means[..., :1]) + noises).max(axis=-1) + bias
    errors += 6 / paths(len(process.periods)) * np.array([scale, 1])
    units = np.array([(process.market.discount(time), 1.0) for time in times])
    return means[..., 0] / units, errors / units
