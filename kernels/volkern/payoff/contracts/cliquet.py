"""Sums of period returns, with local and global limits."""

import itertools
import math
from dataclasses import dataclass, replace

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.expressions import Expr, exp, log, maximum, minimum, real, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, holding, put


def _limited(value: Expr, scope: str) -> Expr:
    return minimum(maximum(value, term(f"{scope}_floor")), term(f"{scope}_cap"))


_SUM, _LAST = real("sum of returns"), real("last log spot")
_RETURN = exp(log(spot()) - _LAST) - 1  # by logarithms, which hold however far the spot falls
_RESET = Rule(updates=((_SUM, _SUM + _limited(_RETURN, "local")), (_LAST, log(spot()))))
_PAYMENT = Rule(pays=term("notional") * _limited(_SUM, "global"))
_LOG_STRIKES = -0.2, -0.06, 0.06, 0.2  # of controls, for a year: they span a usual volatility
_NEIGHBOUR = 0.1  # how far off the limits of a control are, for a year: half a usual volatility
_FEW_RESETS = 4  # with more, one period explains too little to repay controls of its own


@dataclass(frozen=True)
class Cliquet(Contract):
    resets: Times
    notional: float
    local_limits: tuple[float, float]
    global_limits: tuple[float, float]
    accrued: float
    last_fixing: float | None
    start: Times = (0.0,)
    """When the first period starts, if there is no last fixing."""

    @property
    def has_global_limits(self) -> bool:
        return any(map(math.isfinite, self.global_limits))

    def compile(self) -> Program:
        names = "local_floor", "local_cap", "global_floor", "global_cap"
        terms = dict(zip(names, self.local_limits + self.global_limits, strict=True))
        events: tuple[Event, ...] = Event(self.resets, _RESET), Event((self.expiry,), _PAYMENT)
        if not self.last_fixing:
            events = Event(self.start, Rule(updates=((_LAST, log(spot())),))), *events
        start = {_SUM: self.accrued, _LAST: math.log(self.last_fixing or 1)}
        return Program(self.expiry, events, terms | {"notional": self.notional}, start)

    def after(self, elapsed: float, state: State) -> Contract:
        left = self._cut(elapsed, accrued=state[_SUM])
        if not left.resets:
            low, high = self.global_limits
            amount = self.notional * min(max(left.accrued, low), high)
            return Settled(left.expiry, amount, self.notional, lag=self.lag)
        return (
            left if left.start else replace(left, start=(0.0,), last_fixing=math.exp(state[_LAST]))
        )

    def scale(self, spot: float) -> float:
        return self.notional

    def _periods(self, market: Market) -> list[tuple[float, float, float]]:
        """Each period's start and end, and the forward of its gross return."""
        ends = [market.asset.net_forward(time) for time in self.resets]
        starts = [self.last_fixing or market.asset.net_forward(*self.start), *ends]
        times = itertools.pairwise((*self.start, *self.resets))
        return [(*t, end / start) for t, start, end in zip(times, starts, ends, strict=False)]

    def _sum_of_returns(self, market: Market) -> Replication:
        floor, cap = self.local_limits
        total = Replication(self.accrued)
        for start, end, growth in self._periods(market):
            change = ((start, -1.0), (end, 1.0))
            if math.isfinite(cap):
                total += Replication(cap) + -1.0 * put(growth, 1 + cap, change)
            else:
                total += Replication(-1.0) + holding(growth, change)
            total += put(growth, 1 + floor, change)
        return total

    def _with_limits_moved(self, by: float) -> "Cliquet":
        """The same with its local limits moved by a multiple of the root of a mean period."""
        growth = math.exp(by * math.sqrt((self.resets[-1] - self.start[0]) / len(self.resets)))
        floor, cap = ((1 + limit) * growth - 1 for limit in self.local_limits)
        return replace(self, local_limits=(floor, cap))

    def has_formula(self, market: Market) -> bool:
        return not (self.has_global_limits or market.pays_cash)

    def replicate(self, market: Market) -> Replication:
        return self.notional * market.discount(self.expiry) * self._sum_of_returns(market)

    def controls(self, market: Market) -> list[Replication]:
        if self.has_formula(market):  # its own formula would be no simulation
            neighbours = (self._with_limits_moved(by) for by in (-_NEIGHBOUR, _NEIGHBOUR))
            others = [moved for moved in neighbours if moved.local_limits != self.local_limits]
            return [*super().controls(market), *(moved._sum_of_returns(market) for moved in others)]
        returns, end = self._sum_of_returns(market), ((self.expiry, 1.0),)
        controls = [returns, *super().controls(market)]
        if not self.has_global_limits:
            return controls
        # The sum counts only between the limits, and where it ends goes with where the spot does.
        controls += [put(1, math.exp(k * math.sqrt(self.expiry)), end) for k in _LOG_STRIKES]
        if math.isfinite(self.local_limits[1]):
            controls += [returns.in_units_of(((self.expiry, power),)) for power in (0.5, 1.0)]
        return controls

    def periods(self) -> list[tuple[float, float]]:
        later = itertools.pairwise(self.resets) if len(self.resets) <= _FEW_RESETS else ()
        return [*super().periods(), *later]

    @property
    def unbounded_until(self) -> float:
        capped = math.isfinite(self.local_limits[1]) or math.isfinite(self.global_limits[1])
        return 0.0 if capped else self.resets[-1]
