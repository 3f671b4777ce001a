"""Constants for native/schemes/ou.hpp.

Given both ends of a step, the integrated variance is taken as
    I = theta h + (v + v' - 2 theta) tanh(kappa h / 2) / kappa.
The correlated part of the return is then rho (1 + tanh) (v' - E v') / sigma. The ends explain only
a share tanh(y) / y of that part's variance, with y = kappa h / 2. The rest is added to the free
normal, which keeps the variance of the return right at any step length.
"""

import math

import numpy as np

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor
from volkern.paths import chi_square
from volkern.paths.schemes.scheme import Scheme, Setting

_SHARED_UP_TO = 16  # the step for d < 1 is exact for any d, so bumps across 1 can all take it


def _spot_terms(factor: VarianceFactor, step: float) -> tuple[float, float, float]:
    """Three constants of the spot's step: tanh(kappa h / 2) / kappa, the correlated share of the
    variance, and the loading on the surprise v' - E v'."""
    half = factor.kappa * step / 2
    explained = math.tanh(half) / half if half > 1e-8 else 1.0
    weight, share = explained * step / 2, factor.rho**2 * explained
    if not factor.sigma:  # then the variance explains nothing, and the return is exactly normal
        return weight, 0.0, 0.0
    return weight, share, factor.rho * (1 + math.tanh(half)) - factor.sigma * weight * share / 2


def below_one(setting: Setting) -> bool:
    """Whether the run takes the step for d < 1, for its own sake or a bumped run's."""
    d = setting.factor.dimension
    return (d < 1 or setting.dimensions.below_one) and d < _SHARED_UP_TO


def exact_kernel(name: str, setting: Setting) -> tuple[str, Floats]:
    """The kernel and table of a scheme that takes the exact step of the variance."""
    d = setting.factor.dimension
    if below_one(setting):
        return f"advance_{name}_below_one", np.append(chi_square.table(d), chi_square.table(d + 1))
    return f"advance_{name}", chi_square.table(d - 1, standardised=True)


def exact_variance(factor: VarianceFactor, step: float) -> tuple[float, ...]:
    """The fields of the kernels' struct ExactVariance, in order."""
    kappa, theta, sigma, spread = (
        factor.kappa,
        factor.theta,
        factor.sigma,
        factor.decayed_time(step) / 4,
    )
    chi_weight = spread * math.sqrt(2 * max(4 * kappa * theta - sigma**2, 0))
    d = min(factor.dimension, _SHARED_UP_TO)
    return theta, sigma, 1 / max(sigma, 1e-30), d, 4 * kappa * spread, spread, chi_weight


class Ou(Scheme):
    order = 2
    probe = 2
    walks = 4

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        name, table = exact_kernel(self.name, setting)
        return name if setting.factor.sigma else "advance_ou_steady", table

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        return _spot_terms(factor, step)[2] * factor.sigma * factor.decayed_time(step) / 2 < 0.8

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor = setting.factor
        kappa, theta, sigma = factor.kappa, factor.theta, factor.sigma
        weight, share, loading = _spot_terms(factor, step)

        # log E exp(loading (v' - E v') / sigma) is linear in v. Taking it off makes a martingale.
        tilt = loading * factor.decayed_time(step) / 2
        z = sigma * tilt
        curvature = -(math.log1p(-z) + z) / z**2 if abs(z) > 1e-4 else 1 / 2 + z / 3 + z**2 / 4
        return (
            *exact_variance(factor, step / setting.parts),
            loading,
            -2 * kappa * theta * tilt**2 * curvature,
            -loading * tilt * math.exp(-kappa * step) / (1 - z),
            theta * max(step - 2 * weight, 0),
            weight,
            1 - share,
        )
