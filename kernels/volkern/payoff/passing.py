"""Runs the first dates of a program on a path that is known."""

import bisect
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from volkern.messages import Input, Refusal
from volkern.payoff.expressions import FUNCTIONS, OBSERVED, Expr, Op, nodes
from volkern.payoff.program import SAME_TIME, Event, Program, Rule, State


class _Turn(NamedTuple):
    """What one event does on one date."""

    pays: float
    offers: list[float]
    stops: bool
    updates: State


def _turn(
    program: Program, event: Event, time: float, state: State, look: Callable[[Expr], float]
) -> _Turn:
    date, rule = bisect.bisect_left(event.times or (), time), event.rule
    terms = {**program.terms, **{name: row[date] for name, row in event.each.items()}}
    values = dict(state)
    with np.errstate(all="ignore"):  # both sides of a condition are worked out
        for node in (node for node in nodes(*rule.expressions()) if node not in state):
            if node.op in FUNCTIONS:
                values[node] = float(
                    FUNCTIONS[node.op](*(np.float64(values[a]) for a in node.args))
                )
            elif node.op in OBSERVED:
                values[node] = look(node)
            else:
                values[node] = node.label if node.op is Op.NUMBER else terms[node.label]
    updates = {variable: values[update] for variable, update in rule.updates}
    offers = [values[amount] for amount in rule.choices]
    return _Turn(values[rule.pays], offers, bool(values[rule.stops]), updates)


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
        look = _looking(path, start, time)
        is_date = expires or time < elapsed
        for event in program.events:
            if has_stopped or not event.open_at(time) or (event.times and not is_date):
                continue
            if event.rule.choices and not _matters(event, time, program):
                continue
            turn, due = _turn(program, event, time, state, look), event.paid_at(time)
            made.append((due, turn.pays))
            if expires and time == program.expiry:
                offers += [(event.chooser, len(made), (due, amount)) for amount in turn.offers]
            state, has_stopped = state | dict(turn.updates), turn.stops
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


def _looking(path: KnownPath, start: float, time: float) -> Callable[[Expr], float]:
    def look(node: Expr) -> float:
        if node.op is Op.SPOT:
            return path.spot(node.label, time)
        if node.op in (Op.HIGHEST, Op.LOWEST):
            return path.extreme(node.label, 1 if node.op is Op.HIGHEST else -1, start, time)
        raise Refusal(
            Input.CONTRACT,
            "reads the variance on a date that passes, and only spots are known then.",
        )

    return look
