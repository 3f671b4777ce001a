"""Several assets, each under a model of its own, tied by the correlation of their spots alone.

With W the spots' Brownian motions, asset i's variance is driven by rho W_i + sqrt(1 - rho^2) B_i,
and each B_i is independent of all else. So any correlation of the spots gives a valid model, and
leaves each asset's own law as it was.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from volkern.models import correlation
from volkern.models.affine import Affine
from volkern.models.correlation import Matrix
from volkern.models.factors import together
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers
from volkern.models.slices import Slice, Slices
from volkern.parameters import VOLATILITY, Key, Parameter

if TYPE_CHECKING:
    from volkern.models.levered import Levered

_NO_LEVERAGE = Leverage(Slices((), (Slice((0.0,), (1.0,)),)), None)


@dataclass(frozen=True)
class MultiAsset:
    marginals: "tuple[Affine | Levered, ...]"
    """Each asset's model, which has one variance and no jumps."""
    correlation: Matrix

    @functools.cached_property
    def drivers(self) -> Drivers:
        factors = tuple(asset.drivers.factors[0] for asset in self.marginals)
        rhos = np.array([factor.rho for factor in factors])
        rho, rest = np.diag(rhos), np.diag(np.sqrt(1 - rhos**2))
        # From (W, B) to the variances' motions, and the parts of the spots' that are free of those.
        turn = np.block([[rho, rest], [rest, -rho]])
        given = np.eye(2 * len(factors))
        given[: len(factors), : len(factors)] = self.correlation
        mixing = correlation.frozen(correlation.cholesky(turn @ given @ turn.T))
        given_leverages = [asset.drivers.leverage for asset in self.marginals]
        leverages = (
            tuple(leverage or _NO_LEVERAGE for leverage in given_leverages)
            if any(given_leverages)
            else ()
        )
        return Drivers(factors, mixing=mixing, leverages=leverages)

    def starting_at(self, variances: Sequence[float]) -> Self:
        pairs = zip(self.marginals, variances, strict=True)
        return replace(self, marginals=tuple(asset.starting_at([v0]) for asset, v0 in pairs))

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        listed = correlation.parameters(self.correlation)
        for place, asset in enumerate(self.marginals):
            for key, parameter in asset.parameters(horizon).items():
                if key.places or key == VOLATILITY:
                    listed[Key(key.name, (place,))] = parameter
        volatilities = [listed[key] for key in listed if key.name == VOLATILITY.name]
        if len(volatilities) == len(self.marginals):
            listed[VOLATILITY] = together(volatilities)
        return listed

    def moved(self, key: Key, by: float) -> Self:
        if key.name == "correlation":
            return replace(self, correlation=correlation.moved(self.correlation, key, by))
        of_asset = VOLATILITY if key.name == VOLATILITY.name else Key(key.name, (0,))
        marginals = tuple(
            asset.moved(of_asset, by) if key.places in ((), (place,)) else asset
            for place, asset in enumerate(self.marginals)
        )
        return replace(self, marginals=marginals)
