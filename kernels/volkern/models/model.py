"""The protocols by which a model describes itself. A model inherits nothing, so it gets only what
it opts in to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from volkern.models import correlation
from volkern.models.jumps import Jumps
from volkern.models.leverage import Leverage
from volkern.models.spikes import Spikes
from volkern.models.variance import VarianceFactor
from volkern.parameters import Key, Parameter

if TYPE_CHECKING:
    from volkern.models.affine import Affine


@dataclass(frozen=True)
class Drivers:
    """How to step a model's paths. Models with equal drivers share their paths."""

    factors: tuple[VarianceFactor, ...]
    """The square-root variances. Each adds a return of that variance to an asset's x."""
    jumps: Jumps = Jumps()  # noqa: RUF009 (it is immutable)
    """The jumps, which belong to the first factor."""
    mixing: tuple[tuple[float, ...], ...] | None = None
    """The correlation of several assets, or None where the factors are independent and all move one
    asset. With several, each factor moves its own asset, and this lower triangle turns independent
    Brownian motions into theirs: first every variance's, and then the part of every spot's that is
    independent of its own variance."""
    reversion: float | None = None
    """The rate at which x reverts to zero, with no other drift. None for the drift that makes
    exp(x) a martingale."""
    spikes: Spikes | None = None
    leverages: tuple[Leverage, ...] = ()
    """A factor on each asset's volatility, where each has one variance. All have one, or none."""

    @property
    def leverage(self) -> Leverage | None:
        """The first asset's."""
        return self.leverages[0] if self.leverages else None

    @property
    def assets(self) -> int:
        return len(self.factors) if self.mixing else 1

    @property
    def v0s(self) -> tuple[float, ...]:
        return tuple(factor.v0 for factor in self.factors)

    def skews(self, asset: int) -> tuple[float, ...]:
        """The slope of each of an asset's variances on its own return, at a leverage of 1."""
        factors = self.factors[asset : asset + 1] if self.mixing else self.factors
        return tuple(factor.rho * factor.sigma for factor in factors)

    @property
    def spot_mixing(self) -> correlation.Matrix:
        """The lower triangle that turns independent Brownian motions into the spots' own."""
        if not self.mixing:
            return ((1.0,),)
        rhos = np.array([[factor.rho] for factor in self.factors])
        variances, rests = np.split(np.array(self.mixing), 2)
        spots = rhos * variances + np.sqrt(1 - rhos**2) * rests
        lower = correlation.cholesky(spots @ spots.T)
        return correlation.frozen(lower / np.linalg.norm(lower, axis=1, keepdims=True))

    @property
    def martingale(self) -> bool:
        """Whether the spot's mean is its forward."""
        return self.reversion is None and self.spikes is None

    @property
    def known_variance(self) -> bool:
        """Whether every path has the same variances."""
        return not self.jumps.variance_inflow and all(factor.known for factor in self.factors)

    @property
    def steady(self) -> bool:
        """Whether paths need no variance's Brownian motion. Among several assets it carries a share
        of the spot's, by `rho`, even if the variance has no noise."""
        return not any(factor.sigma or (self.mixing and factor.rho) for factor in self.factors)

    @property
    def gaussian(self) -> bool:
        """Whether the log returns are normal, and independent of one another."""
        is_plain = self.martingale and not (self.jumps.variance_rate or self.leverage)
        return self.known_variance and is_plain

    def dates(self, times: Iterable[float]) -> tuple[float, ...]:
        """Some times in order, with those that no step may cross."""
        listed = tuple(sorted(times))
        for leverage in self.leverages:
            listed = leverage.slices.among(listed)
        return listed

    @property
    def constant_volatility(self) -> bool:
        """Whether a step of any length is exact, extremes and all."""
        return self.gaussian and not any(factor.kappa for factor in self.factors)


class Marginal(Protocol):
    """The law of one asset's x, as far as sizing a computation needs it."""

    @property
    def affine(self) -> "Affine | None":
        """The same law with its transform and generator, where it has them."""

    def integrated_variance(self, time: float) -> float:
        """The mean of the integral of the variance up to `time`."""

    def deviation(self, time: float) -> float:
        """About one standard deviation of x(time)."""

    def log_moment(self, power: float, time: float) -> float:
        """log E exp(power x(time)), or an estimate from above. It may be infinite."""


class Model(Protocol):
    """An immutable, hashable model of one or more assets."""

    def __hash__(self) -> int: ...

    @property
    def drivers(self) -> Drivers: ...

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        """The law of each asset alone."""

    def starting_at(self, variances: Sequence[float]) -> Self:
        """The same model with another v0 for each factor."""

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        """The model's parameters, with their scales for a contract that lasts `horizon` years."""

    def moved(self, key: Key, by: float) -> Self:
        """The same model with `by` added to one of its parameters."""


def as_affine(model: Model) -> "Affine | None":
    """The model with its transform and generator, if it is of one asset and has them."""
    first, *others = model.marginals
    return None if others else first.affine


def largest_log_moment(model: Model, power: float, time: float) -> float:
    """The log moment of the asset with the heaviest tail."""
    return max(marginal.log_moment(power, time) for marginal in model.marginals)
