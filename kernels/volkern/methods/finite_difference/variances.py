"""The rows of variance. They are dense at zero, where Feller's condition fails, and at today's."""

import math

import numpy as np

from volkern.grids.stretch import Stretch
from volkern.methods.finite_difference.axes import MULTIPLES, Axis
from volkern.methods.valuation import Valuation

_WIDTH_AT_ZERO, _WIDTH_TODAY = 0.1, 0.25  # of a typical variance
_LONG_STRETCH = 15  # a longer axis takes more cells, and not wider ones
_TOP_CHANCE = 1e-3  # of passing the top row, at a fineness of 1
_LEAST_TOP = 2.5  # times the highest variance that is asked about, or that the mean reaches


def reported(valuation: Valuation) -> list[float]:
    """The variances that are asked about, today's first."""
    asked = (variance for points in valuation.reports for variance in points.variances)
    return [valuation.base.underlying.factor.v0, *asked]


def has_rows(valuation: Valuation) -> bool:
    """Whether the variance needs an axis, as it does not under Black-Scholes."""
    factors = (scenario.underlying.factor for scenario in valuation.scenarios)
    moves = any(f.sigma or f.kappa * (f.theta - f.v0) for f in factors)
    return moves or len(set(reported(valuation))) > 1


def axis(valuation: Valuation, cells: int, fineness: float, focus: float) -> Axis:
    """An axis of about so many base cells, or more where it is long. Today's variance is a node,
    unless it lies near zero. Finer levels reach higher, so that the gaps between levels show what
    the top costs."""
    model, expiry = valuation.base.underlying, valuation.base.contract.expiry
    excited = model.starting_at([max(reported(valuation))])
    v0, level = model.factor.v0, max(excited.factor.v0, excited.mean_variance(expiry))
    top = excited.top_volatility(expiry, _TOP_CHANCE / max(fineness, 1) ** 3) ** 2
    typical = max(model.integrated_variance(expiry) / expiry, v0, level / 16)
    stretch = Stretch.of((0, _WIDTH_AT_ZERO * typical, 1), (v0, _WIDTH_TODAY * typical / focus, 1))
    start, today, end = stretch.at(np.array([0, v0, max(top, _LEAST_TOP * level)])).tolist()
    cell = min(end - start, _LONG_STRETCH + 2 * math.log(focus)) / (cells - 1 / MULTIPLES[0])
    if (below := (today - start) / cell) > 0.75:
        cell = (today - start) / round(below)
    cells = math.ceil((end - start) / cell)
    rows = Axis.even(stretch, start, cell, [range(cells * count) for count in MULTIPLES])
    rows.nodes[np.cumsum((0, *rows.counts[:-1]))] = 0
    return rows
