"""What a built-in contract gives the methods: its program, and any formula and controls."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np

from volkern.devices.device import Floats
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.payoff import traits
from volkern.payoff.program import Program, State
from volkern.payoff.replication import Replication, holding

Times: TypeAlias = Annotated[tuple[float, ...], "years from today"]
"""The type of a contract's schedule, which moves as days pass. A field of `Times | None` is watched
continuously where it holds None."""
_SCHEDULE_TYPES = Times, Times | None


def times_left(times: Sequence[float], elapsed: float) -> tuple[float, ...]:
    """The times that are not before `elapsed`, counted from then."""
    left = (time - elapsed for time in times if time >= elapsed - SAME_TIME)
    return tuple(time if time > SAME_TIME else 0.0 for time in left)


@dataclass(frozen=True)
class Contract:
    """The terms of one unit of a contract. Values are in today's money."""

    expiry: float
    lag: float = field(default=0.0, kw_only=True)
    """The years from expiry to payment. Methods value it as if there were none."""

    finite_at_zero: ClassVar[bool] = True
    """Whether it has a finite value where the spot can fall to 0."""

    @property
    def payment(self) -> float:
        return self.expiry + self.lag

    @functools.cached_property
    def program(self) -> Program:
        return self.compile()

    def compile(self) -> Program:
        raise NotImplementedError

    @property
    def times(self) -> tuple[float, ...]:
        """The contract's times after today."""
        return self.program.times

    @property
    def continuous(self) -> bool:
        return self.program.continuous

    def _dated(self) -> dict[str, Times]:
        """Each schedule that has dates, by its field."""
        names = (field.name for field in fields(self) if field.type in _SCHEDULE_TYPES)
        return {name: times for name in names if (times := getattr(self, name))}

    def later(self, elapsed: float) -> Self:
        """The contract after `elapsed` years, with its dates held still."""
        moved: dict[str, Any] = {
            name: tuple(t and t - elapsed for t in times) for name, times in self._dated().items()
        }
        if not self.expiry:
            return replace(self, lag=self.lag - elapsed)
        return replace(self, expiry=self.expiry - elapsed, **moved)

    def after(self, elapsed: float, state: State) -> "Contract":
        """What is left once the dates before some time have run, and have left the program's
        variables in a state. A contract that has variables takes them up."""
        assert not state
        return self._cut(elapsed)

    def _cut(self, elapsed: float, **changes: Any) -> Self:
        """The contract after `elapsed` years, without its past dates, and with other changes."""
        left: dict[str, Any] = {
            name: times_left(times, elapsed) for name, times in self._dated().items()
        }
        return replace(self, expiry=self.expiry - elapsed, **left | changes)

    def scale(self, spot: float) -> float:
        """The size of what the contract pays."""
        return spot

    def edges(self, asset: int = 0) -> tuple[float, ...]:
        """An asset's spots across which today's value is not smooth. Bumps stay short of them."""
        return traits.edges(self.program)

    def barriers(self, asset: int = 0) -> tuple[float, ...]:
        """An asset's levels that are watched at every moment from today."""
        return tuple(traits.barriers(self.program))

    def least_steps(self, times: Sequence[float]) -> Floats:
        """The steps that its paths need before each of some times, whatever the model."""
        return np.zeros(len(times))

    def has_formula(self, market: Market) -> bool:
        """Whether `replicate` gives its value in this market."""
        return False

    def replicate(self, market: Market) -> Replication:
        """The same payoff, as terms that have a formula."""
        raise NotImplementedError

    def controls(self, market: Market) -> list[Replication]:
        """Payoffs that move with it and have a formula."""
        return [holding(market.asset.spot, ((self.expiry, 1.0),))]

    def periods(self) -> list[tuple[float, float]]:
        """The starts and ends of a few periods whose returns and variances it moves with. The
        first is its whole term."""
        times = self.times
        ends = (times[-1], times[(len(times) - 1) // 2], times[(len(times) - 1) // 4])
        return [(0.0, end) for end in dict.fromkeys(ends)]

    @property
    def unbounded_until(self) -> float:
        """The last time at which a high spot can make it pay without limit."""
        return 0.0

    def through_puts(self, market: Market) -> tuple[Self, Replication] | None:
        """The contract as puts and a forward contract, for where calls have infinite variance."""
        return None
