"""Requests and assertions that many tests share."""

import pytest

import volkern
from volkern_schema import Estimate

ENGINE = volkern.Engine("cpu", threads=1)


def heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.8, rho=-0.7):
    """By default d = 0.375, far from the Feller condition."""
    return {"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}


def black_scholes(vol=0.25):
    return {"type": "black_scholes", "vol": vol}


STANDARD = heston()
DAX = heston(0.196, 15.66, 0.0746, 3.36, -0.51)
SPX_2020 = heston(0.478, 3.01, 0.1065, 2.54, -0.84)
KOURITZIN = heston(0.11, 6, 0.424 / 6, 0.8, -0.75)  # their second set, with d = 2.65
BATES = STANDARD | {"type": "bates", "jump_intensity": 0.6, "jump_mean": -0.1, "jump_std": 0.12}
SVCJ = BATES | {"type": "svcj", "variance_jump_mean": 0.05, "jump_correlation": -0.5}


def factor(model):
    return {name: value for name, value in model.items() if name != "type"}


DOUBLE = {
    "type": "double_heston",
    "factors": [
        factor(heston(0.03, 3, 0.02, 0.6, 0.1)),
        factor(heston(0.02, 0.8, 0.04, 0.35, -0.8)),
    ],
}
TWO_ASSETS = {  # Farahany's table 3.5
    "type": "multi_heston",
    "assets": [
        {"v0": 0.45, "kappa": 1.52, "theta": 0.45, "sigma": 0.4},
        {"v0": 0.3, "kappa": 1.3, "theta": 0.3, "sigma": 0.43},
    ],
    "correlation": [
        [1, 0.2, -0.3, -0.15],
        [0.2, 1, -0.11, -0.35],
        [-0.3, -0.11, 1, 0.2],
        [-0.15, -0.35, 0.2, 1],
    ],
}
COMMODITY = DOUBLE | {
    "type": "commodity",
    "level": 104,
    "mean_reversion": 1.5,
    "seasonal_amplitude": 0.1,
}
COMMODITY |= {"seasonal_phase": 0.1, "spike_intensity": 4.0, "spike_reversion": 6.0}
COMMODITY |= {"up_probability": 0.6, "up_mean": 0.1, "down_mean": 0.08}
EDGES = {
    "sigma=0": heston(v0=0.09, sigma=0),
    "tiny sigma": heston(v0=0.09, sigma=1e-6),
    "kappa=0": heston(kappa=0),
    "theta=0": heston(theta=0),
    "v0=0": heston(v0=0),
    "rho=-1": heston(rho=-1),
    "rho=1": heston(rho=1),
    "rho=1, sigma=2 kappa": heston(kappa=0.4, rho=1),
    "kappa=sigma=0": heston(kappa=0, sigma=0),
    "kappa=0, tiny sigma": heston(kappa=0, sigma=1e-7),
    "no variance": heston(v0=0, theta=0),
    "vol=0": black_scholes(0),
    "jumps alone": BATES | {"v0": 0, "theta": 0},
}


def vanilla(right="put", strike=100, expiry=1.0, **more):
    return {"type": "vanilla", "right": right, "strike": strike, "expiry": expiry, **more}


def american(right="put", strike=100, expiry=1.0, **more):
    return vanilla(right, strike, expiry, exercise="american", **more)


def asian(right="call", strike=100, fixings=6, **more):
    return vanilla(right, strike, type="asian", fixings=fixings, **more)


def barrier(kind="down_out", level=85, monitoring=6, right="call", **more):
    return vanilla(right, type="barrier", kind=kind, level=level, monitoring=monitoring, **more)


def double_barrier(kind="out", lower=80, upper=130, monitoring=6, right="call", **more):
    terms = {"kind": kind, "lower": lower, "upper": upper, "monitoring": monitoring}
    return vanilla(right, type="double_barrier", **terms, **more)


def lookback(right="call", monitoring=6, **more):
    return {"type": "lookback", "right": right, "expiry": 1.0, "monitoring": monitoring, **more}


def autocallable(**more):
    levels = {"autocall_level": 104, "coupon_level": 88, "knock_in_level": 75, "strike": 100}
    terms = {"expiry": 1.0, "observations": 4, "notional": 100, "coupon": 0.02}
    return {"type": "autocallable", "knock_in_monitoring": 8, **levels, **terms, **more}


def market(**more):
    return {"spot": 100, "rate": 0.05, "dividend_yield": 0.02, **more}


def request(contract=None, model=STANDARD, market=market(), method="auto", **more):  # noqa: B008
    method = {"type": method} if isinstance(method, str) else method
    return {
        "model": model,
        "market": market,
        "contract": contract or vanilla(),
        "method": method,
        **more,
    }


def answer(*args, **kwargs):
    return ENGINE.price(request(*args, **kwargs))


def price(*args, **kwargs):
    return answer(*args, **kwargs).price


def paths(**options):
    return {"type": "monte_carlo", **options}


def total(*weighted):
    """A sum of (weight, estimate), with the errors added."""
    value = sum(weight * estimate.value for weight, estimate in weighted)
    error = sum(abs(weight) * estimate.error for weight, estimate in weighted)
    return Estimate(value=value, stderr=0, bias=error, error=error)


def assert_within_error(estimate, truth, at_most, uncertainty=0.0):
    """Fails if the estimate is wrong, or merely vague."""
    if isinstance(truth, Estimate):
        assert truth.error <= at_most
        truth, uncertainty = truth.value, uncertainty + truth.error
    assert estimate.error <= at_most
    assert abs(estimate.value - truth) <= estimate.error + uncertainty, (estimate, truth)


def refusal(body):
    """The first fault found in a request."""
    with pytest.raises(volkern.RequestError) as caught:
        ENGINE.price(body)
    return caught.value.errors[0]
