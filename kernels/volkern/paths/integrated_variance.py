"""The law of the integrated variance I over a step, given both ends (Glasserman and Kim, 2011).

I is a sum over n of Gamma(N_n + d / 2 + 2 k) / gamma_n, with N_n Poisson and k of Bessel's law.
native/schemes/conditional_integral.hpp holds the same formulas for one path.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from volkern.devices.device import Floats
from volkern.models.variance import Complexes, VarianceFactor
from volkern.paths import caches

_LEAST_SHAPE = 1e-9
_DAMPING, _PLAIN_TERMS, _AVERAGED_TERMS = 11, 45, 12


def _sums(half: float) -> Floats:
    """The sums over n >= 1 of (half^2 + pi^2 n^2)^-k, for k = 1, 2, 3."""
    if half < 1:
        k, j = np.arange(1, 4)[:, None], np.arange(24)
        terms = special.comb(k + j - 1, j) * special.zeta(2 * (k + j)) / np.pi ** (2 * (k + j))
        return np.asarray(terms @ (-(half**2)) ** j)
    a = half / math.tanh(half)
    b = 4 * half**2 * math.exp(-2 * half) / math.expm1(-2 * half) ** 2
    sums = np.array([(a - 1) / 2, (a + b - 2) / 4, (3 * a + 3 * b + 2 * a * b - 8) / 16])
    return np.asarray(sums / half ** np.array([2, 4, 6]))


def bessel_law(shape: float, z: Floats) -> tuple[Floats, Floats]:
    """The counts of Bessel's law and their probabilities, on a last axis. In a wide law, every few
    counts stand for all."""
    size = np.hypot(z, shape - 1)[..., None]
    z = np.maximum(z, 1e-150)[..., None]
    mode, deviation = (size - shape + 1) / 2, z / (2 * np.sqrt(size))
    first, stride = np.maximum(np.floor(mode - 8 * deviation - 3), 0), np.ceil(deviation / 3)
    counts = first + stride * np.arange(56)
    logs = (
        2 * counts * np.log(z / 2) - special.gammaln(counts + 1) - special.gammaln(counts + shape)
    )
    return counts, special.softmax(logs, axis=-1)


def _count_moments(shape: float, z: Floats) -> Floats:
    counts, chances = bessel_law(shape, z)
    mean = (counts * chances).sum(axis=-1)
    return np.array([mean, ((counts - mean[..., None]) ** 2 * chances).sum(axis=-1)])


@functools.lru_cache(maxsize=64)
def count_table(shape: float) -> Floats:
    """The table of the Bessel count's mean and variance against z: Tse and Wan's cache, on Begin's
    grid (7.3)."""
    return caches.table(functools.partial(_count_moments, shape))


def shape_of(factor: VarianceFactor) -> float:
    return max(factor.dimension / 2, _LEAST_SHAPE)


class IntegralLaw(NamedTuple):
    """The constants of the integrated variance's law, as the kernels' struct IntegralLaw."""

    length: float
    sigma: float
    shape: float
    argument: float
    mean_per_end: float
    mean_per_shape: float
    variance_per_end: float
    variance_per_shape: float

    @classmethod
    def of(cls, factor: VarianceFactor, step: float, skipped: int = 0) -> Self:
        """The law over one step, of the series without its first `skipped` terms."""
        half, unit = factor.kappa * step / 2, factor.sigma**2 * step**2 / 2
        rates = half**2 + (np.pi * np.arange(1, skipped + 1)) ** 2
        first, second, third = _sums(half) - (rates ** -np.arange(1.0, 4)[:, None]).sum(axis=1)
        return cls(
            step,
            factor.sigma,
            shape_of(factor),
            4 * math.exp(-half) / (factor.sigma**2 * factor.decayed_time(step)),
            2 * step * (first - half**2 * second),
            unit * first,
            4 * unit * step * max(second - half**2 * third, 0),
            unit**2 * max(second, 0),
        )

    def moments(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        mean, variance = _count_moments(self.shape, self.argument * np.sqrt(start * end))
        shape = self.shape + 2 * mean
        return (
            (start + end) * self.mean_per_end + shape * self.mean_per_shape,
            (start + end) * self.variance_per_end
            + shape * self.variance_per_shape
            + 4 * variance * self.mean_per_shape**2,
        )

    def density(self, kappa: float, start: float, end: float, x: Floats) -> Floats:
        """The density of the integral at `x`, given the variance at both ends, by Abate and Whitt's
        inversion of its transform."""
        mean, variance = self.moments(np.array(start), np.array(end))
        shift = max(float(mean - 12 * np.sqrt(variance)), 0)
        k, x = np.arange(_PLAIN_TERMS + _AVERAGED_TERMS), (x - shift)[:, None]
        weights = (-1.0) ** k * special.bdtrc(
            np.maximum(k - _PLAIN_TERMS, -1), _AVERAGED_TERMS, 0.5
        )
        weights[0] /= 2
        s, unit = (_DAMPING + 1j * np.pi * k) / x, self.sigma**2 * self.length
        at_zero = _curves(np.array((kappa * self.length / 2) ** 2 + 1e-12 + 0j))
        at_s = _curves((kappa * self.length / 2) ** 2 + unit * self.length / 2 * s)
        coth, log_sinh = at_s[0] - at_zero[0], at_s[1] - at_zero[1]
        counts, chances = bessel_law(self.shape, np.array(self.argument * math.sqrt(start * end)))
        common, seen = shift * s - 2 * (start + end) / unit * coth, chances > 1e-16
        powers = (self.shape + 2 * counts[seen]) * log_sinh[..., None]
        transform = np.exp(common[..., None] + powers) @ chances[seen]
        return np.asarray(math.exp(_DAMPING) * (transform.real / x) @ weights)


def _curves(square: Complexes) -> tuple[Complexes, Complexes]:
    """y coth y and log(y / sinh y), from y^2."""
    y = np.sqrt(square)
    ratio = -y / special.expm1(-2 * y)
    return ratio * (1 + np.exp(-2 * y)), np.log(2 * ratio) - y
