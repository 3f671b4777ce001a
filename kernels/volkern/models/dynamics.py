"""The law of x = log(spot / forward) and its variance, as every method sees a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.models.jumps import Jumps
from volkern.models.variance import Complexes, VarianceFactor

_POWERS = np.geomspace(1e-4, 1e6, 151)


@dataclass(frozen=True)
class Dynamics:
    factor: VarianceFactor
    jumps: Jumps = field(default_factory=Jumps)
    others: tuple[VarianceFactor, ...] = ()
    """Further factors of the same spot. They are independent, and take no jumps."""

    family: ClassVar[str] = "affine"
    """Only an affine model has a transform, and with it formulas and transfer matrices."""

    @property
    def drivers(self) -> tuple[VarianceFactor, ...]:
        """Every variance that a path carries."""
        return self.factor, *self.others

    @property
    def assets(self) -> "tuple[Dynamics, ...]":
        return (self,)

    @property
    def parts(self) -> "tuple[Dynamics, ...]":
        """Models of one factor each, whose x add up to this one's."""
        if not self.others:
            return (self,)
        return Dynamics(self.factor, self.jumps), *map(Dynamics, self.others)

    def starting_at(self, variances: Sequence[float]) -> Self:
        first, *rest = (replace(f, v0=v) for f, v in zip(self.drivers, variances, strict=True))
        return replace(self, factor=first, others=tuple(rest))

    @property
    def v0s(self) -> tuple[float, ...]:
        return tuple(factor.v0 for factor in self.drivers)

    @property
    def dimension(self) -> float:
        """How rarely the total variance nears zero: d, summed over the factors that it has."""
        present = [f.dimension for f in (self.factor, *self.others) if f.v0 or f.kappa * f.theta]
        return sum(present) if present else self.factor.dimension

    @property
    def inflow(self) -> float:
        """The drift of the first variance at zero."""
        return self.factor.kappa * self.factor.theta + self.jumps.variance_inflow

    @property
    def known_variance(self) -> bool:
        if self.others:
            return all(part.known_variance for part in self.parts)
        stuck_at_zero = self.factor.v0 == 0 and self.inflow == 0
        return stuck_at_zero or (self.factor.sigma == 0 and not self.jumps.variance_inflow)

    @property
    def gaussian(self) -> bool:
        return self.known_variance and not self.jumps.variance_rate

    def mean_variance(self, time: float) -> float:
        """E v(time)."""
        if self.others:
            return sum(part.mean_variance(time) for part in self.parts)
        factor = self.factor
        return factor.v0 * math.exp(-factor.kappa * time) + self.inflow * factor.horizon(time)

    def integrated_variance(self, time: float) -> float:
        """The mean of the integral of v up to `time`."""
        if self.others:
            return sum(part.integrated_variance(time) for part in self.parts)
        factor, horizon = self.factor, self.factor.horizon(time)
        build_up = (time - horizon) / factor.kappa if factor.kappa * time > 1e-6 else time**2 / 2
        return factor.v0 * horizon + self.inflow * build_up

    def deviation(self, time: float) -> float:
        """About one standard deviation of x(time)."""
        return math.sqrt(self.integrated_variance(time) + self.jumps.variance_rate * time)

    def _exponent(
        self, u: Complexes, time: Any, terminal: Any = 0.0
    ) -> tuple[Complexes, Complexes]:
        """(level, loading) with E exp(u x(t) + terminal v(t)) = exp(level + loading v(0))."""
        riccati = self.factor.riccati(u, time, terminal)
        if not self.jumps.intensity:
            return riccati.level, riccati.loading
        jumps = self.jumps.level(u, time, terminal, riccati, self.factor.sigma)
        return riccati.level + jumps, riccati.loading

    def log_transform(self, periods: Sequence[Any], exponents: Sequence[Complexes]) -> Complexes:
        """log E exp(the sum of each exponent times the change in x over its period)."""
        total: Any = sum(Dynamics(f).log_transform(periods, exponents) for f in self.others)
        loading: Any = 0.0
        for period, u in zip(reversed(periods), reversed(exponents), strict=True):
            level, loading = self._exponent(u, period, loading)
            total = total + level
        return np.asarray(total + loading * self.factor.v0)

    def finite_moments(self, powers: Floats, time: float) -> NDArray[np.bool_]:
        """Whether E S(time)^power is finite."""
        if self.others:
            return np.asarray(np.all([p.finite_moments(powers, time) for p in self.parts], axis=0))
        finite = (self.factor.explosion_time(powers) > time) | self.known_variance
        if self.jumps.variance_inflow:
            loading = self.factor.riccati(np.where(finite, powers, 0) + 0j, time).loading.real
            exposure = self.jumps.correlation * powers + np.maximum(loading, 0)
            finite &= self.jumps.variance_mean * exposure < 1
        return finite

    def log_moment(self, power: float, time: float) -> float:
        """log E exp(power x(time)), which may be infinite."""
        powers = np.array([power])
        if not self.finite_moments(powers, time)[0]:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.fmin(self.log_transform([time], [powers + 0j]).real[0], np.inf))

    def log_tail(self, time: float, side: int, distances: Floats) -> Floats:
        """The log chance that x goes each distance to one side by `time`: Chernoff's bound."""
        powers = side * _POWERS[self.finite_moments(side * _POWERS, time)]
        with np.errstate(all="ignore"):  # large powers overflow, and are not the best anyway
            log_moments = np.maximum(self.log_transform([time], [powers + 0j]).real, 0)
            bounds = log_moments - np.outer(distances, abs(powers))
        return np.asarray(np.fmin.reduce(bounds, axis=1, initial=0))
