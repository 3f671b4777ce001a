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
