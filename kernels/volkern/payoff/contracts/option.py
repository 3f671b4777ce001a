"""What vanillas, Asians and rainbows share: a strike, and perhaps the right to exercise early."""

import functools
from dataclasses import dataclass
from typing import Any

from volkern.devices.device import Array
from volkern.payoff.contracts.contract import Contract, Right, position
from volkern.payoff.expressions import (
    Expr,
    term,
)
from volkern.payoff.program import Event, Rule


@functools.lru_cache(maxsize=256)
def european(right: Right, underlying: Expr) -> Rule:
    return Rule(pays=right.pays(underlying - term("strike")))


@functools.lru_cache(maxsize=256)
def _choices(right: Right, underlying: Expr) -> Rule:
    return Rule(choices=right.gains(underlying - term("strike")))


@dataclass(frozen=True)
class Option(Contract):
    right: Right
    strike: float
    exercise: tuple[float, ...] | None = ()
    """Empty for a European, and None for an American."""

    def exercise_event(self, underlying: Expr, since: float = 0.0) -> Event:
        """The payment at expiry, or the holder's choices. It takes the term "strike"."""
        if self.exercise == ():
            return Event((self.expiry,), european(self.right, underlying))
        return Event(self.exercise, _choices(self.right, underlying), since=since)

    def may_exercise(self, time: float) -> bool:
        return self.exercise is None or position(self.exercise, time) is not None

    # What regression follows along a path: the spots, and a running total of the fixings.

    def underlying(self, spots: Array, total: Array, count: int, xp: Any) -> Array:
        """What exercise compares with the strike, for [asset, path] spots and `count` fixings so
        far. None while there is nothing to compare."""
        return spots[0]

    def outlook(self, spots: Array, total: Array, count: int, xp: Any) -> Array:
        """What the underlying would be at expiry if the spots stood still."""
        return self.underlying(spots, total, count, xp)

    def past(self) -> tuple[float, int] | None:
        """The total and the count of the fixings so far, if it has fixings."""
        return None

    def fixing(self, time: float, spots: Array, xp: Any) -> Array | None:
        """What a time adds to the total."""
        return None
