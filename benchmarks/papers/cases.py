"""The papers' parameters, in this project's names."""

from typing import Any

import volkern

Json = dict[str, Any]
ENGINE = volkern.Engine("cpu", threads=1)


def heston(v0: float, kappa: float, theta: float, sigma: float, rho: float) -> Json:
    return {"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}


def request(
    model: Json, rate: float, right: str, expiry: float, strike: float = 100, **terms: Any
) -> Json:
    contract = {"type": "vanilla", "right": right, "strike": strike, "expiry": expiry} | terms
    return {"model": model, "market": {"spot": 100, "rate": rate}, "contract": contract}


def on_paths(body: Json, **options: Any) -> Json:
    return body | {"method": {"type": "monte_carlo", **options}}


_ANDERSEN, _TIGHT = heston(0.04, 0.5, 0.04, 1, -0.9), heston(0.04, 1, 0.04, 1, -0.999)
BEGIN = [
    request(_ANDERSEN, 0, "call", 10),
    request(_ANDERSEN, 0, "call", 10, 140),
    request(_ANDERSEN, 0, "call", 10, 70),
    request(_TIGHT, 0, "call", 10),
    request(_TIGHT, 0, "call", 5),
    request(heston(0.0194, 1.0407, 0.0586, 0.5196, -0.6747), 0, "call", 4),
]
HU_EXPLICIT = heston(0.010201, 6.21, 0.61**2 / 4 / 6.21, 0.61, -0.7)
HU_WEIGHTED = heston(0.502, 6.21, 8.1 * 0.01 / 6.21, 0.2, -0.7)
KOURITZIN = {
    "PS1": heston(0.501, 6.21, 0.085 / 6.21, 0.2, -0.7),
    "PS2": heston(0.11, 6, 0.424 / 6, 0.8, -0.75),
    "PS3": heston(0.07, 2.86, 0.225 / 2.86, 0.6, -0.96),
}
NICKLEACH = {
    "table 2": request(heston(0.010201, 6.21, 0.019, 0.61, -0.7), 0.0319, "call", 1),
    "table 3": request(heston(0.09, 2, 0.09, 1, -0.3), 0.05, "call", 5),
}


def bermudan(
    model: Json, spot: Any, rate: float, strike: float, expiry: float, dates: int, **terms: Any
) -> Json:
    body = request(model, rate, terms.pop("right", "put"), expiry, strike, exercise=dates, **terms)
    return body | {"market": {"spot": spot, "rate": rate}}


def _factor(*fields: float) -> Json:
    return dict(zip(("v0", "kappa", "theta", "sigma", "rho"), fields, strict=False))


FARAHANY = heston(0.15, 5, 0.16, 0.9, 0.1)
_DOUBLE = [
    _factor(0.0258, 3.059, 0.0317, 1.985, 0.0643),
    _factor(0.0092, 1.8467, 0.0605, 0.7149, -0.975),
]
_TWO_ASSETS = {
    "type": "multi_heston",
    "assets": [_factor(0.45, 1.52, 0.45, 0.4), _factor(0.3, 1.3, 0.3, 0.43)],
    "correlation": [
        [1, 0.2, -0.3, -0.15],
        [0.2, 1, -0.11, -0.35],
        [-0.3, -0.11, 1, 0.2],
        [-0.15, -0.35, 0.2, 1],
    ],
}
THESIS = {
    "Heston": bermudan(FARAHANY, 10, 0.02, 10, 1, 12),
    "double Heston": bermudan(
        {"type": "double_heston", "factors": _DOUBLE}, 130, 0.025, 130, 1, 12
    ),
    "two assets": bermudan(_TWO_ASSETS, [10, 10], 0.025, 10, 1, 12, type="rainbow", on="max"),
}
# The thesis's own parameters are lost. The season and the spikes' sizes are from its text.
COMMODITY = {
    "type": "commodity",
    "level": 20,
    "mean_reversion": 1.5,
    "factors": [_factor(0.04, 4, 0.05, 0.6, 0.3), _factor(0.03, 0.8, 0.03, 0.25, -0.2)],
    "seasonal_amplitude": 0.095,
    "spike_intensity": 10,
    "spike_reversion": 8,
    "up_probability": 0.5,
    "up_mean": 0.3,
    "down_mean": 0.25,
}
