"""Conditions on a grid. A jump between two points is spread over their neighbours, so that its
place counts to well within a cell."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from volkern.grids.memory import (
    DIFFUSING,
    FORWARD,
    PER_CELL,
    ROOT_LAG,
    ROOT_STEP,
    SCALE,
    SHIFT,
    VOLATILITY,
    X,
)
from volkern.payoff.cases import crossing
from volkern.payoff.expressions import (
    Expr,
    Op,
    exp,
    log,
    maximum,
    minimum,
    nodes,
    select,
    smooth_step,
)
from volkern.payoff.layers import WATCHED

OVERSHOOT = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 pi): a Gaussian walk's mean overshoot (Broadie, Glasserman and Kou, 1997)."""

_SIDES = {Op.SPOT: 0, Op.HIGHEST: 1, Op.LOWEST: -1}

Truths = Mapping[Expr, float]


class Comparison(NamedTuple):
    """A node that is true on one side of a level."""

    node: Expr
    watched: Expr
    side: int
    level: Expr


def comparisons(*expressions: Expr) -> tuple[Comparison, ...]:
    """The comparisons of the spot, or of its extremes, with levels."""
    return tuple(
        Comparison(node, watched, *crossed)
        for node in nodes(*expressions)
        for watched in (WATCHED if node.op is Op.AT_LEAST else ())
        if (crossed := crossing(node, watched))
    )


def between_dates(extreme: Expr) -> Expr:
    """The ratio of an extreme over all moments to the same on the dates alone."""
    return exp(_SIDES[extreme.op] * OVERSHOOT * ROOT_LAG * VOLATILITY)


def smoothed(rising: Sequence[Comparison], values: Callable[[Truths], list[Expr]]) -> list[Expr]:
    """Some values, with comparisons that are in the order of their levels smoothed.

    The levels cut the spots into intervals, and a value is the sum of its jumps from each to the
    next. A product of two steps would instead be wrong wherever both are under way."""
    if not rising:
        return values({})
    watched = rising[0].watched
    cuts = [comparison for comparison in rising if comparison.watched == watched]
    others = [comparison for comparison in rising if comparison.watched != watched]

    def past(count: int) -> list[Expr]:
        truths = {cut.node: float((i < count) == (cut.side > 0)) for i, cut in enumerate(cuts)}
        return smoothed(others, lambda more: values({**truths, **more}))

    sums = below = past(0)
    for count, cut in enumerate(cuts, 1):
        above, step = past(count), _above(cut.level, watched)
        jumps = zip(sums, below, above, strict=True)
        sums = [
            so_far if low == high else so_far + step * (high - low) for so_far, low, high in jumps
        ]
        below = above
    return sums


def _above(level: Expr, watched: Expr) -> Expr:
    """1 above a level. The smooth step rises above 1, so rows that barely diffuse between dates
    take a ramp, or it would compound. Where nothing diffuses, it is a plain step."""
    deviation = ROOT_STEP * PER_CELL * VOLATILITY  # of one step, in cells
    growth = select(level <= 0, 1e-300, (level / FORWARD + SHIFT) / SCALE)
    cells = (X - log(growth)) * PER_CELL
    cells += _SIDES[watched.op] * OVERSHOOT * ROOT_LAG * PER_CELL * VOLATILITY
    ramp = minimum(maximum(cells + 0.5, 0), 1)
    return select(DIFFUSING, select(deviation <= 0.5, ramp, smooth_step(cells)), cells >= 0)
