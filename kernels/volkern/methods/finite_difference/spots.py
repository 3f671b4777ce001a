"""The points in x, the logarithm of the spot over today's. They are dense at today's spot and at
the contract's levels."""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.stretch import Stretch
from volkern.grids.walls import between_dates
from volkern.methods.finite_difference import variances
from volkern.methods.finite_difference.axes import MULTIPLES, Axis
from volkern.methods.low_levels import low_levels
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.models.levered import Levered
from volkern.payoff import traits
from volkern.payoff.expressions import Expr, evaluate

MOST_WALLS = 2
"""A smooth stretch has a shift and a scale, which put this many levels on points."""

_CELL = 0.6  # a base cell in the stretch, at a fineness of 1
_WIDTH_TODAY, _WIDTH_AT_LEVEL, _WIDTH_AT_WALL = 0.4, 0.3, 0.2  # of the spot's spread by expiry
_MOST_DENSE_LEVELS = 6
_LEAST_CELLS = 3  # base cells between two walls, or a wall and an end
_END_CHANCE = 1e-4  # of reaching a far end, at a fineness of 1
_FARTHEST = 40.0
_DISTANCES = np.geomspace(1e-9, _FARTHEST, 120)


class Spots(NamedTuple):
    axis: Axis
    walls: dict[Expr, list[int]]
    """The point of each wall that lies within reach, at each level of fineness."""
    dense: float
    """The distance from today's spot within which cells are about as small as they are there."""

    @property
    def cell_at_walls(self) -> float:
        """The widest cell of the coarsest level that lies beside a wall."""
        cells = np.gradient(self.axis.level(0))
        return float(max(cells[points[0]] for points in self.walls.values()))


def spots(valuation: Valuation, backward: Backward, fineness: float, focus: float) -> Spots:
    """The points of a valuation.

    Errors extrapolate only if a kink keeps its place in its cell at every level of fineness. So
    walls lie on points. With no wall, the nearest levels lie midway between points, and the levels
    of fineness then share no point at which an exercise boundary could hide from them all."""
    spot = valuation.base.market.asset.spot
    bounds = list(_walls(backward, spot))
    levels = [math.log(level / spot) for level in traits.levels(backward.program)]
    low, high = _ends(valuation, levels, fineness)
    walls = sorted({x for *_, x in bounds if low < x < high})
    layers = Counter((side, x) for side, _, x in bounds if x in walls and side * x >= 0)
    closed = {side: x for (side, x), count in layers.items() if count == backward.layers.size}
    low, high = closed.get(-1, low), closed.get(1, high)
    levels = sorted((x for x in levels if low <= x <= high), key=abs)
    stretch = _stretch(valuation, levels, walls, focus)

    pinned = [*walls, *(x for x in levels if x not in walls)][:2] or [0.0]
    start, end, origin, *other = stretch.at(np.array([low, high, *pinned])).tolist()
    cell, apart = _CELL / fineness, abs(other[0] - origin) if other else 0.0
    if len(walls) > 1 or apart > _LEAST_CELLS * cell:
        cell = apart / max(round(apart / cell), _LEAST_CELLS)
    wall_cells = dict(zip(walls, (0, round(apart / cell)), strict=False))
    first = min(math.floor((start - origin) / cell), -_LEAST_CELLS)
    last = max(math.ceil((end - origin) / cell), max(wall_cells.values(), default=0) + _LEAST_CELLS)
    first, last = (
        wall_cells.get(closed.get(-1, math.nan), first),
        wall_cells.get(closed.get(1, math.nan), last),
    )
    # Finer levels reach further, so that the gaps between levels show what the far ends cost.
    spans = [
        range(
            first * count - more * (-1 not in closed), last * count + more * (1 not in closed) + 1
        )
        for more, count in enumerate(MULTIPLES)
    ]
    points = {
        level: [wall_cells[x] * n - span.start for n, span in zip(MULTIPLES, spans, strict=True)]
        for _, level, x in bounds
        if x in wall_cells
    }
    axis = Axis.even(stretch, origin, cell, spans, 0 if walls else 0.5)
    return Spots(axis, points, float(stretch.widths[0]))


