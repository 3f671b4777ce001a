"""Option prices under stochastic volatility, each with an error that holds.

The names exported here are the public interface. The modules behind them are not.
"""

import functools
from collections.abc import Mapping
from typing import Any

from volkern.api.engine import Book, Engine, Request
from volkern.api.simulate import Paths
from volkern_io.chains import Chain
from volkern_schema import (
    BackendError,
    BatchResponse,
    Calibration,
    ChainRequest,
    ChainResponse,
    ImpliedVolRequest,
    ImpliedVolResponse,
    PriceResponse,
    RequestError,
    RiskRequest,
    RiskResponse,
    ScenarioRequest,
    ScenarioResponse,
    SimulateRequest,
    VolkernError,
    __version__,
)

__all__ = [
    "BackendError",
    "Engine",
    "Paths",
    "RequestError",
    "VolkernError",
    "__version__",
    "calibrate",
    "implied_vol",
    "price",
    "price_batch",
    "price_chain",
    "risk",
    "scenarios",
    "simulate",
]

_default_engine = functools.cache(Engine)


def price(request: Request) -> PriceResponse:
    """Price one request: a `volkern_schema.PriceRequest` or a dict."""
    return _default_engine().price(request)


def price_batch(requests: Book, *, base: Mapping[str, Any] | None = None) -> BatchResponse:
    """Price many requests or a DataFrame, sharing work. `base` holds what they leave out."""
    return _default_engine().price_batch(requests, base=base)


def price_chain(request: ChainRequest | Mapping[str, Any]) -> ChainResponse:
    """Price vanillas that are given as columns, which may be NumPy arrays."""
    return _default_engine().price_chain(request)


def implied_vol(request: ImpliedVolRequest | Mapping[str, Any]) -> ImpliedVolResponse:
    """The Black-Scholes volatilities of prices that are given as columns."""
    return _default_engine().implied_vol(request)


def scenarios(request: ScenarioRequest | Mapping[str, Any]) -> ScenarioResponse:
    """Price one request on a ladder of spots and volatilities."""
    return _default_engine().scenarios(request)


# The package of this name is loaded above, so its import cannot take the name back.
def risk(request: RiskRequest | Mapping[str, Any]) -> RiskResponse:
    """The value of a book, with its Greeks, buckets and scenarios. `trades` may be a DataFrame."""
    return _default_engine().risk(request)


def simulate(request: SimulateRequest | Mapping[str, Any]) -> Paths:
    """Paths of spot and variance, as CuPy arrays on a GPU and NumPy arrays otherwise."""
    return _default_engine().simulate(request)


def calibrate(chain: Chain, **options: Any) -> Calibration:
    """Fit a model to a chain: a file's path or bytes, or a `CalibrateRequest` or a dict."""
    return _default_engine().calibrate(chain, **options)
