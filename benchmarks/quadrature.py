"""European prices that share nothing with the engine: the textbook characteristic function,
in extended precision, by brute-force Gauss quadrature on another contour."""

import math
from typing import Any

import numpy as np

_NODES, _WEIGHTS = (each.astype(np.longdouble) for each in np.polynomial.legendre.leggauss(24))
_LINE = np.longdouble("0.35")


def _log_transform(model: dict[str, Any], u: Any, time: float) -> Any:
    """log E (S / forward)^u, in the form of Albrecher and others (2007)."""
    if "vol" in model:
        return np.longdouble(model["vol"]) ** 2 * time * (u * u - u) / 2
    if "factors" in model:
        return sum(_log_transform(factor, u, time) for factor in model["factors"])
    v0, kappa, theta, sigma, rho = (
        np.longdouble(model[name]) for name in ("v0", "kappa", "theta", "sigma", "rho")
    )
    b = kappa - rho * sigma * u
    d = np.sqrt(b * b - sigma**2 * (u * u - u))
    g, decay = (b - d) / (b + d), np.exp(-d * time)
    level = kappa * theta / sigma**2 * ((b - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
    total = level + v0 * (b - d) / sigma**2 * (1 - decay) / (1 - g * decay)
    if "jump_mean" in model:
        mean, half = np.longdouble(model["jump_mean"]), np.longdouble(model["jump_std"]) ** 2 / 2
        jumps = np.exp(u * mean + u * u * half) - 1 - u * np.expm1(mean + half)
        total = total + model["jump_intensity"] * time * jumps
    return total


def european(request: dict[str, Any]) -> float:
    """A vanilla or a digital under any affine model but `svcj`.
    Rates are flat, and any dividends are fractions that are paid by expiry."""
    model, market, contract = request["model"], request["market"], request["contract"]
    time, strike = contract["expiry"], np.longdouble(contract["strike"])
    rate, paid = (np.longdouble(market.get(name, 0)) for name in ("rate", "dividend_yield"))
    kept = math.prod(1 - dividend["fraction"] for dividend in market.get("dividends", ()))
    forward = market["spot"] * kept * np.exp((rate - paid) * time)
    k, digital = np.log(strike / forward), contract["type"] == "digital"
    factors = [] if "vol" in model else model.get("factors", [model])
    turning = abs(k) + sum((f["v0"] + f["kappa"] * f["theta"] * time) / f["sigma"] for f in factors)
    turning += abs(model.get("jump_mean", 0)) * (4 + model.get("jump_intensity", 0) * time)

    total, start = np.longdouble(0), np.longdouble(0)
    while True:
        width = min(0.25 + start / 16, 4 / max(turning, 1e-9))
        omega = start + width * (np.arange(16)[:, None] + (1 + _NODES) / 2)
        u = _LINE + 1j * omega
        values = np.exp(_log_transform(model, u, time) - u * k) / (u if digital else u * (1 - u))
        total += (values.real @ _WEIGHTS).sum() * width / 2
        start += 16 * width
        if abs(values).max() * start < 1e-17:
            break
    integral, discount = total / np.arccos(np.longdouble(-1)), np.exp(-rate * time)
    if digital:
        return float(discount * (integral if contract["right"] == "call" else 1 - integral))
    capped = strike * integral  # E min(S, strike)
    values = {"call": forward - capped, "put": strike - capped}
    return float(discount * values.get(contract["right"], sum(values.values())))
