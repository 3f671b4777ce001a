"""Several Heston assets, with any correlation among all their drivers."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.models import correlation, factors
from volkern.models.affine import Affine
from volkern.models.correlation import Matrix
from volkern.models.factors import Factors
from volkern.models.model import Drivers
from volkern.parameters import VOLATILITY, Key, Parameter


@dataclass(frozen=True)
class MultiHeston:
    factors: Factors
    """Each asset's variance. Its `rho` repeats the matrix's entry."""
    correlation: Matrix
    """The correlations of the spots' Brownian motions, and then of the variances'."""

    @classmethod
    def of(cls, variances: Factors, matrix: Sequence[Sequence[float]]) -> Self:
        """Builds the model, and takes each factor's `rho` from the correlation matrix."""
        count = len(variances)
        correlated = (replace(f, rho=matrix[i][count + i]) for i, f in enumerate(variances))
        return cls(tuple(correlated), tuple(map(tuple, matrix)))

    @functools.cached_property
    def drivers(self) -> Drivers:
        count = len(self.factors)
        order = [*range(count, 2 * count), *range(count)]
        lower = correlation.cholesky(np.array(self.correlation)[np.ix_(order, order)])
        for i, factor in enumerate(self.factors):
            lower[count + i] -= factor.rho * lower[i]
            lower[count + i] /= math.sqrt(1 - factor.rho**2 + 1e-12)
        return Drivers(self.factors, mixing=correlation.frozen(lower))

    @functools.cached_property
    def marginals(self) -> tuple[Affine, ...]:
        return tuple(Affine((factor,)) for factor in self.factors)

    def starting_at(self, variances: Sequence[float]) -> Self:
        return replace(self, factors=factors.starting_at(self.factors, variances))

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        variances = [factors.typical_variance(asset, horizon) for asset in self.marginals]
        listed = factors.parameters(self.factors, variances)
        volatilities = [listed[Key(VOLATILITY.name, (i,))] for i in range(len(variances))]
        listed[VOLATILITY] = factors.together(volatilities)
        listed = {key: parameter for key, parameter in listed.items() if key.name != "rho"}
        return listed | correlation.parameters(self.correlation)

    def moved(self, key: Key, by: float) -> Self:
        if key.name == "correlation":
            return self.of(self.factors, correlation.moved(self.correlation, key, by))
        if key == VOLATILITY:
            moved = (factors.with_volatility((factor,), by)[0] for factor in self.factors)
            return replace(self, factors=tuple(moved))
        return replace(self, factors=factors.moved(self.factors, key, by))
