"""What vanillas, Asians and rainbows share: a strike, and perhaps the right to exercise early."""

import functools
from dataclasses import dataclass

from volkern.payoff.contracts.contract import Contract, Right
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
