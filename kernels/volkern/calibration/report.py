"""From a fit to its answer: exact residuals, uncertainty, and every reason for doubt."""

import math
from collections.abc import Iterator

import numpy as np

from volkern.calibration.cleaning import Smiles
from volkern.calibration.fit import Fitted
from volkern.devices.device import Floats
from volkern.models.affine import Affine
from volkern.payoff.replication import put
from volkern.transforms import black
from volkern.transforms.replications import replication_values
from volkern_schema import Notice
from volkern_schema.calibration import Parameter, Residual

_POOR = 0.06  # of the mean vol
_LEAST_NOISE = 0.001  # in vol: no quote is known better, however well it is fitted
_LEAST_SIZES = {"rho": 0.3, "jump_mean": 0.1, "jump_correlation": 1.0}


def model_vols(model: Affine, smiles: Smiles) -> Floats:
    """By the pricer itself, and not by the fit's faster quadrature. 0 where the price is too small
    to give one."""
    years, levels = smiles.quotes["years"], smiles.quotes["strike"] / smiles.forwards
    puts = [
        put(1.0, level, ((t, 1.0),))
        for level, t in zip(levels.tolist(), years.tolist(), strict=True)
    ]
    prices, errors = replication_values(model, puts, 1e-9)
    values = prices - np.maximum(levels - 1, 0)
    values = np.where(values > 10 * errors, values, 0) / np.minimum(levels, 1)
    found = black.deviations(abs(np.log(levels)), values)
    return np.asarray(np.nan_to_num(found / np.sqrt(years)))


def residuals(smiles: Smiles, vols: Floats) -> list[Residual]:
    quotes = smiles.quotes
    calls = np.where(quotes["side"], quotes["side"] > 0, quotes["strike"] >= smiles.forwards)
    columns = {
        "line": quotes["line"],
        "expiry": quotes["years"],
        "strike": quotes["strike"],
        "right": np.where(calls, "call", "put"),
        "forward": smiles.forwards,
        "market_vol": smiles.vols,
        "model_vol": vols,
        "residual": vols - smiles.vols,
        "bid_vol": smiles.bid_vols,
        "ask_vol": smiles.ask_vols,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [
        Residual(**{name: x if x == x else None for name, x in zip(columns, row, strict=True)})
        for row in rows
    ]


def _spreads(fitted: Fitted) -> dict[str, float]:
    """Each free parameter's standard error, for residuals of unit size."""
    if not fitted.free:
        return {}
    sizes = np.linalg.norm(fitted.jacobian, axis=0) + 1e-100
    _, strengths, directions = np.linalg.svd(fitted.jacobian / sizes, full_matrices=False)
    spreads = np.linalg.norm(directions / np.maximum(strengths, 1e-14)[:, None], axis=0) / sizes
    return dict(zip(fitted.free, spreads.tolist(), strict=True))


def _noise(fitted: Fitted) -> float:
    return math.sqrt(fitted.cost / max(len(fitted.jacobian) - len(fitted.free), 1))


def parameters(fitted: Fitted) -> dict[str, Parameter]:
    """The errors take the residuals as independent. A model's misfit is not, so they are low."""
    stderrs = {name: s * _noise(fitted) for name, s in _spreads(fitted).items() if s < 1e12}
    return {name: Parameter(value=x, stderr=stderrs.get(name)) for name, x in fitted.values.items()}


def doubts(
    fitted: Fitted, bounds: dict[str, tuple[float, float]], smiles: Smiles, rmse: float
) -> Iterator[Notice]:
    if rmse > _POOR * smiles.vols.mean():
        message = (
            f"The model misses the quotes by {100 * rmse:.2g} vol points. Check the spot, the date "
            "and the units, try a model with jumps, or raise min_days."
        )
        yield Notice(code="poor_fit", message=message)
    loose, noise = [], max(_noise(fitted), _LEAST_NOISE)
    for name, spread in _spreads(fitted).items():
        value = fitted.values[name]
        if any(abs(value - end) <= 2e-3 * abs(end) + 1e-6 for end in bounds[name]):
            message = f"{name} is on its bound, at {value:.4g}. Widen the bound, or fix it."
            yield Notice(code="parameter_on_bound", message=message)
        elif spread * noise > 0.5 * max(abs(value), _LEAST_SIZES.get(name.rpartition(".")[2], 0)):
            loose.append(name)
    if len(set(smiles.quotes["years"].tolist())) == 1:
        reverting = [name for name in fitted.free if name.endswith(("v0", "kappa", "theta"))]
        loose = list(dict.fromkeys(loose + reverting * (len(reverting) > 1)))
    if loose:
        message = f"The quotes do not fix {', '.join(loose)}. Add expiries or strikes, or fix some."
        yield Notice(code="parameters_not_identified", message=message)
