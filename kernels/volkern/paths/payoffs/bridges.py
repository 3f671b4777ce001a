"""What a spot does between two steps, where its logarithm is taken as a Brownian bridge.

A barrier is then touched with a known chance, and an extreme is drawn from its law. The bridge's
variance is that on the way to the level, since the variance moves with the spot. A jump is moved to
the nearer end of its step, so that the bridge spans only the diffusion.

The extremes of several assets are tied by a Gaussian copula with the correlation of their spots.
That keeps each one's own law, and is exact at correlations of 0 and 1. What it misses in between
vanishes with the step, so it is a part of the step's bias.
"""

import math
from collections.abc import Hashable

from volkern.models.model import Drivers
from volkern.paths.payoffs.reading import read
from volkern.paths.tile import Plane
from volkern.payoff.code import Block
from volkern.payoff.expressions import (
    ZERO,
    Expr,
    exp,
    log,
    maximum,
    normal,
    real,
    sqrt,
    term,
    total,
)

YEARS = term(("bridge", "years"))
"""The step's length."""

_NO_VARIANCE = 1e-30
_LEAST_CHANCE = 1e-30


def terms(asset: int, drivers: Drivers) -> dict[Hashable, float]:
    """The numbers of one asset's bridge."""
    named = {"skew": drivers.skews(asset), "tie": drivers.spot_mixing[asset]}
    return {("bridge", name, i): x for name, row in named.items() for i, x in enumerate(row)}


class Bridge:
    """One asset's last step."""

    def __init__(self, asset: int, assets: int) -> None:
        self._asset, self._is_alone = asset, assets == 1
        parts = [real(("bridge", asset, part)) for part in range(7)]
        self._start, self._end, self.after = parts[:3]
        """Log spot where the bridge starts, where it ends, and after any late jump and dividend."""
        self._variance, self.integrated = parts[3:5]
        """The step's variance, and the integral of the variance up to its end."""
        self._skew, self._draw = parts[5:]
        """By how much the step's variance grows with log spot, and its copula's normal variable."""

    def step(self, end: Expr, skewing: Drivers | None) -> Block:
        """Takes in a step that has ended at this log spot. With no `skewing` drivers it is the
        textbook's bridge, in which the variance holds still and no jump is told apart."""
        asset, integrated = self._asset, read(Plane.INTEGRATED, self._asset)
        slope = YEARS * _skew(len(skewing.skews(asset)) if skewing else 0)
        if skewing and skewing.leverage:
            # That of L^2 v is L rho sigma, plus what the slice's own slope adds.
            slope = read(Plane.LEVERAGE, asset) * slope + read(Plane.TILT, asset)
        tied = (term(("bridge", "tie", i)) * read(Plane.NORMAL, i) for i in range(asset + 1))
        start = self.after
        if skewing and skewing.jumps.intensity:
            start, end = start + read(Plane.EARLY_JUMPS, asset), end - read(Plane.LATE_JUMPS, asset)
        return (
            (self._start, start),
            (self._end, end),
            (self._variance, maximum(integrated - self.integrated, _NO_VARIANCE)),
            (self.integrated, integrated),
            (self._skew, slope),
            *([] if self._is_alone else [(self._draw, total(tied))]),
        )

    def _variance_toward(self, distance: Expr) -> Expr:
        """The step's variance on the way to a level at this distance from its middle.

        Where the variance is linear in log spot, a distance counts in units of the mean of the two
        deviations at its ends (Lamperti's transform). Leaving that out is a bias of first order."""
        there = maximum(self._variance + self._skew * distance, 0)
        deviation = 0.5 * (sqrt(self._variance) + sqrt(there))
        return deviation * deviation

    def touch_chance(self, side: int, level: Expr, interest: Expr = ZERO) -> Expr:
        """The chance that the step, or its dividend, reached a level on that side. With the step's
        `interest`, it is what 1 that is paid at the touch is worth at the step's end."""
        start, end, after = (side * (log(level) - x) for x in (self._start, self._end, self.after))
        variance = self._variance_toward(0.5 * side * (start + end))
        crossed = exp(-2 * maximum(start, 0) * maximum(end, 0) / variance)
        return maximum(crossed, after <= 0) + interest * crossed * self.share_after(side, level)

    def _log_uniform(self, side: int) -> Expr:
        if self._is_alone:
            return read(Plane.LOG_UNIFORM)
        return log(maximum(normal(side * self._draw), _LEAST_CHANCE))

    def _furthest(self, side: int) -> Expr:
        """The bridge's own extreme of `side` times log spot."""
        move, draw = self._end - self._start, -2 * self._log_uniform(side)
        guess = sqrt(move * move + self._variance * draw)
        reach = sqrt(move * move + self._variance_toward(0.5 * side * guess) * draw)
        return (side * (self._start + self._end) + reach) * 0.5

    def extreme(self, side: int) -> Expr:
        return exp(side * maximum(self._furthest(side), side * self.after))

    def creeps(self, side: int, level: Expr) -> Expr:
        """Whether the spot diffused to a level on that side, and did not jump across it."""
        edge = side * log(level)
        return (self._furthest(side) >= edge) & ~(side * self._start >= edge)

    def share_after(self, side: int, level: Expr) -> Expr:
        """The mean share of the step that is left when the bridge first touches a level.

        For distances a and b at its ends, in deviations, the touch comes after a share a M(a + b).
        M is Mills's ratio, which Boyd's form gives to 1.2%."""
        start, end = (side * (log(level) - x) for x in (self._start, self._end))
        span = maximum(start, 0) + maximum(end, -end)
        root = sqrt(span * span + 2 * math.pi * self._variance)
        return 1 - math.pi * maximum(start, 0) / ((math.pi - 1) * span + root)


def _skew(factors: int) -> Expr:
    """The variance's slope on log spot: each factor's rho sigma, by its share of the variance."""
    skews = [term(("bridge", "skew", place)) for place in range(factors)]
    if factors < 2:
        return total(skews)
    shares = [read(Plane.VARIANCE, place) + _NO_VARIANCE for place in range(factors)]
    return total(s * v for s, v in zip(skews, shares, strict=True)) / total(shares)
