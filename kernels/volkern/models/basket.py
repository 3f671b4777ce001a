"""Several Heston assets, with any correlation among all their drivers."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.models.dynamics import Dynamics
from volkern.models.variance import VarianceFactor
from volkern_schema.problems import refusal

_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Basket(Dynamics):
    """As Dynamics, it is its first asset alone."""

    factors_of_assets: tuple[VarianceFactor, ...]
    correlation: tuple[tuple[float, ...], ...]
    """Of the spots' drivers and then the variances'."""

    family = "basket"

    @classmethod
    def of(cls, model: schema.MultiHeston) -> "Basket":
        count, matrix = len(model.assets), _checked(model.correlation, len(model.assets))
        factors = tuple(
            VarianceFactor(each.v0, each.kappa, each.theta, each.sigma, matrix[i][count + i])
            for i, each in enumerate(model.assets)
        )
        return cls(factors[0], factors_of_assets=factors, correlation=matrix)

    @property
    def drivers(self) -> tuple[VarianceFactor, ...]:
        return self.factors_of_assets

    @property
    def assets(self) -> tuple[Dynamics, ...]:
        return tuple(Dynamics(factor) for factor in self.factors_of_assets)

    def starting_at(self, variances: Sequence[float]) -> Self:
        factors = tuple(replace(f, v0=v) for f, v in zip(self.drivers, variances, strict=True))
        return replace(self, factor=factors[0], factors_of_assets=factors)

    @property
    def known_variance(self) -> bool:
        return all(asset.known_variance for asset in self.assets)

    def log_moment(self, power: float, time: float) -> float:
        return max(asset.log_moment(power, time) for asset in self.assets)

    @functools.cached_property
    def mixing(self) -> Floats:
        """From independent walks, the variances' first, to the two that each asset's scheme takes:
        its variance's, and the part of its spot's that is independent of that."""
        count = len(self.factors_of_assets)
        order = [*range(count, 2 * count), *range(count)]
        lower, rows = _cholesky(np.array(self.correlation)[np.ix_(order, order)]), []
        for i, factor in enumerate(self.factors_of_assets):
            free = (lower[count + i] - factor.rho * lower[i]) / math.sqrt(1 - factor.rho**2 + 1e-12)
            rows += [lower[i], free]
        return np.array(rows)


def _cholesky(matrix: Floats) -> Floats:
    """NumPy's refuses a singular matrix, which a correlation of 1 gives."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > _ROUNDING:
            lower[j:, j] = column / math.sqrt(column[0])
    return lower


def _checked(rows: list[list[float]], count: int) -> tuple[tuple[float, ...], ...]:
    field, size = "model.correlation", 2 * count
    if [len(row) for row in rows] != [size] * size:
        raise refusal(
            field, f"should be {size} by {size}: the {count} spots, then their variances."
        )
    matrix = np.array(rows)
    for i, j in np.argwhere(abs(matrix - matrix.T) > _ROUNDING).tolist():
        raise refusal(f"{field}[{i}][{j}]", f"should equal [{j}][{i}], which is {rows[j][i]}.")
    for i in np.flatnonzero(abs(matrix.diagonal() - 1) > _ROUNDING).tolist():
        raise refusal(
            f"{field}[{i}][{i}]", f"is on the diagonal, and should be 1, not {rows[i][i]}."
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise refusal(
            field,
            f"is not positive semidefinite: it has an eigenvalue of {lowest:.3g}. Multiplying "
            f"all but the diagonal by {math.floor(1e4 / (1 - lowest)) / 1e4} would mend it.",
        )
    return tuple(map(tuple, rows))
