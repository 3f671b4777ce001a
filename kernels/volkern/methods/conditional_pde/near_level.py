"""Today's price close to a level that is watched at every moment.

Dates leave a thin layer at such a level, inside which the grid's value is not the contract's, and
refining only makes it thinner. The true value is smooth right up to the level, and meets a known
condition there. So it is read outside the layer, and interpolated. All runs are read at the same
places, so that their errors keep their orders.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.stacks import Stack
from volkern.models.affine import Affine
from volkern.payoff import traits

# A Gaussian walk's layer fades as exp(-sqrt(2 pi) z) over z deviations of a step, so four leave
# 4e-5 of it. The coarsest run's cells are four fine ones, and it smooths a level over four.
LAYER_DEVIATIONS, _LAYER_CELLS = 4, 16
_SUPPORTS = np.array([1, 1.5, 2, 2.5, 3])  # where the grid is read, in widths of the layer
DEGREES = 5, 4, 3, 2, 1
"""Of the polynomial through all the supports, and of those that leave out the farthest."""


class NearLevel(NamedTuple):
    """A watched level close to the spot, and the places from which every run interpolates."""

    level: float
    gap: float
    """The distance in x from the level to the spot."""
    width: float
    """The layer's width in x, with the sign of the side that the spot is on."""
    renews: bool
    """Whether it is a running extreme, and no barrier."""

    @property
    def span(self) -> float:
        """How far from the level the supports reach."""
        return float(abs(self.width) * _SUPPORTS[-1])

    @property
    def shifts(self) -> tuple[float, ...]:
        """Where the grid is read, from today's x, which comes first."""
        return (0.0, *(self.width * _SUPPORTS - self.gap).tolist())

    def prices(
        self, today: Callable[[Floats, Floats], Floats], spots: Floats, held: Floats
    ) -> Floats:
        """The prices at some [scenario, state] spots, from [layer, shift, run, scenario, state]
        values, as [degree, run, scenario, state]. `today` takes spots and layers to prices."""
        level = np.full_like(spots, self.level)
        known = today(spots, 0 * held) if self.renews else today(level, held)
        rest = (today(spots, held) - known)[1:]
        places = np.log(spots[:, 0] / self.level) / self.width
        rests = [np.einsum("sk,krsw->rsw", self._weights(places, n), rest[:n]) for n in DEGREES]
        return np.asarray(known[0] + rests)

    def errors_for_gaps(self, model: Affine) -> Floats:
        """The highest degree's error, as a multiple of its gap to each lower degree.

        By Hermite's formula, a further support cuts the error only by its distance from the spot
        over its distance from a pole. Where the supports lie far beyond the poles, all degrees keep
        nearly the same error, and their gaps show little."""
        if not (pole := _pole(model)):
            return np.zeros(len(DEGREES) - 1)
        supports = self.width * _SUPPORTS
        cuts = (supports - self.gap) / (supports - pole)
        shares = np.array([cuts[degree:].prod() for degree in DEGREES[1:]])
        return np.asarray(abs(shares / (1 - shares)))

    def hidden_share(self, model: Affine, levels: Iterable[float], smoothed: float) -> float:
        """The share of the scale that no reading sees, where a grid smooths a jump over a width
        that holds the spot and the poles. Paths then escape the barrier with a chance of about the
        spot's distance over the poles', and may end short of a strike that no support sees."""
        pole, gaps = _pole(model), (math.log(level / self.level) / self.width for level in levels)
        if self.renews or not pole or max(abs(pole), abs(self.gap)) > smoothed / 2:
            return 0.0
        between = max((gap for gap in gaps if 0 < gap < _SUPPORTS[0]), default=0.0)
        return between * abs(self.width) * min(abs(self.gap / pole), 1)

    def _weights(self, places: Floats, count: int) -> Floats:
        """The [place, support] weights of the polynomial that also meets the level's condition.

        Less the value of touching a barrier, the price is 0 on it. Less its cash, a lookback's
        price is in proportion to the spot at its extreme, and so equals its slope in x there."""
        powers = np.arange(count + 1)
        supports = _SUPPORTS[:count] + (places - self.gap / self.width)[:, None]  # bumps move them
        system = np.zeros((len(places), count + 1, count + 1))
        system[..., :-1] = supports[:, None] ** powers[:, None]
        system[:, :2, -1] = (-self.width, 1) if self.renews else (1, 0)
        return np.linalg.solve(system, places[:, None, None] ** powers[:, None])[:, :-1, 0]


def _pole(model: Affine) -> complex | None:
    """The value jumps where a barrier meets a variance of zero. Along the spot, that makes a
    pole and its conjugate, v0 / sigma from the level. None where the variance has no noise."""
    variance, factors = sum(model.v0s), model.factors
    spread = math.sqrt(variance * sum(f.sigma**2 * f.v0 for f in factors))
    if not spread:
        return None
    rho = sum(f.rho * f.sigma * f.v0 for f in factors) / spread
    return variance**2 / spread * complex(rho, math.sqrt(max(1 - rho**2, 0)))


def least_span(dx: float) -> float:
    """How far from a level the supports must reach, on a grid with this fine cell."""
    return float(_LAYER_CELLS * dx * _SUPPORTS[-1])


def of_stack(stack: Stack, step_deviation: float, dx: float) -> NearLevel | None:
    """The level whose layer holds a stack's spot, given the longest first step and a fine cell."""
    spot, backward = stack.setting.market.asset.spot, stack.backward
    width = max(LAYER_DEVIATIONS * step_deviation, _LAYER_CELLS * dx)
    if renewal := backward.renewal:
        levels = {renewal.reference: renewal.side} if backward.program.continuous else {}
    else:
        levels = traits.barriers(backward.program)
    if not levels:
        return None
    level = min(levels, key=lambda level: levels[level] * math.log(level / spot))
    gap, side = math.log(spot / level), levels[level]
    inside = -side * gap > 0 or renewal
    return (
        NearLevel(level, gap, -side * width, bool(renewal)) if inside and abs(gap) < width else None
    )
