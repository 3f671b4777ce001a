"""From the model of a request to the engine's, and the names of its parameters on the wire."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import BaseModel

import volkern_schema as schema
from volkern.api import fields
from volkern.api.leverage import levered
from volkern.market.market import Market
from volkern.models.affine import MOST_JUMP_COUPLING, Affine, BlackScholes
from volkern.models.commodity import Commodity
from volkern.models.correlation import ROUNDING, Matrix
from volkern.models.jumps import Jumps
from volkern.models.model import Model
from volkern.models.multi_asset import MultiAsset
from volkern.models.multi_heston import MultiHeston
from volkern.models.spikes import Spikes
from volkern.models.variance import VarianceFactor
from volkern.parameters import VOLATILITY, Key
from volkern_schema.problems import refusal

_OF_FIRST_PLACE = {
    *schema.Factor.model_fields,
    *("level", "mean_reversion", "seasonal_amplitude", "seasonal_phase"),
}
"""The fields that the engine lists under a factor or an asset, though a model has them once."""
_NOT_PARAMETERS = {"type", "slices", "leverage", "anchor"}


def _factor(given: schema.Asset) -> VarianceFactor:
    return VarianceFactor(given.v0, given.kappa, given.theta, given.sigma, getattr(given, "rho", 0))


def _bates(given: schema.Bates) -> Affine:
    return Affine((_factor(given),), Jumps(given.jump_intensity, given.jump_mean, given.jump_std))


def _svcj(given: schema.Svcj) -> Affine:
    if given.jump_correlation * given.variance_jump_mean > MOST_JUMP_COUPLING:
        raise refusal(
            "model.jump_correlation",
            f"times variance_jump_mean should be at most {MOST_JUMP_COUPLING}. "
            "At 1 the forward is infinite.",
        )
    sizes = given.jump_mean, given.jump_std, given.variance_jump_mean, given.jump_correlation
    return Affine((_factor(given),), Jumps(given.jump_intensity, *sizes))


def _commodity(given: schema.Commodity) -> Commodity:
    sizes = given.up_probability, given.up_mean, given.down_mean
    spikes = Spikes(given.spike_intensity, given.spike_reversion, *sizes)
    return Commodity(tuple(map(_factor, given.factors)), given.mean_reversion, spikes)


def _correlation(rows: list[list[float]], size: int, order: str) -> Matrix:
    field = "model.correlation"
    if [len(row) for row in rows] != [size] * size:
        raise refusal(field, f"should be {size} by {size}: {order}.")
    matrix = np.array(rows)
    for i, j in np.argwhere(abs(matrix - matrix.T) > ROUNDING).tolist():
        raise refusal(f"{field}[{i}][{j}]", f"should equal [{j}][{i}], which is {rows[j][i]}.")
    for i in np.flatnonzero(abs(matrix.diagonal() - 1) > ROUNDING).tolist():
        raise refusal(
            f"{field}[{i}][{i}]", f"is on the diagonal, and should be 1, not {rows[i][i]}."
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise refusal(
            field,
            f"is not positive semidefinite: it has an eigenvalue of {lowest:.3g}. Multiplying "
            f"all but the diagonal by {np.floor(1e4 / (1 - lowest)) / 1e4} would mend it.",
        )
    return tuple(map(tuple, rows))


def _multi_heston(given: schema.MultiHeston) -> MultiHeston:
    count = len(given.assets)
    order = f"the {count} spots, then their variances"
    matrix = _correlation(given.correlation, 2 * count, order)
    return MultiHeston.of(tuple(map(_factor, given.assets)), matrix)


def _multi_asset(
    given: schema.MultiAsset, terms: schema.Market, market: Market, horizon: float
) -> MultiAsset:
    matrix = _correlation(given.correlation, len(given.assets), "a row for each spot")
    marginals: list[Any] = []
    for place, asset in enumerate(given.assets):
        if isinstance(asset, schema.LocalVol | schema.Slv):
            with fields.of_asset("model", place):
                marginals.append(levered(asset, terms, market, horizon, place))
        else:
            marginals.append(resolve_model(asset))
    return MultiAsset(tuple(marginals), matrix)


MODELS: dict[type[Any], Callable[[Any], Model]] = {
    schema.BlackScholes: lambda given: BlackScholes.of(given.vol),
    schema.Heston: lambda given: Affine((_factor(given),)),
    schema.Bates: _bates,
    schema.Svcj: _svcj,
    schema.DoubleHeston: lambda given: Affine(tuple(map(_factor, given.factors))),
    schema.MultiHeston: _multi_heston,
    schema.Commodity: _commodity,
}
KINDS: tuple[type[Any], ...] = (*MODELS, schema.LocalVol, schema.Slv, schema.MultiAsset)


def resolve_model(given: BaseModel) -> Model:
    return MODELS[type(given)](given)


def model_until(given: BaseModel, terms: schema.Market, market: Market, horizon: float) -> Model:
    """Any model, also one that depends on its market."""
    if isinstance(given, schema.LocalVol | schema.Slv):
        return levered(given, terms, market, horizon)
    if isinstance(given, schema.MultiAsset):
        return _multi_asset(given, terms, market, horizon)
    return resolve_model(given)


def parameter_keys(given: BaseModel) -> dict[str, Key]:
    """Every number in a model by its path, such as `factors[1].kappa` or `correlation[0,2]`."""
    keys: dict[str, Key] = {}
    for name, value in (pair for pair in given if pair[0] not in _NOT_PARAMETERS):
        if name == "correlation":
            pairs = sorted(itertools.combinations(range(len(value)), 2), key=lambda p: p[::-1])
            keys |= {f"{name}[{i},{j}]": Key(name, (i, j)) for i, j in pairs}
        elif isinstance(value, list):
            for i, part in enumerate(value):
                inner = parameter_keys(part).items()
                keys |= {f"{name}[{i}].{field}": Key(key.name, (i,)) for field, key in inner}
        elif name == "vol":
            keys[name] = VOLATILITY
        else:
            keys[name] = Key(name, (0,) if name in _OF_FIRST_PLACE else ())
    return keys
