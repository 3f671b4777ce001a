"""Runs every kernel on a back end, against the formula and, for a GPU, against the CPU."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from volkern.api import tasks
from volkern.devices import open_device
from volkern.devices.device import TEAM, Device
from volkern.executors.threads import Threads
from volkern.methods.monte_carlo.unsampled import FLOAT32_ROUNDING
from volkern.models.slices import Slice, Slices
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.occupation import GROUPS, Periods, occupation
from volkern.paths.schemes import SCHEMES
from volkern_schema import BackendError, Estimate

_FACTOR = {"v0": 0.0535, "kappa": 1.032, "theta": 0.0644, "sigma": 0.624, "rho": -0.883}
SPX_2026: dict[str, Any] = {"type": "heston", **_FACTOR}
_SPOT = 100
_PUT = {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1.0}
_PATHS = {"type": "monte_carlo", "paths": 8192, "steps": 16, "estimate_bias": True}
_JUMPS = {
    "type": "svcj",
    "jump_intensity": 0.5,
    "jump_mean": -0.1,
    "jump_std": 0.1,
    "variance_jump_mean": 0.03,
    "jump_correlation": -0.4,
}
_CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "ou, d below 1": ({}, _PATHS),
    "ou, d above 1, with jumps": (_JUMPS | {"sigma": 0.3}, _PATHS),
    "ou, with sigma 0": ({"sigma": 0}, _PATHS),
    "qe, on Sobol points": ({}, _PATHS | {"scheme": "qe", "sampler": "sobol"}),
    "conditional_pde": ({}, {"type": "conditional_pde", "grid": 256}),
}


_MILD = {"kappa": 1.5, "theta": 0.045, "sigma": 0.3}  # d = 3, where every scheme works
_SHORT = {"type": "monte_carlo", "paths": 1024, "steps": 8, "sampler": "sobol"}
_CASES |= {name: (_MILD, _SHORT | {"scheme": name}) for name in SCHEMES if name not in ("ou", "qe")}
_CASES |= {
    "drift_interpolation, d below 1": ({}, _SHORT | {"scheme": "drift_interpolation"}),
    "branching": (
        _MILD | {"theta": 0.07},
        _SHORT
        | {"scheme": "ou_weighted", "resampling": "combined", "sampler": "philox", "paths": 8192},
    ),
}
_BERMUDAN = {"contract": _PUT | {"exercise": 2}, "tolerance": 1.0}
_SPIKES = {"spike_intensity": 2, "spike_reversion": 5, "up_probability": 0.5, "up_mean": 0.1}
_COMMODITY = {"type": "commodity", "level": 100, "mean_reversion": 1, "factors": [_FACTOR] * 2}
_RULE = {"type": "monte_carlo", "regression": "stochastic_approximation", "paths": 8192, "steps": 8}
_SLICES = [{"time": 1, "log_moneyness": [-0.4, 0, 0.3], "values": [1.3, 1, 0.9]}]
_SLV = SPX_2026 | {"type": "slv", "leverage": _SLICES, "anchor": 102}
_LOCAL_VOL = {"type": "local_vol", "slices": [_SLICES[0] | {"values": [0.26, 0.2, 0.18]}]}
# These have no formula. Their price by `auto` on the CPU stands for it.
_OTHERS: dict[str, dict[str, Any]] = {
    "ridge functions": _BERMUDAN | {"method": {"type": "monte_carlo"}},
    "stochastic approximation": _BERMUDAN | {"method": _RULE | {"sampler": "sobol"}},
    "the regression variant": _BERMUDAN
    | {"method": {"type": "conditional_pde", "variant": "regression", "paths": 2048, "grid": 128}},
    "finite_difference": {
        "contract": _PUT | {"exercise": "american"},
        "method": {"type": "finite_difference"},
    },
    "integral_equation": {
        "model": {"type": "black_scholes", "vol": 0.3},
        "contract": _PUT | {"exercise": "american"},
        "method": {"type": "integral_equation"},
    },
    "local_vol": {"model": _LOCAL_VOL, "method": _PATHS},
    "slv, d below 1": {"model": _SLV, "method": _PATHS},
    "slv, d above 1": {"model": _SLV | _MILD, "method": _PATHS},
    "slv on a grid": {"model": _SLV, "method": {"type": "finite_difference"}},
    "slv among several assets": {
        "model": {
            "type": "multi_asset",
            "assets": [_SLV, _LOCAL_VOL],
            "correlation": [[1, 0.5], [0.5, 1]],
        },
        "market": {"spot": [_SPOT, _SPOT]},
        "contract": _PUT | {"type": "rainbow", "on": "max"},
        "method": _SHORT | {"paths": 4096, "steps": 16},
        "tolerance": 0.2,
    },
    "spikes": {
        "model": _COMMODITY | _SPIKES | {"down_mean": 0.1},
        "method": _SHORT | {"paths": 4096, "scheme": "qe"},
        "tolerance": 0.5,
    },
}
_MARKET, _CHAIN_VOL = {"spot": _SPOT, "rate": 0.04}, 0.2
_CHAINS = {
    "a Black-Scholes chain": {"type": "black_scholes", "vol": _CHAIN_VOL},
    "a Fourier chain": {"type": "heston", "kappa": 1, "sigma": 1e-6, "rho": 0}
    | dict.fromkeys(("v0", "theta"), _CHAIN_VOL**2),
}
_PARTICLES = {"a leverage fit's particles": VarianceFactor(0.04, 2, 0.04, 0.1, -0.7)}
_ADJOINTS = {"adjoints": _LOCAL_VOL | {"anchor": _SPOT}}
_BASE = {"model": SPX_2026, "market": _MARKET, "contract": _PUT}
_ALL = slice(None)
_STEP_BIAS = 0.1  # the most that any scheme has on these steps


class Finding(NamedTuple):
    name: str
    passed: bool
    detail: str


class _Known(NamedTuple):
    """A value known in advance, and how far a device may be from it and from the CPU."""

    label: str
    value: float
    allowed: float
    from_cpu: float


def _compare(name: str, price: float, expected: float, allowed: float) -> Finding:
    detail = f"{price:.6f}, and {expected:.6f} +- {allowed:.1g} was expected"
    return Finding(name, abs(price - expected) <= allowed, detail)


def _price(request: dict[str, Any], device: Device) -> Estimate:
    return tasks.price(request).run(Threads(device, 1)).price


def warm_up() -> None:
    """Prices a European, an American and some paths on the CPU, which loads what they need."""
    american = {"contract": _PUT | {"exercise": "american"}, "tolerance": 0.1}
    for changes in ({}, american, {"method": _PATHS}):
        _price(_BASE | changes, open_device("cpu"))


def verify(device: Device, share: slice = _ALL) -> None:
    """Raises BackendError unless every kernel passes. It leaves them all compiled."""
    device.warm_up()
    findings = self_check(device, share=share)
    if failed := [f"{f.name}: {f.detail}" for f in findings if not f.passed]:
        raise BackendError(f"The self-check failed for {'; '.join(failed[:3])}.")


def _round_trip(model: dict[str, Any], device: Device) -> float:
    """The implied vol of a price from a chain of one put, or 0 if it has none."""
    row = {name: _PUT[name] for name in ("right", "strike", "expiry")} | {"market": _MARKET}
    executor = Threads(device, 1)
    price = tasks.chain(row | {"model": model}).run(executor).price
    return tasks.implied_vol(row | {"price": price}).run(executor).vol[0] or 0.0


def _particle_variance(factor: VarianceFactor, device: Device) -> float:
    """The mean variance that a leverage fit's particles see."""
    periods = Periods(*np.array([[0.5], [1], [0], [0.3]]))
    flat, draws = Slices((), (Slice((0.0,), (1.0,)),)), Draws(0, Purpose.PARTICLES)
    seen = occupation(Threads(device, 1), factor, flat, periods, draws, GROUPS * TEAM)
    return float(seen.variances.sum() / GROUPS)


