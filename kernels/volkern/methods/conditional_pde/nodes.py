"""Variance nodes, with interpolation and derivatives on them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats

_REACH = 6  # a stencil's nodes to each side. Wide ones pay, since the matrices are dense anyway


def lagrange(offsets: NDArray[np.int_], at: Floats) -> Floats:
    """[..., offset]: the weights that interpolate at `at`."""
    gaps = offsets[:, None] - offsets
    factors = (at[..., None, None] - offsets) / np.where(gaps, gaps, 1)
    return np.asarray(np.where(gaps, factors, 1).prod(axis=-1))


@functools.cache
def _stencil(below: int, above: int, order: int) -> Floats:
    offsets = np.arange(-below, above + 1)
    rows = [(np.delete(offsets, i), offset) for i, offset in enumerate(offsets)]
    terms = [np.poly(others)[-1 - order] / np.prod(own - others) for others, own in rows]
    return np.array([math.factorial(order) * term for term in terms])


@functools.lru_cache(maxsize=128)
def _differences(count: int, order: int, lean: int) -> Floats:
    """Mirrored at zero, narrowing toward the top, and leaning by a node or two if asked."""
    matrix = np.zeros((count, count))
    for row in range(count):
        reach = min(_REACH, count - 1 - row - (lean > 0))
        below, above = reach + (lean < 0) * (1 + (reach < _REACH)), reach + (lean > 0)
        if min(below, above) >= 0 and below + above >= order:
            columns = abs(row + np.arange(-below, above + 1))
            np.add.at(matrix[row], columns, _stencil(below, above, order))
    if order == 2:
        matrix[-1, -2:] = 2, -2  # the top reflects
    return matrix


@dataclass(frozen=True)
class Nodes:
    """sqrt(v) = scale sinh(k spacing) for k below `count`. The exercise boundary is nearly
    straight in sqrt(v), and a smooth function of v is even in k, so zero needs no condition."""

    scale: float
    spacing: float
    count: int

    @classmethod
    def through(cls, v0: float, scale: float, top: float, count: int) -> Self:
        """Up to sqrt(v) = `top`, with about that scale, and with a node on v0. Near an exercise
        boundary, interpolating to v0 would be the largest error."""

        def place(scale: float) -> float:
            return (count - 1) * math.asinh(math.sqrt(v0) / scale) / math.asinh(top / scale)

        low, high = scale / 16, scale * 4
        node = max(round(place(scale)), math.ceil(place(high)))
        if place(scale) >= 0.5 and node <= place(low):
            for _ in range(50):
                scale = (low + high) / 2
                low, high = (scale, high) if place(scale) > node else (low, scale)
        return cls(scale, math.asinh(top / scale) / (count - 1), count)

    @property
    def variances(self) -> Floats:
        return np.asarray((self.scale * np.sinh(self.spacing * np.arange(self.count))) ** 2)

    def place(self, variances: Floats) -> Floats:
        places = np.arcsinh(np.sqrt(variances) / self.scale) / self.spacing
        return np.asarray(np.minimum(places, self.count - 1))

    def nearby(self, variance: float, nodes: float) -> float:
        """The variance that many nodes away."""
        place = abs(float(self.place(np.array(variance))) + nodes)
        return (self.scale * math.sinh(place * self.spacing)) ** 2

    def weights(self, variances: Floats, around: Floats | None = None) -> Floats:
        """[variance, node], flat past the top. `around` picks the stencils, so that a bump
        does not change them."""
        places = self.place(variances)
        centres = np.rint(places if around is None else self.place(around)).astype(int)
        reaches = np.clip(self.count - 1 - centres, 1, _REACH)
        centres = np.minimum(centres, self.count - 2)
        weights = np.zeros((len(places), self.count))
        for reach in np.unique(reaches):
            rows, offsets = np.flatnonzero(reaches == reach), np.arange(-reach, reach + 1)
            own = lagrange(offsets, places[rows] - centres[rows])
            np.add.at(weights, (rows[:, None], abs(centres[rows, None] + offsets)), own)
        return weights

    def derivatives(self, drift: Floats) -> tuple[Floats, Floats, Floats]:
        """d/dv, d2/dv2, and a d/dv that leans with the drift, which keeps small sigma stable."""
        # The chain rule takes dv/dk from the same stencils, so all three are exact for v itself.
        v, twice = self.variances[:, None], _differences(self.count, 2, 0)
        stencils = [_differences(self.count, 1, lean) for lean in (0, 1, -1)]
        slopes = [
            np.where(abs(each @ v) > 1e-9 * v[1], each @ v, v[-1] - v[-2]) for each in stencils
        ]
        first, up, down = (each / slope for each, slope in zip(stencils, slopes, strict=True))
        leaning, bend = np.where(drift[:, None] > 0, up, down), twice @ v
        first[0] = leaning[0] = twice[0] / bend[0]  # dv/dk is 0 there
        return first, (twice - bend * first) / slopes[0] ** 2, leaning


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
    def variances(self) -> Floats:
        """The total on each row."""
        each = (
            n.variances if n else np.array([v0]) for n, v0 in zip(self.axes, self.v0s, strict=True)
        )
        return np.asarray(functools.reduce(np.add.outer, each).ravel())

    def nearby(self, state: Sequence[float], nodes: float) -> list[float]:
        return [n.nearby(v, nodes) if n else v for n, v in zip(self.axes, state, strict=True)]

    def weights(self, states: Floats, around: Floats | None = None) -> Floats:
        """[state, row], from [state, factor]."""
        found: Floats = np.ones((len(states), 1))
        for i, nodes in enumerate(self.axes):
            if nodes:
                own = nodes.weights(states[:, i], None if around is None else around[:, i])
                found = (found[:, :, None] * own[:, None]).reshape(len(states), -1)
        return found
