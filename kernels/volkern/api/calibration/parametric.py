"""Fits a model of a few parameters, from several starts."""

import itertools

from volkern.api.calibration import parameters, respond
from volkern.api.models import resolve_model
from volkern.calibration import cleaning, fit, report
from volkern.devices.device import Workload
from volkern.executors import Executor, watch
from volkern.models.model import as_affine
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import parse
from volkern_schema.problems import refusal

SETTINGS = {"weights", "bounds", "fixed", "feller"}
"""The fields of a request that a fit keeps, since its slopes in the quotes depend on them."""
_STARTS = 6
_SEARCH_WORK, _QUOTE_WORK, _EXPIRY_WORK = 1.6e7, 1e4, 5e5  # of one start, with five parameters


def check(request: CalibrateRequest) -> None:
    parameters.bounds(request)


def work(request: CalibrateRequest, quotes: int, expiries: int) -> float:
    one = _SEARCH_WORK + _QUOTE_WORK * quotes + _EXPIRY_WORK * expiries
    # Steps grow about as the square of the parameters, and take a derivative in each.
    return (request.starts or _STARTS) * one * (len(parameters.bounds(request)) / 5) ** 3


def search(
    request: CalibrateRequest, smiles: cleaning.Smiles, executor: Executor
) -> list[fit.Fitted]:
    """The fit from each start, the best first."""
    bounds, count = parameters.bounds(request), request.starts or (1 if request.start else _STARTS)
    if len(smiles.vols) < (free := sum(1 for low, high in bounds.values() if low < high)):
        raise refusal(
            "quotes",
            f"leave {len(smiles.vols)} to fit {free} parameters. Add some, or fix some parameters.",
        )
    same = smiles, fit.weights(smiles, request.weights), bounds
    starts = itertools.islice(parameters.starts(request, smiles), count)
    fits = []
    for fitted in executor.suited(Workload.FIT, lambda: 0).map(
        fit.Search(*same, start, request.feller) for start in starts
    ):
        fits.append(fitted)
        watch.report(len(fits) / count)
    return sorted(fits, key=lambda fitted: fitted.cost)


def fitted(
    request: CalibrateRequest, smiles: cleaning.Smiles, executor: Executor
) -> respond.FittedModel:
    fits = search(request, smiles, executor)
    best = fits[0]
    if request.feller and max(fit.feller_gaps(best.values).values()) > 0:
        raise refusal("feller", "cannot be met within these bounds and fixed values.")
    settled = next((attempt for attempt in fits if attempt.converged), None)
    if not (
        best.converged
        or (settled and settled.cost < 1.02 * best.cost)
        or best.cost < 1e-8 * len(smiles.vols)
    ):
        raise refusal(
            "model",
            "did not converge on these quotes. "
            "Give more starts, fix a parameter, or use a simpler model.",
        )
    model = parameters.as_model(request.model, best.values)
    typed = parse(CalibrateRequest, {"start": model}).start
    assert typed
    affine = as_affine(resolve_model(typed))
    assert affine
    vols = report.model_vols(affine, smiles)
    doubts = report.doubts(best, parameters.bounds(request), smiles, report.rmse(smiles, vols))
    details = {
        "starts": len(fits),
        "starts_that_agree": sum(1 for attempt in fits if attempt.cost < 1.001 * best.cost + 1e-12),
        "evaluations": sum(attempt.evaluations for attempt in fits),
        "settings": request.model_dump(include=SETTINGS, exclude_defaults=True),
    }
    return respond.FittedModel(model, vols, respond.parameters(best), list(doubts), details)
