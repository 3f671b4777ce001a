"""Inverse distribution functions, in the layout of native/random/quantile_table.hpp."""

import functools
import math

import numpy as np
from scipy import special

from volkern.devices.device import Floats
from volkern.paths import caches

_OCTAVES, _CELLS = 24, 16


def _quantiles(degrees: float, tails: Floats, *, standardised: bool) -> Floats:
    """The chi-square quantiles at these tail probabilities, [lower or upper tail, ...]."""
    if degrees < 1e-9:
        return np.zeros((2, *tails.shape))
    if degrees > 1e5:  # Cornish-Fisher, whose error is of order degrees^-1.5
        z, skew = np.multiply.outer([1, -1], special.ndtri(tails)), math.sqrt(2 / degrees)
        return np.asarray(z + skew * (z**2 - 1) / 3 + skew**2 * (z**3 - 7 * z) / 36)
    values: Floats = 2 * np.array(
        [f(degrees / 2, tails) for f in (special.gammaincinv, special.gammainccinv)]
    )
    return (values - degrees) / math.sqrt(2 * degrees) if standardised else values


@functools.lru_cache(maxsize=256)
def table(degrees: float, *, standardised: bool = False) -> Floats:
    """The table of chi-square quantiles for these degrees of freedom. Smooth functions of the
    variate are off by about 1e-7."""
    quantiles = functools.partial(_quantiles, degrees, standardised=standardised)
    return caches.lines(quantiles, range(-_OCTAVES - 1, -1), _CELLS)
