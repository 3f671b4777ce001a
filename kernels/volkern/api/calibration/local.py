"""Fits a local volatility."""

from volkern.api.calibration import respond
from volkern.calibration import report, surface
from volkern.calibration.cleaning import Smiles
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal

_QUOTE_WORK, _EXPIRY_WORK, _PREMIUM_WORK = 2e4, 5e6, 3e8


def check(request: CalibrateRequest) -> None:
    for name in ("bounds", "fixed", "start", "starts", "feller"):
        if getattr(request, name):
            raise refusal(name, "is for a model with parameters, and local_vol has none.")


def work(quotes: int, expiries: int, *, has_premiums: bool) -> float:
    return _QUOTE_WORK * quotes + (_EXPIRY_WORK + _PREMIUM_WORK * has_premiums) * expiries


def fitted(smiles: Smiles, spot: float) -> respond.FittedModel:
    return described(surface.fit(smiles), smiles, spot)


def described(local_vol: surface.Surface, smiles: Smiles, spot: float) -> respond.FittedModel:
    slices = respond.slices(local_vol.expiries, local_vol.slices)
    model = {"type": "local_vol", "slices": slices, "anchor": spot}
    vols = surface.model_vols(local_vol, smiles)
    doubts = list(report.surface_doubts(local_vol, smiles, vols))
    return respond.FittedModel(model, vols, {}, doubts, {"evaluations": local_vol.evaluations})
