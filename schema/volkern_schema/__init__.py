"""Requests, responses and errors, shared by the engine, the server and the client.

The names exported here are the public interface. The modules behind them are not.
"""

from volkern_schema.contracts import (
    Accrued,
    Asian,
    Autocallable,
    Barrier,
    Cliquet,
    Digital,
    ForwardStart,
    Lookback,
    Vanilla,
    VarianceSwap,
)
from volkern_schema.market import Dividend, Forward, Market, ZeroRate
from volkern_schema.methods import Auto, ConditionalPde, Fourier, MonteCarlo
from volkern_schema.models import Bates, BlackScholes, Heston, Svcj
from volkern_schema.problems import BackendError, FieldError, Problem, RequestError, VolkernError
from volkern_schema.requests import (
    BatchItem,
    BoundaryPoints,
    PriceRequest,
    ScenarioRequest,
    SimulateRequest,
)
from volkern_schema.responses import (
    BatchAnswer,
    BatchFailure,
    BatchResponse,
    Boundary,
    Capabilities,
    Estimate,
    Notice,
    PriceResponse,
    ScenarioResponse,
    SimulateResponse,
)

__version__ = "0.1.0"

__all__ = [
    "Accrued",
    "Asian",
    "Auto",
    "Autocallable",
    "BackendError",
    "Barrier",
    "BatchAnswer",
    "BatchFailure",
    "BatchItem",
    "BatchResponse",
    "Bates",
    "BlackScholes",
    "Boundary",
    "BoundaryPoints",
    "Capabilities",
    "Cliquet",
    "ConditionalPde",
    "Digital",
    "Dividend",
    "Estimate",
    "FieldError",
    "Forward",
    "ForwardStart",
    "Fourier",
    "Heston",
    "Lookback",
    "Market",
    "MonteCarlo",
    "Notice",
    "PriceRequest",
    "PriceResponse",
    "Problem",
    "RequestError",
    "ScenarioRequest",
    "ScenarioResponse",
    "SimulateRequest",
    "SimulateResponse",
    "Svcj",
    "Vanilla",
    "VarianceSwap",
    "VolkernError",
    "ZeroRate",
]
