"""Runs the first dates of a program on a path that is known."""

import bisect
import functools
from collections import defaultdict
from typing import NamedTuple, Protocol

import numpy as np

from volkern.market.curve import SAME_TIME
from volkern.messages import Input, Refusal
from volkern.payoff.expressions import SIDES, Expr, Op
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replay import node_values


class KnownPath(Protocol):
    def spot(self, asset: int, time: float) -> float: ...

    def extreme(self, asset: int, side: int, start: float, end: float) -> float:
        """The highest (1) or lowest (-1) spot from one time to another."""


class Passed(NamedTuple):
    state: State
    payments: dict[float, float]
    """The amounts that have been promised, by the time at which they are paid."""
    has_ended: bool
    dates: int
    """How many of the program's dates have run."""


def passed(program: Program, path: KnownPath, elapsed: float) -> Passed:
    """Runs the dates before some time, and the expiry if that is no later. A choice is taken only
    at expiry, where waiting is worth nothing."""
    expires = program.expiry <= elapsed + SAME_TIME
    every = sorted({time for event in program.events for time in event.times or ()})
    dates = [time for time in every if expires or time < elapsed - SAME_TIME]
    times = sorted({*dates, program.expiry if expires else elapsed})
    state, made, has_stopped = dict(program.start), list[tuple[float, float]](), False
    offers: list[tuple[int, int, tuple[float, float]]] = []
    for start, time in zip([0.0, *times], times, strict=False):
        look = functools.partial(_seen, path, start)
        is_date = expires or time < elapsed
        for event in program.events:
            if has_stopped or not event.open_at(time) or (event.times and not is_date):
                continue
            if event.rule.choices and not _matters(event, time, program):
                continue
            rule, due = event.rule, event.paid_at(time)
            date = bisect.bisect_left(event.times or (), time)
            with np.errstate(all="ignore"):  # both sides of a condition are worked out
                values = node_values(program, event, date, time, state, look)
            made.append((due, float(values[rule.pays])))
            if expires and time == program.expiry:
                offers += [
                    (event.chooser, len(made), (due, float(values[x]))) for x in rule.choices
                ]
            state |= {variable: float(values[update]) for variable, update in rule.updates}
            has_stopped = bool(values[rule.stops])
    for chooser, kept, offer in reversed(offers):
        if chooser * (offer[1] - sum(amount for _, amount in made[kept:])) > 0:
            made = [*made[:kept], offer]
    payments = defaultdict[float, float](float)
    for due, amount in (payment for payment in made if payment[1]):
        payments[due] += amount
    return Passed(state, dict(payments), has_stopped or expires, len(dates))


def _matters(event: Event, time: float, program: Program) -> bool:
    """Whether an event with choices does anything on a date. If not, its spot need not be known."""
    return time == program.expiry or event.rule._replace(choices=()) != Rule()


def _seen(path: KnownPath, start: float, node: Expr, time: float) -> float:
    """What a leaf sees at the end of the period from `start` to `time`."""
    if node.op is Op.SPOT:
        return path.spot(node.label, time)
    if node.op in SIDES:
        return path.extreme(node.label, SIDES[node.op], start, time)
    raise Refusal(
        Input.CONTRACT, "reads the variance on a date that passes, and only spots are known then."
    )
