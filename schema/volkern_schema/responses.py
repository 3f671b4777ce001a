"""The responses."""

from typing import Any

from pydantic import Field

from volkern_schema.base import Output
from volkern_schema.problems import Problem


class Estimate(Output):
    """A number, and how far the truth can be from it."""

    value: float
    stderr: float = Field(description="Sampling noise.")
    bias: float | None = Field(description="The estimated size of every other error.")
    error: float | None = Field(
        description="3 stderr + bias: the true value lies within it. Null if bias was not measured."
    )


class Boundary(Output):
    """Where exercise is optimal. The tables are indexed [time][variance]."""

    times: list[float]
    variances: list[float]
    spots: list[list[float | None]] = Field(
        description="The edge nearest the strike. Null where exercise is never optimal."
    )
    errors: list[list[float | None]] = Field(description="The errors of `spots`.")
    regions: list[list[list[tuple[float, float | None]]]] = Field(
        description="The intervals of spot in which to exercise. Null is no upper end."
    )
    at: dict[str, Any] = Field({}, description="The further states that were held still.")


class Surface(Output):
    """An option's value at later times, in the money of those times: [time][variance][spot]."""

    times: list[float]
    variances: list[float]
    spots: list[float]
    values: list[list[list[float]]]
    errors: list[list[list[float]]]
    at: dict[str, Any] = Field({}, description="The further states that were held still.")


class Bounds(Output):
    """The true price lies between them, but for their own errors."""

    lower: Estimate
    upper: Estimate


class Sampled(Output):
    """A statistic of a fitted rule on simulated paths."""

    value: float
    stderr: float


class Outcome(Output):
    """What following one rule brings. Money is discounted to today, and for one unit."""

    chance: Sampled = Field(description="That the option is exercised or sold.")
    early_chance: Sampled = Field(description="That this happens before expiry.")
    mean_time: Sampled | None = Field(description="In years, over the paths on which it happens.")
    times: list[float]
    chance_by_time: list[Sampled]
    proceeds: Sampled = Field(description="Their mean.")
    deviation: Sampled = Field(description="Their standard deviation.")
    mean_return: Sampled | None = Field(description="Proceeds over the price, less 1.")
    return_quantiles: dict[str, Sampled]


class Notice(Output):
    """A warning. New codes may appear in any release."""

    code: str
    message: str


class PriceResponse(Output):
    """A price, with what was asked for beside it."""

    price: Estimate
    greeks: dict[str, Estimate] = {}
    boundary: Boundary | None = None
    surface: Surface | None = None
    bounds: Bounds | None = None
    real_world: dict[str, Outcome] | None = Field(None, description="For exercise, and selling.")
    request: dict[str, Any] = Field(description="The request, with its defaults filled in.")
    details: dict[str, Any] = Field(description="The method, its sizes and diagnostics.")
    warnings: list[Notice] = []
    backend: str
    version: str
    seconds: float


class BatchAnswer(PriceResponse):
    """An item of a batch that was priced."""

    id: str | int | None = None


class BatchFailure(Output):
    """An item of a batch that was refused."""

    id: str | int | None = None
    problem: Problem


class BatchResponse(Output):
    """One result for each request, in order."""

    results: list[BatchAnswer | BatchFailure]


class ScenarioResponse(Output):
    """A ladder. The tables are indexed [spot shift][volatility shift]."""

    spot_shifts: list[float]
    vol_shifts: list[float]
    prices: list[list[Estimate]]
    greeks: dict[str, list[list[Estimate]]] = {}
    warnings: list[Notice] = []
    backend: str
    version: str
    seconds: float


class SimulateResponse(Output):
    """Paths. The tables are indexed [path][time], and then by asset or factor."""

    times: list[float]
    spot: list[list[float]] | list[list[list[float]]]
    variance: list[list[float]] | list[list[list[float]]]
    weights: list[float] | None = Field(None, description="One a path, from a weighted scheme.")
    population: list[int] | None = Field(None, description="One a path, after resampling.")
    details: dict[str, Any]
    warnings: list[Notice] = []


class Support(Output):
    """The methods for one kind of contract, in the order in which `auto` tries them."""

    models: list[str]
    contract: str
    case: str
    methods: list[str]
    methods_with_cash_dividends: list[str]


class Capabilities(Output):
    """What a server can price."""

    version: str
    backend: str
    greeks: dict[str, list[str]] = Field(description="The models, and the Greeks of each.")
    schemes: list[str]
    support: list[Support]
    limits: dict[str, int]
