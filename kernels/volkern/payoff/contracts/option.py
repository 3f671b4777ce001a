"""Calls and puts, and what vanillas, Asians and rainbows share: a strike and rights of exercise."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.expressions import Expr, maximum, term, total
from volkern.payoff.program import Event, Rule
from volkern.payoff.replication import Replication


class Right(NamedTuple):
    """How many calls and puts an option holds."""

    calls: float
    puts: float

    def gains(self, gain: Expr) -> tuple[Expr, ...]:
        """What exercising each side brings, for `gain` the underlying less the strike."""
        return tuple(side * gain for side in (self.calls, -self.puts) if side)

    def pays(self, gain: Expr) -> Expr:
        sides = ((self.calls, gain), (self.puts, -gain))
        return total(held * maximum(amount, 0) for held, amount in sides)

    def from_put(self, put: Replication, forward_contract: Replication) -> Replication:
        return (self.calls + self.puts) * put + self.calls * forward_contract

    def as_puts(self) -> "Right":
        return Right(0, self.calls + self.puts)


RIGHTS = {"call": Right(1, 0), "put": Right(0, 1), "straddle": Right(1, 1)}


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
    exercise: Times | None = ()
    """The times of exercise: empty for a European, and None for an American."""

    def exercise_event(self, underlying: Expr, since: float = 0.0) -> Event:
        """The payment at expiry, or the holder's choices. It takes the term "strike"."""
        if self.exercise == ():
            return Event((self.expiry,), european(self.right, underlying))
        return Event(self.exercise, _choices(self.right, underlying), since=since)
