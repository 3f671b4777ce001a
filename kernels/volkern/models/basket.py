"""Several Heston assets, with any correlation among all their drivers."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.devices.device import Floats
from volkern.models import factors
from volkern.models.affine import Affine
from volkern.models.factors import Factors
from volkern.models.model import Drivers
from volkern.parameters import VOLATILITY, Key, Parameter

ROUNDING = 1e-9
"""How far a correlation matrix may be from a valid one."""


@dataclass(frozen=True)
class Basket:
    factors: Factors
    """Each asset's variance. Its `rho` repeats the matrix's entry."""
    correlation: tuple[tuple[float, ...], ...]
    """The correlations of the spots' Brownian motions, and then of the variances'."""

    @classmethod
    def of(cls, variances: Factors, matrix: Sequence[Sequence[float]]) -> Self:
        """Builds a basket, and takes each factor's `rho` from the correlation matrix."""
        count = len(variances)
        correlated = (replace(f, rho=matrix[i][count + i]) for i, f in enumerate(variances))
        return cls(tuple(correlated), tuple(map(tuple, matrix)))

    @functools.cached_property
    def drivers(self) -> Drivers:
        count = len(self.factors)
        order = [*range(count, 2 * count), *range(count)]
        lower = _cholesky(np.array(self.correlation)[np.ix_(order, order)])
        for i, factor in enumerate(self.factors):
            lower[count + i] -= factor.rho * lower[i]
            lower[count + i] /= math.sqrt(1 - factor.rho**2 + 1e-12)
        return Drivers(self.factors, mixing=tuple(map(tuple, lower.tolist())))

    @functools.cached_property
    def marginals(self) -> tuple[Affine, ...]:
        return tuple(Affine((factor,)) for factor in self.factors)

    def starting_at(self, variances: Sequence[float]) -> Self:
        return replace(self, factors=factors.starting_at(self.factors, variances))

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        variances = [factors.typical_variance(asset, horizon) for asset in self.marginals]
        listed = factors.parameters(self.factors, variances)
        volatilities = [listed[Key(VOLATILITY.name, (i,))] for i in range(len(variances))]
        listed[VOLATILITY] = Parameter(
            0.0, min(v.scale for v in volatilities), max(v.low for v in volatilities)
        )
        listed = {key: parameter for key, parameter in listed.items() if key.name != "rho"}
        return listed | self._correlations

    @functools.cached_property
    def _correlations(self) -> dict[Key, Parameter]:
        """Each correlation as a parameter, with the range in which the matrix stays positive
        semidefinite. That ends where its determinant, a parabola, reaches 0."""
        size, listed = len(self.correlation), {}
        inverse = np.linalg.inv(self.correlation + ROUNDING * np.eye(size))
        for i, j in itertools.combinations(range(size), 2):
            value, middle = self.correlation[i][j], math.sqrt(abs(inverse[i, i] * inverse[j, j]))
            down, up = (min(1 / max(middle + s * inverse[i, j], 1e-9), 2.0) for s in (1, -1))
            scale = min(0.5, max(down, up))
            listed[Key("correlation", (i, j))] = Parameter(value, scale, value - down, value + up)
        return listed

    def moved(self, key: Key, by: float) -> Self:
        if key.name == "correlation":
            matrix = np.array(self.correlation)
            matrix[key.places, key.places[::-1]] += by
            return self.of(self.factors, matrix.tolist())
        if key == VOLATILITY:
            moved = (factors.with_volatility((factor,), by)[0] for factor in self.factors)
            return replace(self, factors=tuple(moved))
        return replace(self, factors=factors.moved(self.factors, key, by))


def _cholesky(matrix: Floats) -> Floats:
    """Cholesky's factor, also of the singular matrix that a correlation of 1 gives."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > ROUNDING:
            lower[j:, j] = column / math.sqrt(column[0])
    return lower
