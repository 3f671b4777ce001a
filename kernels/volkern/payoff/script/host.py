"""Runs a script on the host: on its past, on a path that a user gives, or on trial paths."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.payoff.contracts.script import TIME
from volkern.payoff.contracts.trigger import TOUCH
from volkern.payoff.expressions import FUNCTIONS, VARIABLES, Expr, Op
from volkern.payoff.script.effect import Effect

_SETTLES = {Op.AND: 0.0, Op.OR: 1.0}  # the first operand after which the second is not needed


class Listed(NamedTuple):
    """An event as the script lists it. Times are in years, and negative in the past."""

    effect: Effect
    times: tuple[float, ...]
    paid: tuple[float, ...]
    each: Mapping[Hashable, tuple[float, ...]]

    def on(self, dates: Sequence[int]) -> "Listed":
        """The event on only some of its dates."""

        def kept(row: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(row[date] for date in dates)

        each = {name: kept(row) for name, row in self.each.items()}
        return Listed(self.effect, kept(self.times), kept(self.paid), each)

    def terms(self, date: int) -> dict[Hashable, float]:
        return {TIME.label: self.times[date]} | {k: row[date] for k, row in self.each.items()}


class Turn(NamedTuple):
    """One event on one of its dates. Turns sort in the order in which they are taken."""

    time: float
    event: int
    date: int


def turns(events: Sequence[Listed]) -> list[Turn]:
    return sorted(
        Turn(time, place, date)
        for place, event in enumerate(events)
        for date, time in enumerate(event.times)
    )


Look = Callable[[Expr, Turn], Any]
"""Gives what a leaf sees of the market at a turn."""


class Reader:
    """The values of expressions at one turn, as numbers or arrays over paths. It works out only
    what is needed, so it looks at no fixing that the result does not depend on."""

    def __init__(self, event: Listed, turn: Turn, state: Mapping[Expr, Any], look: Look) -> None:
        self._turn, self._look, self._terms = turn, look, event.terms(turn.date)
        self._known = dict(state)

    def __call__(self, node: Expr) -> Any:
        if node.op is Op.NUMBER:
            return node.label
        if (value := self._known.get(node)) is None:
            value = self._known[node] = self._worked_out(node)
        return value

    def has_read(self, values: Sequence[Expr]) -> bool:
        return all(value.constant or value in self._known for value in values)

    def _worked_out(self, node: Expr) -> Any:
        assert node.op not in VARIABLES
        if node.op is Op.TERM:
            return self._terms[node.label]
        if node.op not in FUNCTIONS:
            return self._look(node, self._turn)
        first = self(node.args[0])
        if node.op is Op.AT_LEAST:  # a tie counts as it does on the other routes
            second = self(node.args[1])
            return FUNCTIONS[node.op](first, second - TOUCH * np.abs(second))
        if not np.ndim(first):
            if node.op is Op.SELECT:
                return self(node.args[1 if first else 2])
            if _SETTLES.get(node.op) == first:
                return first
        return FUNCTIONS[node.op](first, *map(self, node.args[1:]))


class Taken(NamedTuple):
    turn: Turn
    read: Reader
    """The reader of the turn's values, which sees the state as it was before."""
    stopped: Any
    """Whether the trade has ended, on each path."""

    def pays(self, effect: Effect) -> Any:
        return sum(self.read(segment.pays) for segment in effect.segments)

    def offers(self, effect: Effect) -> list[float]:
        """The amounts of the choices that are open, on a lone path."""
        amounts = []
        for _, stops, choice in effect.segments:
            if self.read(stops):
                break
            if choice and self.read(choice.is_open):
                amounts.append(float(self.read(choice.amount)))
        return amounts


def run(
    events: Sequence[Listed], taken: Sequence[Turn], state: dict[Expr, Any], look: Look
) -> Iterator[Taken]:
    """Takes turns until the trade has stopped on every path, with no choice ever used. It changes
    `state` before it yields each. A path that has stopped runs on while another has not."""
    stopped: Any = np.False_
    for turn in taken:
        event = events[turn.event]
        read = Reader(event, turn, state, look)
        for segment in event.effect.segments:
            stopped = stopped if np.all(stopped) else np.logical_or(stopped, read(segment.stops))
        if not (has_stopped := bool(np.all(stopped))):
            state |= {variable: read(value) for variable, value in event.effect.updates.items()}
        yield Taken(turn, read, stopped)
        if has_stopped:
            return
