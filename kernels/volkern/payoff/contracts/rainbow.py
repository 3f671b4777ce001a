"""Options on the best, the worst or a weighted sum of several assets."""

import functools
from dataclasses import dataclass, replace

from volkern.market.market import Market
from volkern.payoff.contracts.option import Option
from volkern.payoff.expressions import Expr, maximum, minimum, spot, term, total
from volkern.payoff.program import Program
from volkern.payoff.replication import Replication, holding, put


@functools.cache
def _underlying(on: str, assets: int) -> Expr:
    if on == "basket":
        return total(term(f"weight {i}") * spot(i) for i in range(assets))
    return functools.reduce(maximum if on == "max" else minimum, map(spot, range(assets)))


@dataclass(frozen=True)
class Rainbow(Option):
    on: str = "max"
    weights: tuple[float, ...] = ()
    assets: int = 2

    schedules = ("exercise",)

    def compile(self) -> Program:
        terms = {"strike": self.strike} | {f"weight {i}": w for i, w in enumerate(self.weights)}
        return Program(
            self.expiry, (self.exercise_event(_underlying(self.on, self.assets)),), terms
        )

    def controls(self, market: Market) -> list[Replication]:
        """Each asset alone is Heston, so its forward and a put on it have formulas."""
        end, controls = ((self.expiry, 1.0),), []
        for i, asset in enumerate(market.assets):
            strike = asset.spot if self.weights or not self.strike else self.strike
            alone = holding(asset.spot, end), put(asset.forward(self.expiry), strike, end)
            controls += [replace(control, asset=i) for control in alone]
        return controls

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls or min(self.weights, default=0) < 0 else 0.0
