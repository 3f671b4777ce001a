"""Fits a local volatility."""

from typing import Any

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


def _model(found: surface.Surface, spot: float) -> dict[str, Any]:
    slices = [
        {"time": time, "log_moneyness": list(knots), "values": list(values)}
        for time, (knots, values) in zip(found.expiries, found.slices, strict=True)
    ]
    return {"type": "local_vol", "slices": slices, "anchor": spot}


def fitted(smiles: Smiles, spot: float) -> respond.Found:
    found = surface.fit(smiles)
    vols = surface.model_vols(found, smiles)
    doubts = list(report.surface_doubts(found, smiles, vols))
    return respond.Found(_model(found, spot), vols, {}, doubts, {"evaluations": found.evaluations})
