"""Today's price close to a level that is watched at every moment.

Dates leave a thin layer at such a level, inside which the grid's value is not the contract's, and
refining only makes it thinner. The true value is smooth right up to the level, and meets a known
condition there. So it is read outside the layer, and interpolated. All runs are read at the same
places, so that their errors keep their orders.
"""

import math
from collections.abc import Callable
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


class Edge(NamedTuple):
    """A level, and the places from which every run interpolates to today's spot."""

    level: float
    gap: float
    """The distance in x from the level to the spot."""
    width: float
    """The layer's width in x, with the sign of the side that the spot is on."""
    renews: bool
    """Whether it is a running extreme, and no barrier."""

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

    def shares_left(self, model: Affine) -> Floats:
        """The share of each lower degree's error that the highest degree may still have.

        The value jumps where a barrier meets a variance of zero. Along the spot, that makes
        two poles, v0 / sigma from the level. By Hermite's formula, a further support cuts the error
        only by its distance from the spot over its distance from a pole."""
        variance, factors = sum(model.v0s), model.factors
        spread = math.sqrt(variance * sum(f.sigma**2 * f.v0 for f in factors))
        if not spread:
            return np.zeros(len(DEGREES) - 1)
        rho = sum(f.rho * f.sigma * f.v0 for f in factors) / spread
        pole = variance**2 / spread * complex(rho, math.sqrt(max(1 - rho**2, 0)))
        supports = self.width * _SUPPORTS
        to_spot, to_pole = abs(supports - self.gap), abs(supports - pole)
        cuts = to_spot / np.maximum(to_pole, to_spot)
        return np.array([cuts[degree:].prod() for degree in DEGREES[1:]])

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


def least_span(dx: float) -> float:
    """How far from a level the supports must reach, on a grid with this fine cell."""
    return float(_LAYER_CELLS * dx * _SUPPORTS[-1])


def near(stack: Stack, step_deviation: float, dx: float) -> Edge | None:
    """The edge in whose layer a stack's spot lies, given the longest first step and a fine cell."""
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
    return Edge(level, gap, -side * width, bool(renewal)) if inside and abs(gap) < width else None
