"""Constants and the cache of densities for native/schemes/mcmc.hpp.

As in Begin (5.2 and 6.3), each density is evaluated at 23 points and filled in by a spline, on a
grid of ends that reaches the 99.5th percentile of the variance. It is kept as its ratio to the
inverse Gaussian of the same moments, against a lognormal score, on a grid that is even in sqrt(v).
The density itself would be far off between so few nodes.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.models.variance import VarianceFactor
from volkern.paths.integrated_variance import IntegralLaw
from volkern.paths.schemes.conditional_integral import ConditionalIntegral
from volkern.paths.schemes.scheme import Setting

_EVALUATED, _CACHED = np.linspace(-6, 5, 23), np.linspace(-6, 5, 89)
_EXPONENTIAL_SHARE = 0.03
_DENSITY_NANOSECONDS = 1.4e6


def _rounded(step: float) -> float:
    """A step's length, rounded to a power of 1.1. Steps within a tenth of each other share a cache,
    since the ratio hardly changes."""
    return float(1.1 ** round(math.log(step, 1.1)))


def _lengths(setting: Setting) -> list[float]:
    return sorted({_rounded(step) for step in setting.steps})


def _top_volatility(setting: Setting) -> float:
    factor = setting.factor
    deviation = factor.sigma * math.sqrt(factor.decayed_time(setting.horizon)) / 2
    return math.sqrt(max(factor.v0, factor.theta)) + 2.576 * deviation


@functools.cache
def _spline() -> Floats:
    """The matrix of the cubic spline from the evaluated points to the cached ones."""
    from scipy.interpolate import CubicSpline  # slow to import

    return np.asarray(CubicSpline(_EVALUATED, np.eye(len(_EVALUATED)))(_CACHED))


@functools.lru_cache(maxsize=4096)
def _log_ratios(factor: VarianceFactor, step: float, start: float, end: float) -> Floats:
    watch.check()
    law = IntegralLaw.of(factor, step)
    mean, variance = law.moments(np.array(start), np.array(end))
    log_deviation = np.sqrt(np.log1p(variance / mean**2))
    x = mean * np.exp(log_deviation * (_EVALUATED - log_deviation / 2))
    density = law.density(factor.kappa, start, end, x)
    proposal = 1.5 * np.log(mean / x) - (x - mean) ** 2 * mean / (2 * variance * x)
    proposal -= np.log(2 * np.pi * variance) / 2
    seen = density * x * log_deviation > 1e-7  # beyond that the inversion is noise
    ratios = np.interp(_EVALUATED, _EVALUATED[seen], np.log(density[seen]) - proposal[seen])
    return np.asarray(_spline() @ ratios)


@dataclass(frozen=True)
class Mcmc(ConditionalIntegral):
    burn_in: int
    cache_size: int

    def _ends(self, nodes: list[float]) -> list[tuple[float, float]]:
        return [(min(start, end), max(start, end)) for start in nodes for end in nodes]

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        name, table = super().kernel(setting)
        middles = (np.arange(self.cache_size) + 0.5) * _top_volatility(setting) / self.cache_size
        factor, ends = replace(setting.factor, v0=0, rho=0), self._ends((middles**2).tolist())
        ratios = [_log_ratios(factor, step, *pair) for step in _lengths(setting) for pair in ends]
        return name, np.concatenate([table, *ratios])

    def options(self, setting: Setting, step: float) -> tuple[float, ...]:
        return (
            self.burn_in,
            _EXPONENTIAL_SHARE if setting.dimensions.base < 2 else 0.0,
            _lengths(setting).index(_rounded(step)),
            self.cache_size,
            self.cache_size / _top_volatility(setting),
            0,
        )

    def cost(self, factor: VarianceFactor) -> float:
        return 20 * (self.burn_in + 3)

    def table_work(self, steps: Iterable[float]) -> float:
        ends = set(self._ends([*range(self.cache_size)]))
        return _DENSITY_NANOSECONDS * len(ends) * len(set(map(_rounded, steps)))


@dataclass(frozen=True)
class McmcSmith(Mcmc):
    omega: float

    order = 1
    stride = 1

    def _ends(self, nodes: list[float]) -> list[tuple[float, float]]:
        return [(node, node) for node in nodes]

    def options(self, setting: Setting, step: float) -> tuple[float, ...]:
        return *super().options(setting, step)[:-1], self.omega
