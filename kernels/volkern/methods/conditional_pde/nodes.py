"""Variance nodes, with interpolation and derivatives on them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.grids.stretch import Stretch

REACH = 6
"""A stencil's nodes to each side. Wide ones pay, since the matrices are dense anyway."""
_FOCUS_WEIGHT = 0.5  # with less, gaps would grow too fast from node to node for such stencils


def lagrange(offsets: NDArray[np.int_], at: Floats) -> Floats:
    """[..., offset]: the weights that interpolate at `at`."""
    gaps = offsets[:, None] - offsets
    # Each weight is the product of the distances to the offsets below it, and to those above.
    distances = at[..., None] - offsets
    below, above = np.ones((2, *distances.shape))
    below[..., 1:] = distances[..., :-1].cumprod(axis=-1)
    above[..., :-1] = distances[..., :0:-1].cumprod(axis=-1)[..., ::-1]
    return np.asarray(below * above / np.where(gaps, gaps, 1).prod(axis=-1))


@functools.cache
def _stencil(below: int, above: int, order: int) -> Floats:
    offsets = np.arange(-below, above + 1)
    rows = [(np.delete(offsets, i), offset) for i, offset in enumerate(offsets)]
    terms = [np.poly(others)[-1 - order] / np.prod(node - others) for others, node in rows]
    return np.array([math.factorial(order) * term for term in terms])


@functools.lru_cache(maxsize=128)
def _differences(count: int, order: int, lean: int) -> Floats:
    """The matrix of a derivative in the nodes' index. Its stencils are mirrored at zero, narrow
    toward the top, and lean by a node or two if asked."""
    mirror = REACH + 1
    wide = np.zeros((count, mirror + count))
    for row in range(count):
        reach = min(REACH, count - 1 - row - max(lean, 0))
        below = reach + (0 if lean >= 0 else 2 if reach < REACH else 1)
        above = reach + max(lean, 0)
        if min(below, above) >= 0 and below + above >= order:
            wide[row, mirror + row - below :][: below + above + 1] = _stencil(below, above, order)
    matrix = wide[:, mirror:].copy()
    matrix[:, 1 : mirror + 1] += wide[:, mirror - 1 :: -1][:, : count - 1]
    if order == 2:
        matrix[-1, -2:] = 2, -2  # the top reflects
    return matrix


def _stretch(scale: float, centre: float, focus: float) -> Stretch:
    """The coordinate of a volatility, which is odd. It is an inverse sinh, and `focus` times
    steeper at the centre: a narrow dense place is added there, and a wide one taken away."""
    wide = _FOCUS_WEIGHT * math.hypot(scale, centre)
    pair = (wide / focus, _FOCUS_WEIGHT), (wide, -_FOCUS_WEIGHT)
    added = (
        [(side * centre, *dense_place) for side in (-1, 1) for dense_place in pair]
        if focus > 1
        else []
    )
    return Stretch.of((0.0, scale, 1.0), *added)


