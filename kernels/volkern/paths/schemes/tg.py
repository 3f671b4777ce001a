"""Constants and the cache for native/schemes/tg.hpp."""

import functools
import math

import numpy as np
from scipy import special

from volkern.devices.device import Floats
from volkern.paths import caches
from volkern.paths.schemes.scheme import Scheme, Setting, correlated_return, variance_moments


def _factors(psi: Floats) -> Floats:
    """Andersen's f_mu and f_sigma, from the r that gives max(r + Z, 0) a variance psi mean^2."""

    def moments(r: Floats) -> tuple[Floats, Floats]:
        density, chance = np.exp(-(r**2) / 2) / math.sqrt(2 * math.pi), special.ndtr(r)
        return density + r * chance, r * density + (1 + r**2) * chance

    low, high = np.full_like(psi, -8), 1 / np.sqrt(psi)
    for _ in range(60):
        middle = (low + high) / 2
        first, second = moments(middle)
        wide = second > (1 + psi) * first**2
        low, high = np.where(wide, middle, low), np.where(wide, high, middle)
    factors = np.array([low, 1 / np.sqrt(psi)]) / moments(low)[0]
    return np.where(psi < 0.02, 1, factors)  # there the truncation takes nothing


@functools.cache
def _table() -> Floats:
    return caches.table(_factors)


class Tg(Scheme):
    gaussian = True
    least_sigma = 0.01

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        return "advance_tg", _table()

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor = setting.factor
        pull, variance, variance_per_v = variance_moments(factor, step)
        variances = factor.sigma**2 * variance, factor.sigma**2 * variance_per_v
        return factor.theta, pull, *variances, step / 2, *correlated_return(factor, step)
