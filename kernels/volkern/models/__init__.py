"""The table of models."""

from collections.abc import Callable
from typing import Any

import volkern_schema as schema
from volkern.models.basket import Basket
from volkern.models.commodity import Commodity, Spikes
from volkern.models.dynamics import Dynamics
from volkern.models.jumps import Jumps
from volkern.models.variance import VarianceFactor
from volkern_schema.problems import refusal


def _black_scholes(model: schema.BlackScholes) -> Dynamics:
    return Dynamics(VarianceFactor(model.vol**2, 0.0, 0.0, 0.0, 0.0))


def _factor(model: schema.Factor) -> VarianceFactor:
    return VarianceFactor(model.v0, model.kappa, model.theta, model.sigma, model.rho)


def _bates(model: schema.Bates) -> Dynamics:
    return Dynamics(_factor(model), Jumps(model.jump_intensity, model.jump_mean, model.jump_std))


def _svcj(model: schema.Svcj) -> Dynamics:
    if model.jump_correlation * model.variance_jump_mean > 0.9:
        raise refusal(
            "model.jump_correlation",
            "times variance_jump_mean should be at most 0.9. At 1 the forward is infinite.",
        )
    sizes = model.jump_mean, model.jump_std, model.variance_jump_mean, model.jump_correlation
    return Dynamics(_factor(model), Jumps(model.jump_intensity, *sizes))


def _double_heston(model: schema.DoubleHeston) -> Dynamics:
    first, second = map(_factor, model.factors)
    return Dynamics(first, others=(second,))


def _commodity(model: schema.Commodity) -> Dynamics:
    first, second = map(_factor, model.factors)
    sizes = model.up_probability, model.up_mean, model.down_mean
    spikes = Spikes(model.spike_intensity, model.spike_reversion, *sizes)
    return Commodity(first, others=(second,), reversion=model.mean_reversion, spikes=spikes)


MODELS: dict[type[Any], Callable[[Any], Dynamics]] = {
    schema.BlackScholes: _black_scholes,
    schema.Heston: lambda model: Dynamics(_factor(model)),
    schema.Bates: _bates,
    schema.Svcj: _svcj,
    schema.DoubleHeston: _double_heston,
    schema.MultiHeston: Basket.of,
    schema.Commodity: _commodity,
}