@dataclass(frozen=True)
class Nodes:
    """Nodes at sqrt(v) = scale sinh(k spacing), for k below `count`, unless a focus crowds them
    toward one volatility. The exercise boundary is nearly straight in sqrt(v), and a smooth
    function of v is even in k, so zero needs no condition."""

    scale: float
    spacing: float
    count: int
    centre: float = 0.0
    focus: float = 1.0

    @classmethod
    def through(cls, v0: float, scale: float, top: float, count: int, focus: float = 1.0) -> Self:
        """Nodes up to sqrt(v) = `top`, with about that scale, and with a node on v0. Near an
        exercise boundary, interpolating to v0 would be the largest error."""
        centre = math.sqrt(v0)

        def coordinate(volatility: float, scale: float) -> float:
            if focus == 1:
                return math.asinh(volatility / scale)
            return float(_stretch(scale, centre, focus).at(np.array([volatility]))[0])

        def place(scale: float) -> float:
            return (count - 1) * coordinate(centre, scale) / coordinate(top, scale)

        low, high = scale / 16, scale * 4
        node = max(round(place(scale)), math.ceil(place(high)))
        if place(scale) >= 0.5 and node <= place(low):
            for _ in range(50):
                scale = (low + high) / 2
                low, high = (scale, high) if place(scale) > node else (low, scale)
        return cls(scale, coordinate(top, scale) / (count - 1), count, centre, focus)

    def _at(self, places: Floats) -> Floats:
        """The variances at some places among the nodes."""
        if self.focus == 1:
            return np.asarray((self.scale * np.sinh(self.spacing * places)) ** 2)
        stretch = _stretch(self.scale, self.centre, self.focus)
        volatilities = stretch.inverse(self.spacing * places.ravel()).reshape(places.shape)
        return np.where(places, volatilities**2, 0)

    @functools.cached_property
    def variances(self) -> Floats:
        return self._at(np.arange(self.count, dtype=float))

    def place(self, variances: Floats) -> Floats:
        stretched = _stretch(self.scale, self.centre, self.focus).at(np.sqrt(variances).ravel())
        places = stretched.reshape(variances.shape) / self.spacing
        return np.asarray(np.minimum(places, self.count - 1))

    def nearby(self, variances: Floats, shifts: Floats) -> Floats:
        """The variances that many nodes away."""
        return self._at(self.place(variances) + shifts)

    def weights(self, variances: Floats, around: Floats | None = None) -> Floats:
        """The [variance, node] weights that interpolate, flat past the top. `around` picks the
        stencils, so that a bump does not change them."""
        places = self.place(variances)
        centres = np.rint(places if around is None else self.place(around)).astype(int)
        reaches = np.clip(self.count - 1 - centres, 1, REACH)
        centres = np.minimum(centres, self.count - 2)
        weights = np.zeros((len(places), self.count))
        for reach in np.unique(reaches):
            rows, offsets = np.flatnonzero(reaches == reach), np.arange(-reach, reach + 1)
            stencils = lagrange(offsets, places[rows] - centres[rows])
            np.add.at(weights, (rows[:, None], abs(centres[rows, None] + offsets)), stencils)
        return weights

    def derivatives(self, drift: Floats) -> tuple[Floats, Floats, Floats]:
        """d/dv, d2/dv2, and a d/dv that leans with the drift, which keeps small sigma stable."""
        first, second, up, down = self._derivatives
        return first, second, np.where(drift[:, None] > 0, up, down)

    @functools.cached_property
    def _derivatives(self) -> tuple[Floats, ...]:
        # The chain rule takes dv/dk from the same stencils, so all of them are exact for v itself.
        v, twice = self.variances[:, None], _differences(self.count, 2, 0)
        stencils = np.array([_differences(self.count, 1, lean) for lean in (0, 1, -1)])
        slopes, bend = stencils @ v, twice @ v
        slopes = np.where(abs(slopes) > 1e-9 * v[1], slopes, v[-1] - v[-2])
        first, up, down = leaning = stencils / slopes
        leaning[:, 0] = twice[0] / bend[0]  # dv/dk is 0 there
        return first, (twice - bend * first) / slopes[0] ** 2, up, down


@dataclass(frozen=True)
class Space:
    """The rows of an induction: every combination of the factors' nodes. A factor that never
    moves has none, and stays at its v0."""

    axes: tuple[Nodes | None, ...]
    v0s: tuple[float, ...]

    @property
    def counts(self) -> list[int]:
        return [nodes.count if nodes else 1 for nodes in self.axes]

    @property
    def variances(self) -> list[Floats]:
        """Each factor's variance at each of its nodes."""
        pairs = zip(self.axes, self.v0s, strict=True)
        return [nodes.variances if nodes else np.array([v0]) for nodes, v0 in pairs]

    def nearby(self, states: Floats, shifts: Sequence[float]) -> Floats:
        """[state, shift, factor]: some [state, factor] variances, moved by so many nodes."""
        moved = np.repeat(states[:, None], len(shifts), axis=1)
        for factor, nodes in enumerate(self.axes):
            if nodes:
                moved[..., factor] = nodes.nearby(moved[..., factor], np.array(shifts))
        return moved

    def weights(self, states: Floats, around: Floats) -> list[Floats]:
        """For each factor, the [state, node] weights that interpolate to some [state, factor]
        variances. `around` picks the stencils."""
        return [
            nodes.weights(states[:, i], around[:, i]) if nodes else np.ones((len(states), 1))
            for i, nodes in enumerate(self.axes)
        ]
