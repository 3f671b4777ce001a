"""What the parts of the study share."""

import math
import statistics
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import volkern

Json = dict[str, Any]
ENGINE = volkern.Engine("cpu", threads=1)
HESTON_FIELDS = "v0", "kappa", "theta", "sigma", "rho"


class Figure(NamedTuple):
    value: float
    error: float


Figures = dict[str, Figure]
"""The price, each Greek, and each point of a boundary or a surface, by name."""


def priced(request: Json, work: float) -> Any:
    """An answer with this in place of the higher work limit that a tolerance brings."""
    with mock.patch("volkern.methods.method.PATIENT_WORK", work):
        return ENGINE.price(request)


def boundary_name(time: int, variance: int) -> str:
    return f"boundary[{time}][{variance}]"


def figures(answer: Any) -> Figures:
    """The numbers of an answer that carry an error. Where exercise never pays, the edge is 0."""
    estimates = {"price": answer.price, **answer.greeks}
    named = {name: Figure(e.value, e.error) for name, e in estimates.items() if e.error is not None}
    for i, spots in enumerate(answer.boundary.spots if answer.boundary else ()):
        for j, (spot, error) in enumerate(zip(spots, answer.boundary.errors[i], strict=True)):
            if spot is None or error is not None:
                named[boundary_name(i, j)] = Figure(spot or 0.0, error or 0.0)
    if surface := answer.surface:
        pairs = zip(np.ravel(surface.values), np.ravel(surface.errors), strict=True)
        named |= {f"surface[{i}]": Figure(*map(float, pair)) for i, pair in enumerate(pairs)}
    return named


def deviation(model: Json, expiry: float) -> float:
    """The root of the mean diffusive variance up to expiry, of the first asset."""
    if model["type"] == "multi_asset":
        return deviation(model["assets"][0], expiry)
    if model["type"] == "black_scholes":
        return model["vol"] * math.sqrt(expiry)
    if model["type"] == "local_vol":
        return statistics.median(model["slices"][0]["values"]) * math.sqrt(expiry)
    total = 0.0
    for factor in model.get("factors") or model.get("assets", [model])[:1]:
        memory = -math.expm1(-factor["kappa"] * expiry) / factor["kappa"]
        total += memory * factor["v0"] + (expiry - memory) * factor["theta"]
    return math.sqrt(total)


def is_flat(market: Json) -> bool:
    """Whether a market of one asset has no curve and no discrete dividend."""
    return "dividends" not in market and not isinstance(market.get("rate"), list)


def changed(request: Json, part: str, **fields: Any) -> Json:
    return request | {part: request[part] | fields}