def _knot_slope(model: dict[str, Any], method: dict[str, Any], device: Device) -> float:
    """A put's slope in the local vol at the money."""
    underlying, trade = {"model": model, "market": _MARKET}, {"contract": _PUT, "method": method}
    book = {"underlyings": {"X": underlying}, "trades": [trade], "buckets": ["knots"]}
    return tasks.risk(book).run(Threads(device, 1)).buckets["X"]["knots"][1].value


def _check_known(
    name: str, measure: Callable[[Device], float], known: _Known, device: Device
) -> Iterator[Finding]:
    try:
        value = measure(device)
    except Exception as error:  # a broken driver raises whatever it likes
        yield Finding(name, False, f"{type(error).__name__}: {error}")
        return
    yield _compare(f"{name}, against {known.label}", value, known.value, known.allowed)
    if device.name == "cuda":
        twin = measure(open_device("cpu"))
        yield _compare(f"{name}, against the CPU", value, twin, known.from_cpu)


def self_check(device: Device, seed: int = 0, share: slice = _ALL) -> Iterator[Finding]:
    """Runs the cases on a device, and yields each comparison. `share` picks some of the cases, for
    processes that divide them."""
    cpu, base = open_device("cpu"), _BASE | {"seed": seed}
    for name, model in list(_CHAINS.items())[share]:
        known = _Known("its vol", _CHAIN_VOL, allowed=1e-9, from_cpu=1e-11)
        yield from _check_known(name, partial(_round_trip, model), known, device)
    for name, factor in list(_PARTICLES.items())[share]:
        known = _Known("their mean variance", factor.theta, allowed=6e-4, from_cpu=1e-6)
        yield from _check_known(name, partial(_particle_variance, factor), known, device)
    for name, local in list(_ADJOINTS.items())[share]:
        known = _Known(
            "a grid", _knot_slope(local, {"type": "auto"}, cpu), allowed=1.5, from_cpu=0.02
        )
        yield from _check_known(
            name, partial(_knot_slope, local, _SHORT | {"steps": 4}), known, device
        )
    cases = {name: {"model": SPX_2026 | model, "method": m} for name, (model, m) in _CASES.items()}
    for name, changes in list((cases | _OTHERS).items())[share]:
        request = base | changes
        try:
            price = _price(request, device)
        except Exception as error:  # a broken driver raises whatever it likes
            yield Finding(name, False, f"{type(error).__name__}: {error}")
            continue
        exact = _price(request | {"method": {"type": "auto"}}, cpu).value
        # The cap keeps a broken kernel from passing by way of a wide error.
        allowed = min(price.error or 3 * price.stderr + _STEP_BIAS, 0.5)
        yield _compare(f"{name}, against the formula", price.value, exact, allowed)
        if device.name == "cuda":
            # The draws are the same, so only rounding, and the few branches that it turns, differ.
            twin = _price(request, cpu)
            rounding = (
                FLOAT32_ROUNDING * _SPOT if changes["method"]["type"] == "monte_carlo" else 1e-8
            )
            yield _compare(
                f"{name}, against the CPU", price.value, twin.value, twin.stderr / 5 + rounding
            )
