"""The dates of the induction."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.methods.conditional_pde.near_level import LAYER_DEVIATIONS
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import numeraire, traits

_LONGEST, _SHORTEST = 1 / 4, 1 / 32  # of the expiry, before subdivision
_MOST_HALVINGS = 11
_AT_A_LEVEL = 1 / 512  # of the expiry, which makes the layer a sixth of a deviation wide
_SHARP_BEND = 0.02
"""A change of a forward rate, times the expiry. Within a sixteenth of the term, a smaller one takes
the forward at most 0.03% off its line, which is not worth the matrices of two more periods."""
_USUAL_STEPS = 64  # of the fine mesh
_SAME_RATE = 1e-11
_APART = 1e-3  # of the expiry: a bend that is closer to a date than this makes do with that one
SETTLING_STEPS = 4
"""The steps that the layer at a watched level takes to settle after they change in length. Until
it has, errors have no order. So each period is cut into that many at least, and may be that much
longer."""


class Grading(NamedTuple):
    """The longest that the first and the last period may be, before subdivision."""

    first: float
    last: float


@functools.lru_cache(maxsize=256)
def resting_points(model: Affine, expiry: float) -> int | None:
    """Into how many periods the term must be cut, so that none can carry the spot around the
    grid. None if no modest number will do."""
    if all(f.sigma * expiry < 2 for f in model.factors) and model.deviation(expiry) < 1:
        return 1
    later = model.starting_at([max(p.factor.v0, p.mean_variance(expiry)) for p in model.parts])
    safe = (n for n in (1, 4, 16, 64) if later.log_tail(expiry / n, -1, np.array([20.0]))[0] < -12)
    return next(safe, None)


def _bending(market: Market, times: list[float]) -> Floats:
    """The change of the forward rate and the forward yield at each of some times, [curve, time]."""
    curves = market.rate, market.asset.dividend_yield
    return np.diff([[curve.rate_after(time) for time in (0.0, *times)] for curve in curves])


def _sharp_bends(valuation: Valuation) -> list[float]:
    """Where a curve bends so much that no gap between meshes would show what the dates miss. The
    bump of a bucket is nothing but bends, so those all count."""
    _, market, contract, _ = valuation.base
    if not (times := market.bends(contract.expiry)):
        return []
    bending, sharp = _bending(market, times), _SHARP_BEND
    if contract.program.has_choices:  # what is left of `missed_at_bends` must fit the tolerance
        sharp = min(sharp, _USUAL_STEPS * valuation.tolerance / valuation.scale)
    is_sharp = abs(bending) * contract.expiry > sharp
    for moved in {bumped.market for bumped in valuation.scenarios if not bumped.elapsed}:
        is_sharp |= abs(_bending(moved, times) - bending) > _SAME_RATE
    return [time for time, marks in zip(times, is_sharp.T, strict=True) if marks.any()]


def missed_at_bends(valuation: Valuation, mesh: Floats) -> float:
    """What exercise can lose by the nearest date, where the best time is at a bend. What waiting
    earns jumps there by the change of the rates, and every mesh may pick the same date."""
    _, market, contract, _ = valuation.base
    if not (contract.program.has_choices and (times := market.bends(contract.expiry))):
        return 0.0
    distances = abs(np.subtract.outer(times, mesh)).min(axis=1)
    amount = max(valuation.scale, market.asset.spot, *traits.strikes(contract.program).values())
    return amount * float((abs(_bending(market, times)).sum(axis=0) * distances).max())


def anchors(valuation: Valuation) -> tuple[float, ...]:
    """The times that must be dates, after today."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    reported = (time for points in valuation.reports for time in points.times)
    times = {*contract.times, *(dividend.time for dividend in market.dividends), *reported, 0.0}
    for bend in _sharp_bends(valuation) if traits.needs_dates(contract.program, market) else ():
        if min(abs(bend - t) for t in times) > _APART * contract.expiry:
            times.add(bend)
    count = resting_points(model, contract.expiry) or 1
    rests = (contract.expiry * i / count for i in range(1, count))
    times |= {
        rest for rest in rests if min(abs(rest - t) for t in times) > contract.expiry / count / 2
    }
    return tuple(sorted(times - {0.0}))


