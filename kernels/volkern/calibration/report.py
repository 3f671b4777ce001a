"""How good a fit is: exact residuals, uncertainty, and every reason for doubt."""

import math
from collections.abc import Iterator

import numpy as np

from volkern.calibration.cleaning import Smiles
from volkern.calibration.fit import Fitted
from volkern.calibration.surface import Surface
from volkern.devices import open_device
from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.models.affine import Affine
from volkern.transforms import black
from volkern.transforms.options import fit_numbers, put_values

_TARGET = 1e-9  # the error of a put, in forwards
_POOR = 0.06  # the RMSE above which a fit is poor, as a share of the mean vol
_POOR_SURFACE, _LEAST_INSIDE = 0.03, 0.8  # that share for a local vol, and one of the quotes
_COLLAPSED = 0.2  # of an expiry's lowest implied vol
_NEAR = 0.5  # at-the-money deviations
_LEAST_NOISE = 0.001  # in vol: no quote is known better, however well it is fitted
_LEAST_SIZES = {"rho": 0.3, "jump_mean": 0.1, "jump_correlation": 1.0}


def model_vols(model: Affine, smiles: Smiles) -> Floats:
    """The model's implied vol for each quote, by the pricer itself and not by the fit's faster
    quadrature. It is 0 where the price is too small to give one."""
    years, levels = smiles.quotes["years"], smiles.quotes["strike"] / smiles.forwards
    fits = fit_numbers(years)
    prices, errors = np.empty((2, len(years)))
    for among in (fits == fit for fit in range(fits.max() + 1)):
        prices[among], errors[among] = put_values(
            open_device("cpu"), model, years[among], levels[among], _TARGET
        )
    values = prices - np.maximum(levels - 1, 0)
    values = np.where(values > 10 * errors, values, 0) / np.minimum(levels, 1)
    deviations = black.deviations(abs(np.log(levels)), values)
    return np.asarray(np.nan_to_num(deviations / np.sqrt(years)))


def rmse(smiles: Smiles, vols: Floats) -> float:
    return math.sqrt(np.mean((vols - smiles.vols) ** 2))


def inside_spread(smiles: Smiles, vols: Floats) -> float:
    return float(np.mean((vols >= np.nan_to_num(smiles.bid_vols)) & (vols <= smiles.ask_vols)))


def rmse_near_money(smiles: Smiles, vols: Floats) -> float | None:
    misses = (vols - smiles.vols)[smiles.scores <= _NEAR]
    return math.sqrt(np.mean(misses**2)) if misses.size else None


def _unit_stderrs(fitted: Fitted) -> dict[str, float]:
    """Each free parameter's standard error, for residuals of unit size."""
    if not fitted.free:
        return {}
    sizes = np.linalg.norm(fitted.jacobian, axis=0) + 1e-100
    _, strengths, directions = np.linalg.svd(fitted.jacobian / sizes, full_matrices=False)
    errors = np.linalg.norm(directions / np.maximum(strengths, 1e-14)[:, None], axis=0) / sizes
    return dict(zip(fitted.free, errors.tolist(), strict=True))


def _noise(fitted: Fitted) -> float:
    return math.sqrt(fitted.cost / max(len(fitted.jacobian) - len(fitted.free), 1))


def stderrs(fitted: Fitted) -> dict[str, float]:
    """The parameters' standard errors, where the quotes give one. They take the residuals as
    independent. A model's misfit is not, so they are low."""
    return {name: s * _noise(fitted) for name, s in _unit_stderrs(fitted).items() if s < 1e12}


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
    for name, unit_stderr in _unit_stderrs(fitted).items():
        value, least_size = fitted.values[name], _LEAST_SIZES.get(name.rpartition(".")[2], 0)
        if any(abs(value - end) <= 2e-3 * abs(end) + 1e-6 for end in bounds[name]):
            message = f"{name} is on its bound, at {value:.4g}. Widen the bound, or fix it."
            yield Notice(code="parameter_on_bound", message=message)
        elif unit_stderr * noise > 0.5 * max(abs(value), least_size):
            loose.append(name)
    if len(set(smiles.quotes["years"].tolist())) == 1:
        reverting = [name for name in fitted.free if name.endswith(("v0", "kappa", "theta"))]
        if len(reverting) > 1:
            loose = list(dict.fromkeys(loose + reverting))
    if loose:
        message = f"The quotes do not fix {', '.join(loose)}. Add expiries or strikes, or fix some."
        yield Notice(code="parameters_not_identified", message=message)


def surface_doubts(surface: Surface, smiles: Smiles, vols: Floats) -> Iterator[Notice]:
    """A local volatility can meet any quotes that are free of arbitrage, so it doubts them."""
    advice = "Check the spot, the date and the units, and look for stale quotes in `residuals`."
    if np.isfinite(smiles.ask_vols).any():
        if (inside := inside_spread(smiles, vols)) < _LEAST_INSIDE:
            yield Notice("poor_fit", f"Only {inside:.0%} of the quotes are met. {advice}")
    elif (miss := rmse(smiles, vols)) > _POOR_SURFACE * smiles.vols.mean():
        yield Notice("poor_fit", f"The quotes are missed by {100 * miss:.2g} vol points. {advice}")
    days = [
        f"{365 * years:.0f}"
        for years, slice_ in zip(surface.expiries, surface.slices, strict=True)
        if min(slice_.values) < _COLLAPSED * smiles.vols[smiles.quotes["years"] == years].min()
    ]
    if days:
        message = (
            f"At {', '.join(days)} days, some quotes are worth little or no more than at the "
            "expiry before. The local vol is close to 0 there. Look for stale quotes."
        )
        yield Notice("calendar_arbitrage", message)
