"""What every contract gives the methods. It implements the parts that pricing/support.py offers."""

import functools
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.payoff import traits
from volkern.payoff.expressions import (
    Expr,
    maximum,
    total,
)
from volkern.payoff.program import Program
from volkern.payoff.replication import Replication, holding


class Right(NamedTuple):
    """How many calls and puts."""

    calls: float
    puts: float

    def payoff(self, gain: Array, xp: Any) -> Array:
        """For `gain` the underlying less the strike."""
        if self in ((1, 0), (0, 1)):
            return xp.maximum(gain if self.calls else -gain, 0)
        return (self.calls + self.puts) / 2 * xp.abs(gain) + (self.calls - self.puts) / 2 * gain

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


@dataclass(frozen=True)
class Contract:
    """One unit, paid at expiry. Values are in today's money."""

    expiry: float
    lag: float = field(default=0.0, kw_only=True)
    """The years from expiry to payment. Methods value it as if there were none."""

    schedules: ClassVar[tuple[str, ...]] = ()
    """The fields that hold a tuple of times. One that holds None is watched continuously."""

    @property
    def payment(self) -> float:
        return self.expiry + self.lag

    @property
    def case(self) -> str:
        """Which of its rows in the support table applies."""
        return "any"

    @functools.cached_property
    def program(self) -> Program:
        return self.compile()

    def compile(self) -> Program:
        raise NotImplementedError

    @property
    def times(self) -> tuple[float, ...]:
        """Its times after today."""
        return self.program.times

    @property
    def continuous(self) -> bool:
        return self.program.continuous

    def later(self, elapsed: float) -> Self:
        """The contract after `elapsed` years, with its dates held still."""
        moved: dict[str, Any] = {
            schedule.name: tuple(t and t - elapsed for t in times)
            for schedule in fields(self)
            if schedule.name in self.schedules and (times := getattr(self, schedule.name))
        }
        if not self.expiry:
            return replace(self, lag=self.lag - elapsed)
        return replace(self, expiry=self.expiry - elapsed, **moved)

    def scale(self, spot: float) -> float:
        """The size of what it pays."""
        return spot

    def edges(self) -> tuple[float, ...]:
        """Spots across which today's value is not smooth. A bump must stay short of them."""
        return traits.edges(self.program)

    # fourier

    def replicate(self, market: Market) -> Replication:
        raise NotImplementedError

    # monte_carlo

    def controls(self, market: Market) -> list[Replication]:
        """Payoffs that move with it and have a formula."""
        return [holding(market.asset.spot, ((self.expiry, 1.0),))]

    @property
    def unbounded_until(self) -> float:
        """The last time at which a high spot can make it pay without limit."""
        return 0.0

    def through_puts(self, market: Market) -> tuple[Self, Replication] | None:
        """Itself as puts and a forward contract, for models whose calls have infinite variance."""
        return None