def shortest_after_jolt(valuation: Valuation) -> float:
    """The shortest period that follows a dividend or a sharp bend. Like today's, it can have the
    spot at a watched level, which diffusion alone keeps it away from."""
    jolts = {*(paid.time for paid in valuation.base.market.dividends), *_sharp_bends(valuation)}
    periods = itertools.pairwise(anchors(valuation))
    return min((end - start for start, end in periods if start in jolts), default=math.inf)


def grading(valuation: Valuation, dx: float) -> Grading:
    """How short the periods of a continuous contract get at its two ends.

    Drift must not swamp diffusion in the first step. Dates also leave a layer at a barrier or an
    exercise boundary, as wide as a few deviations of a step. Where the spot may be in that layer,
    the step falls: at a boundary until a fine step's deviation is two cells, and at a barrier until
    the spot is outside, or near_level.py can interpolate across it."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    spot, step = market.asset.spot, contract.expiry * _SHORTEST
    variance = max(sum(model.v0s), model.integrated_variance(contract.expiry) / contract.expiry)
    steps, deviation = 1, math.inf  # in a period, and what is wanted of the first of them
    if traits.smooth_pasting(contract.program):  # a boundary can be anywhere in the money
        strikes = traits.strikes(contract.program).items()
        if valuation.boundary or any(side * (spot - strike) > 0 for side, strike in strikes):
            deviation = 4 * dx
    else:
        extreme = numeraire.reference(contract.program, spot)
        levels = (extreme,) if extreme else contract.edges()
        gap = min((abs(math.log(level / spot)) for level in levels), default=math.inf)
        thinnest = math.sqrt(variance * contract.expiry * _AT_A_LEVEL)
        steps, deviation = SETTLING_STEPS, max(gap / LAYER_DEVIATIONS, thinnest)
    halvings = 0
    if variance:
        drift = math.log(market.asset.forward(contract.expiry) / spot) / contract.expiry
        wanted = min(deviation**2 / variance, variance / (8 * drift**2 + 1e-300), step) + 1e-300
        halvings = min(math.ceil(math.log2(step / wanted) - 1e-9), _MOST_HALVINGS)
    return Grading(math.ldexp(steps * step, -halvings), steps * step)


@functools.lru_cache(maxsize=256)
def dates(times: tuple[float, ...], ends: Grading, subdivision: int, elapsed: float = 0) -> Floats:
    """The times of a mesh, from today to expiry. With no subdivision they are just `times`.
    Otherwise steps halve toward today, where a nearby boundary matters most, and toward expiry,
    where it moves fastest. Halving lets each period's matrix be the square of the last."""
    knots, expiry = np.array([0.0, *times]), times[-1]
    mesh = knots

    def graded(start: float, end: float) -> list[float]:
        """The ends of the pieces of a period."""
        limit = min(max(start, ends.first), max(expiry - end, ends.last))
        if end - start <= limit * (1 + 1e-9):
            return [end]
        return graded(start, (start + end) / 2) + graded((start + end) / 2, end)

    if subdivision:
        bounds = [0.0]
        for start, end in itertools.pairwise(knots.tolist()):
            count = max(math.ceil((end - start) / (expiry * _LONGEST) - 1e-9), 1)
            cuts = [start + i * ((end - start) / count) for i in range(count)]
            for piece in itertools.pairwise([*cuts, end]):
                bounds += graded(*piece)
        steps = np.linspace(bounds[:-1], bounds[1:], subdivision, endpoint=False, axis=1)
        mesh = np.append(steps, expiry)
    # Time that passes shortens the stretch before the first anchor, and keeps the count of steps.
    return np.interp(mesh, knots, np.append(0.0, knots[1:] - elapsed)) if elapsed else mesh
