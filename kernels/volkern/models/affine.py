"""Heston's model and its affine relatives, with their transform: one asset, independent variance
factors, and jumps. Black-Scholes is the case of one factor that never moves."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.models import factors
from volkern.models.factors import JUMP_SCALE, Factors
from volkern.models.jumps import Jumps
from volkern.models.model import Drivers
from volkern.models.variance import Complexes, VarianceFactor
from volkern.parameters import VOLATILITY, Key, Parameter

MOST_JUMP_COUPLING = 0.9
"""The limit of the jumps' correlation times their variance mean. At 1 the forward is infinite."""

_POWERS = np.geomspace(1e-4, 1e6, 151)
_JUMP_FIELDS = {
    "jump_intensity": "intensity",
    "jump_mean": "mean",
    "jump_std": "std",
    "variance_jump_mean": "variance_mean",
    "jump_correlation": "correlation",
}

_MOST_RECALLED = 2048  # frequencies of a solution that is worth its memory


@dataclass(frozen=True)
class Affine:
    factors: Factors
    jumps: Jumps = Jumps()  # noqa: RUF009 (it is immutable)
    """The jumps, which belong to the first factor."""

    @functools.cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.factors, self.jumps)

    @property
    def marginals(self) -> tuple[Self]:
        return (self,)

    @property
    def affine(self) -> Self:
        return self

    def starting_at(self, variances: Sequence[float]) -> Self:
        if tuple(variances) == self.v0s:
            return self
        return replace(self, factors=factors.starting_at(self.factors, variances))

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        variance, jumps = factors.typical_variance(self, horizon), self.jumps

        def coupled_with(other: float) -> float:
            return MOST_JUMP_COUPLING / other if other > 0 else math.inf

        return factors.parameters(self.factors, [variance] * len(self.factors)) | {
            VOLATILITY: factors.volatility(self.factors, variance),
            Key("jump_intensity"): Parameter.positive(jumps.intensity, 0.5),
            Key("jump_mean"): Parameter.signed(jumps.mean, JUMP_SCALE),
            Key("jump_std"): Parameter.positive(jumps.std, JUMP_SCALE),
            Key("variance_jump_mean"): Parameter.positive(
                jumps.variance_mean, JUMP_SCALE, coupled_with(jumps.correlation)
            ),
            Key("jump_correlation"): Parameter.signed(
                jumps.correlation, 1.0, coupled_with(jumps.variance_mean)
            ),
        }

    def moved(self, key: Key, by: float) -> Self:
        if field := _JUMP_FIELDS.get(key.name):
            value = getattr(self.jumps, field) + by
            return replace(self, jumps=replace(self.jumps, **{field: value}))
        return replace(self, factors=factors.moved(self.factors, key, by))

    @functools.cached_property
    def parts(self) -> "tuple[Affine, ...]":
        """Models of one factor each, whose x add up to this one's."""
        first, *others = self.factors
        return Affine((first,), self.jumps), *(Affine((factor,)) for factor in others)

    @property
    def factor(self) -> VarianceFactor:
        """The factor of a model that has only one, such as one of `parts`."""
        [factor] = self.factors
        return factor

    @property
    def v0s(self) -> tuple[float, ...]:
        return self.drivers.v0s

    @property
    def dimension(self) -> float:
        """The dimension d = 4 kappa theta / sigma^2, summed over the factors that are not stuck at
        zero. The larger it is, the more rarely the total variance nears zero."""
        present = [f.dimension for f in self.factors if f.v0 or f.kappa * f.theta]
        return sum(present) if present else self.factors[0].dimension

    @property
    def inflow(self) -> float:
        """The drift at zero of the variance of a model with one factor."""
        return self.factor.kappa * self.factor.theta + self.jumps.variance_inflow

    def mean_variance(self, time: float) -> float:
        """The mean of the variance at `time`."""
        if len(self.factors) > 1:
            return sum(part.mean_variance(time) for part in self.parts)
        factor = self.factor
        return factor.v0 * math.exp(-factor.kappa * time) + self.inflow * factor.decayed_time(time)

    def integrated_variance(self, time: float) -> float:
        """The mean of the integral of v up to `time`."""
        if len(self.factors) > 1:
            return sum(part.integrated_variance(time) for part in self.parts)
        factor, decayed = self.factor, self.factor.decayed_time(time)
        build_up = (time - decayed) / factor.kappa if factor.kappa * time > 1e-6 else time**2 / 2
        return factor.v0 * decayed + self.inflow * build_up

    def deviation(self, time: float) -> float:
        """About one standard deviation of x(time)."""
        return math.sqrt(self.integrated_variance(time) + self.jumps.variance_rate * time)

    def top_volatility(self, time: float, chance: float) -> float:
        """The sqrt(v) that a model of one factor passes with that chance. It spreads like a normal
        with variance sigma^2 decayed_time / 4."""
        factor, jumps, rarity = self.factor, self.jumps, -math.log(chance)
        level = max(factor.v0, self.mean_variance(time))
        if jumps.variance_inflow:
            count = jumps.intensity * factor.decayed_time(time)
            level += jumps.variance_mean * (math.sqrt(1.5 * rarity) + math.sqrt(count)) ** 2
        spread = factor.sigma * math.sqrt(factor.decayed_time(time)) / 2
        return math.sqrt(level) + math.sqrt(2 * rarity) * spread

    def _exponent(
        self, u: Complexes, time: Any, terminal: Any, damping: Any, *, recalled: bool
    ) -> tuple[Complexes, Complexes]:
        """The transform's (level, loading), as `Riccati` defines them, with the jumps."""
        solve = self.factor.recalled_riccati if recalled else self.factor.riccati
        riccati = solve(u, time, terminal, damping)
        if not self.jumps.intensity:
            return riccati.level, riccati.loading
        jumps = self.jumps.level(u, time, terminal, riccati, self.factor.sigma)
        return riccati.level + jumps, riccati.loading

    def log_transform(
        self, periods: Sequence[Any], exponents: Sequence[Complexes], dampings: Sequence[Any] = ()
    ) -> Complexes:
        """log E exp(the sum of each exponent times the change in x over its period, less each
        damping times the integral of the variance over it)."""
        if len(self.factors) > 1:
            parts = (part.log_transform(periods, exponents, dampings) for part in self.parts)
            return np.asarray(sum(parts))
        total: Any = 0.0
        loading: Any = 0.0
        listed = zip(periods, exponents, dampings or [0.0] * len(periods), strict=True)
        for period, u, damping in reversed(list(listed)):
            watch.check()
            repeats = len(periods) > 1 and np.ndim(period) == 0 and u.size <= _MOST_RECALLED
            level, loading = self._exponent(u, period, loading, damping, recalled=repeats)
            total = total + level
        return np.asarray(total + loading * self.factor.v0)

    def finite_moments(self, powers: Floats, time: float) -> NDArray[np.bool_]:
        """Whether E S(time)^power is finite."""
        if len(self.factors) > 1:
            return np.asarray(np.all([p.finite_moments(powers, time) for p in self.parts], axis=0))
        finite = (self.factor.explosion_time(powers) > time) | self.drivers.known_variance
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


@dataclass(frozen=True)
class BlackScholes(Affine):
    """The affine model whose one factor never moves, under any Greek's bump."""

    @classmethod
    def of(cls, vol: float) -> Self:
        return cls((VarianceFactor(vol**2, 0.0, vol**2, 0.0, 0.0),))

    @property
    def vol(self) -> float:
        return math.sqrt(self.factor.v0)
