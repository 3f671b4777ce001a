"""Fits a local-stochastic volatility: a local volatility, Heston, and the leverage between them."""

import math

import numpy as np

import volkern_schema as schema
from volkern.api.calibration import local, parametric, respond
from volkern.calibration import leverage, repricing, surface
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.executors import Executor, watch
from volkern.messages import Notice
from volkern.models.variance import VarianceFactor
from volkern_schema.calibration import CalibrateRequest, Parameter, Repricing
from volkern_schema.problems import refusal

_MOST_SIGMA, _LEAST_VARIANCE = 25, 1e-5
_MISSED, _SURE = 0.01, 2.0  # a miss is reported from this share of the vol, and this many stderrs
_YEAR_STEPS, _EXPIRY_STEPS, _FIRST_STEPS = 100, 3, 150
_STEP_WORK, _PREMIUM_WORK = 2e6, 3e8  # of a step of all the paths, and of an expiry


def _of_heston(request: CalibrateRequest) -> CalibrateRequest:
    start = request.start
    if isinstance(start, schema.Slv):
        start = schema.Heston(**start.model_dump(exclude={"type", "leverage", "anchor"}))
    return request.model_copy(update={"model": "heston", "start": start})


def check(request: CalibrateRequest) -> None:
    parametric.check(_of_heston(request))
    if request.feller and (request.mixing or 0) > 1:
        raise refusal("mixing", "above 1 would undo `feller`. Leave one of them out.")


def work(request: CalibrateRequest, quotes: int, years: Floats, *, has_premiums: bool) -> float:
    """The work of an slv fit, less that of its local volatility."""
    steps = _FIRST_STEPS + _YEAR_STEPS * years.max(initial=0) + _EXPIRY_STEPS * years.size
    of_leverage = _STEP_WORK * float(steps) + _PREMIUM_WORK * has_premiums * years.size
    return of_leverage + parametric.work(_of_heston(request), quotes, years.size)


def _mixed(parameters: dict[str, Parameter], mixing: float) -> dict[str, Parameter]:
    value, stderr = parameters["sigma"].value, parameters["sigma"].stderr
    if mixing * value > _MOST_SIGMA:
        raise refusal(
            "mixing", f"takes the fitted sigma of {value:.3g} past {_MOST_SIGMA}. Lower it."
        )
    return parameters | {
        "sigma": Parameter(value=mixing * value, stderr=stderr and mixing * stderr)
    }


def _repricing(seen: list[repricing.Smile]) -> Repricing:
    misses, noises = np.hstack([smile.misses(smile.places_at(repricing.DELTAS)) for smile in seen])
    return Repricing(
        rmse_vol=math.sqrt(np.mean(misses**2)),
        largest_miss=abs(misses).max(),
        stderr=math.sqrt(np.mean(noises**2)),
        paths=repricing.PATHS,
    )


def _misses(seen: list[repricing.Smile], smiles: Smiles) -> Floats:
    """What the leverage function adds to each quote's vol."""
    years, places = smiles.quotes["years"], np.log(smiles.quotes["strike"] / smiles.forwards)
    return np.concatenate([smile.misses(places[years == smile.years])[0] for smile in seen])


def _doubts(repriced: Repricing, smiles: Smiles) -> list[Notice]:
    if repriced.rmse_vol < max(_MISSED * smiles.vols.mean(), _SURE * repriced.stderr):
        return []
    message = (
        f"The leverage function misses the surface by {100 * repriced.rmse_vol:.2g} vol points. "
        "With so much vol of vol, none may meet it. Lower mixing."
    )
    return [Notice("surface_missed", message)]


def fitted(
    request: CalibrateRequest, smiles: Smiles, spot: float, executor: Executor
) -> respond.FittedModel:
    mixing = 1.0 if request.mixing is None else request.mixing
    with watch.part(0, 0.25):
        heston = parametric.fitted(_of_heston(request), smiles, executor)
    parameters = _mixed(heston.parameters, mixing)
    values = {name: parameter.value for name, parameter in parameters.items()}
    factor = VarianceFactor(**values)
    if factor.v0 < _LEAST_VARIANCE:
        raise refusal(
            "fixed" if "v0" in request.fixed else "bounds",
            f"should leave v0 at least {_LEAST_VARIANCE}: no leverage lifts a variance of 0.",
        )
    with watch.part(0.25, 0.4):
        target = surface.fit(smiles)
    with watch.part(0.4, 0.7):
        matched = leverage.fit(target, factor, executor)
    seen = repricing.fresh_smiles(target, factor, matched, executor)
    repriced, of_surface = _repricing(seen), local.described(target, smiles, spot)
    slices = respond.slices(matched.periods.ends.tolist(), matched.leverage.slices)
    doubts = [doubt for doubt in heston.doubts if doubt.code != "poor_fit"]  # leverage mends that
    return respond.FittedModel(
        {"type": "slv", **values, "leverage": slices, "anchor": spot},
        np.maximum(of_surface.vols + _misses(seen, smiles), 0),
        parameters,
        of_surface.doubts + doubts + _doubts(repriced, smiles),
        heston.details
        | {"mixing": mixing, "particles": leverage.PARTICLES, "passes": matched.passes},
        repriced,
    )
