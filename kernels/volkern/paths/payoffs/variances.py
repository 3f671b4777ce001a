"""What a program reads of the variance, in terms of a tile."""

import functools

from volkern.models.model import Drivers
from volkern.paths.payoffs.reading import read
from volkern.paths.tile import Plane
from volkern.payoff.expressions import ZERO, Expr, Op, number, rewrite, total
from volkern.payoff.program import Rule


def _expected(drivers: Drivers, place: int, years: float, now: Expr) -> Expr:
    """The mean of one factor over the next years."""
    factor = drivers.factors[place]
    inflow = factor.kappa * factor.theta + (0 if place else drivers.jumps.variance_inflow)
    rate = factor.kappa * years
    kept = factor.horizon(years) / years if years else 1.0
    gathered = years * ((1 - kept) / rate if rate > 1e-4 else 1 / 2 - rate / 6)
    return kept * now + inflow * gathered


@functools.lru_cache(maxsize=256)
def lowered(rule: Rule, drivers: Drivers, *, today: bool) -> Rule:
    def seen(node: Expr) -> Expr | None:
        if node.op is Op.INTEGRATED:
            return ZERO if today else read(Plane.INTEGRATED, node.label)
        if node.op is not Op.VARIANCE:
            return None
        assert not drivers.leverage
        places = [node.label] if drivers.mixing else range(len(drivers.factors))
        nows = (number(drivers.v0s[i]) if today else read(Plane.VARIANCE, i) for i in places)
        years = node.args[0].label
        return total(_expected(drivers, i, years, now) for i, now in zip(places, nows, strict=True))

    updates = tuple((variable, rewrite(value, seen)) for variable, value in rule.updates)
    return Rule(rewrite(rule.pays, seen), (), rewrite(rule.stops, seen), updates)
