"""Options on the best, the worst or a weighted sum of several assets."""

import functools
from dataclasses import dataclass, replace

from volkern.market.market import Market
from volkern.payoff.contracts.option import Option
from volkern.payoff.expressions import Expr, maximum, minimum, spot, term, total
from volkern.payoff.program import Program
from volkern.payoff.replication import Replication, holding, put


@functools.cache
def _underlying(on: str, assets: int, *, weighted: bool) -> Expr:
    prices = [term(f"weight {i}") * spot(i) if weighted else spot(i) for i in range(assets)]
    if on == "basket":
        return total(prices)
    return functools.reduce(maximum if on == "max" else minimum, prices)


@dataclass(frozen=True)
class Rainbow(Option):
    on: str = "max"
    weights: tuple[float, ...] = ()
    assets: int = 2
    size: float | None = None
    """The scale of a rainbow with weights: the largest weighted spot, or a basket's larger side."""

    def compile(self) -> Program:
        terms = {"strike": self.strike} | {f"weight {i}": w for i, w in enumerate(self.weights)}
        underlying = _underlying(self.on, self.assets, weighted=bool(self.weights))
        return Program(self.expiry, (self.exercise_event(underlying),), terms)

    def scale(self, spot: float) -> float:
        return self.size or spot

    def controls(self, market: Market) -> list[Replication]:
        """Each asset's forward and a put on it, which have formulas where that asset alone is
        affine."""
        end, controls = ((self.expiry, 1.0),), []
        for i, asset in enumerate(market.assets):
            weight = self.weights[i] if self.weights else 1.0
            strike = asset.spot if self.on == "basket" or not self.strike else self.strike / weight
            alone = holding(asset.spot, end), put(asset.forward(self.expiry), strike, end)
            controls += [replace(control, asset=i) for control in alone]
        return controls

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls or min(self.weights, default=0) < 0 else 0.0
