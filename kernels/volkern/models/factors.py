"""The parameters of variance factors, for the models that are made of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from volkern.models.model import Marginal
from volkern.models.variance import VarianceFactor
from volkern.parameters import VOLATILITY, Key, Parameter

Factors = tuple[VarianceFactor, ...]

JUMP_SCALE = 0.05
"""The least scale of a jump's size in log spot."""
_LEVELS = ("v0", "theta")


def typical_variance(marginal: Marginal, horizon: float) -> float:
    """The mean variance up to the horizon, and at least that of a volatility of 1%."""
    return max(marginal.integrated_variance(horizon) / horizon, 1e-4)


def volatility(factors: Sequence[VarianceFactor], variance: float) -> Parameter:
    """The volatility of these factors together, as a shift that is 0 today."""
    room = math.sqrt(min(sum(getattr(factor, level) for factor in factors) for level in _LEVELS))
    return Parameter(0.0, math.sqrt(variance), -room)


def together(volatilities: Sequence[Parameter]) -> Parameter:
    """The one shift that moves the volatilities of several assets."""
    return Parameter(0.0, min(v.scale for v in volatilities), max(v.low for v in volatilities))


def parameters(factors: Factors, variances: Sequence[float]) -> dict[Key, Parameter]:
    """Each factor's own parameters. `variances` are the typical ones of the assets they move."""
    listed: dict[Key, Parameter] = {}
    for place, (factor, variance) in enumerate(zip(factors, variances, strict=True)):
        named = {
            "v0": Parameter.positive(factor.v0, variance),
            "kappa": Parameter.positive(factor.kappa, 1.0),
            "theta": Parameter.positive(factor.theta, variance),
            "sigma": Parameter.positive(factor.sigma, 0.3),
            "rho": Parameter(factor.rho, 0.5, -1.0, 1.0),
            VOLATILITY.name: volatility([factor], variance),
        }
        listed |= {Key(name, (place,)): parameter for name, parameter in named.items()}
    return listed


def with_volatility(factors: Factors, shift: float) -> Factors:
    """The factors with sqrt(v0) and sqrt(theta) of their total both moved by `shift`. Each factor
    keeps its shares of the totals."""
    for level in _LEVELS:
        total = sum(getattr(factor, level) for factor in factors)
        shares = [getattr(f, level) / total if total else 1 / len(factors) for f in factors]
        moved_total = (math.sqrt(total) + shift) ** 2
        factors = tuple(
            replace(factor, **{level: share * moved_total})
            for factor, share in zip(factors, shares, strict=True)
        )
    return factors


def moved(factors: Factors, key: Key, by: float) -> Factors:
    """The factors of one asset, with one of their parameters moved."""
    if key == VOLATILITY:
        return with_volatility(factors, by)
    [place] = key.places
    factor = factors[place]
    if key.name == VOLATILITY.name:
        [factor] = with_volatility((factor,), by)
    else:
        factor = replace(factor, **{key.name: getattr(factor, key.name) + by})
    return (*factors[:place], factor, *factors[place + 1 :])


def starting_at(factors: Factors, variances: Sequence[float]) -> Factors:
    return tuple(replace(f, v0=v0) for f, v0 in zip(factors, variances, strict=True))