def _walls(backward: Backward, spot: float) -> Iterator[tuple[int, Expr, float]]:
    """The side, the level and the x of each wall of each layer."""
    for between in between_dates(backward.program) or ():
        for side, wall in between.walls.items():
            yield side, wall.level, math.log(evaluate(wall.level, backward.program.terms) / spot)


def _stretch(
    valuation: Valuation, levels: Sequence[float], walls: Sequence[float], focus: float
) -> Stretch:
    """Dense at today's spot, and at the nearest levels as far as the spot may get there."""
    _, market, contract, _ = valuation.base
    asset, expiry = market.asset, contract.expiry
    drift = abs(asset.carry(expiry)) + min(asset.cash_share(expiry), 1) / 2
    spread = min(math.hypot(valuation.base.diffusion.deviation(expiry), drift), 1.0)
    weights = {x: 1 / (1 + (x / (3 * spread)) ** 4) for x in levels[:_MOST_DENSE_LEVELS]}
    shrink = max(sum(weights.values()) / 2, 1)
    dense = (
        (x, (_WIDTH_AT_WALL if x in walls else _WIDTH_AT_LEVEL) * spread, weight / shrink)
        for x, weight in weights.items()
    )
    starts = _breaks_even(valuation) if valuation.boundary else []  # of the boundary, at expiry
    at_boundary = ((x, _WIDTH_AT_LEVEL * spread, 1.0) for x in starts)
    return Stretch.of((0.0, _WIDTH_TODAY * spread / focus, 1.0), *dense, *at_boundary)


@functools.lru_cache(maxsize=256)
def _rarities(model: Affine | Levered, expiry: float, side: int) -> Floats:
    return -model.log_tail(expiry, side, _DISTANCES)


def _ends(valuation: Valuation, levels: Sequence[float], fineness: float) -> tuple[float, float]:
    """How far the coarsest level reaches. A far end takes the value to be a line in the spot, which
    is wrong only if the spot gets there and then comes back to where the value bends."""
    _, market, contract, _ = valuation.base
    model = valuation.base.diffusion.starting_at([max(variances.reported(valuation))])
    asset, expiry = market.asset, contract.expiry
    knots = (t for t in market.rate.times + asset.dividend_yield.times if 0 < t < expiry)
    carries = [0.0, *(asset.carry(time) for time in (*knots, expiry))]
    paid_out = carries[-1] - math.log(asset.forward(expiry) / asset.spot)
    paid_out -= math.log1p(-min(asset.cash_share(expiry), 0.99))

    bends, starts = [*levels, *_breaks_even(valuation)], [0.0]
    if valuation.boundary:
        starts += bends
    if valuation.surface:
        starts += [math.log(end(valuation.surface.spots) / asset.spot) for end in (min, max)]
    bends += [
        math.log(dividend.cash / asset.spot) for dividend in market.dividends if dividend.cash
    ]
    lowest = [math.log(level / asset.spot) for level in low_levels(valuation.base)]
    rarity, ends = -math.log(_END_CHANCE / max(fineness, 1) ** 4), []
    for side, drift in ((-1, paid_out - min(carries)), (1, max(carries))):
        far, near = np.interp([rarity, rarity / 2], _rarities(model, expiry, side), _DISTANCES)
        end = max(side * x for x in starts) + drift + far
        end = max([end, *(side * x + near for x in bends if side * x < end or x in lowest)])
        ends.append(side * min(float(end), _FARTHEST))
    return ends[0], ends[1]


def _breaks_even(valuation: Valuation) -> list[float]:
    """The x past which exercise earns, where that is not the strike: the interest on the strike
    there equals the yield on the spot."""
    _, market, contract, _ = valuation.base
    rate, paid = (c.integral(contract.expiry) for c in (market.rate, market.asset.dividend_yield))
    if rate * paid <= 0:
        return []
    strike = traits.strikes(contract.program).get(1 if rate / paid > 1 else -1)
    ratio = min(max(rate / paid, 1e-6), 1e6)
    return [math.log(strike * ratio / market.asset.spot)] if strike else []
