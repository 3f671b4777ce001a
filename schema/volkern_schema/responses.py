"""The responses."""

from typing import Any

from pydantic import Field

from volkern_schema.base import Output
from volkern_schema.problems import Problem
from volkern_schema.readable import Readable, figure


class Estimate(Output):
    """A number, and how far the truth can be from it."""

    value: float
    stderr: float = Field(description="The standard error that sampling leaves.")
    bias: float | None = Field(
        description="The estimated size of every error other than sampling noise."
    )
    error: float | None = Field(
        description="The distance within which the true value lies: 3 stderr + bias. Null if bias "
        "was not measured."
    )

    def __str__(self) -> str:
        return figure(self.value, self.error)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Boundary(Output):
    """Where exercise is optimal. The tables are indexed [time][variance]."""

    times: list[float]
    variances: list[float]
    spots: list[list[float | None]] = Field(
        description="The spot at the exercise region's edge nearest the strike. Null where "
        "exercise is never optimal."
    )
    errors: list[list[float | None]] = Field(description="The errors of `spots`.")
    regions: list[list[list[tuple[float, float | None]]]] = Field(
        description="The intervals of spot in which to exercise. Null is no upper end."
    )
    at: dict[str, Any] = Field({}, description="The further states that were held still.")

    def plot(self) -> Any:
        """The edge over time, for each variance, as a matplotlib figure."""
        from volkern_io.plots import boundary_figure

        return boundary_figure(self)


class Surface(Output):
    """An option's value at later times, in the money of those times: [time][variance][spot]."""

    times: list[float]
    variances: list[float]
    spots: list[float]
    values: list[list[list[float]]]
    errors: list[list[list[float]]]
    at: dict[str, Any] = Field({}, description="The further states that were held still.")


class Bounds(Output):
    """A lower and an upper bound. The true price lies between them, but for their own errors."""

    lower: Estimate
    upper: Estimate


class Sampled(Output):
    """A statistic of a fitted rule on simulated paths."""

    value: float
    stderr: float


class Outcome(Output):
    """What following one rule brings. Money is discounted to today, and for one unit."""

    chance: Sampled = Field(description="The probability that the option is exercised or sold.")
    early_chance: Sampled = Field(
        description="The probability that it is exercised or sold before expiry."
    )
    mean_time: Sampled | None = Field(
        description="The mean time of exercise or sale, in years, over the paths that have one."
    )
    times: list[float]
    chance_by_time: list[Sampled]
    proceeds: Sampled = Field(description="The mean of the proceeds.")
    deviation: Sampled = Field(description="The standard deviation of the proceeds.")
    mean_return: Sampled | None = Field(
        description="The mean of the proceeds over the price, less 1."
    )
    return_quantiles: dict[str, Sampled]


class Notice(Output):
    """A warning. New codes may appear in any release."""

    code: str
    message: str


class CashFlow(Output):
    """What a script is expected to pay at one time."""

    time: float = Field(description="When it is paid, in years.")
    expected: float = Field(description="The mean payment, not discounted.")
    error: float | None
    stop_chance: float = Field(description="The chance that it stops on a date that is paid then.")
    stop_chance_error: float | None


class Step(Output):
    """What one event of a script does on one date of a dry run."""

    time: float = Field(description="In years, and negative in the past.")
    date: str | None
    event: int
    pays: float
    paid: float = Field(description="When that is paid, in years.")
    offers: list[float] = Field(description="The amounts of the open choices. None is taken.")
    stops: bool
    state: dict[str, float | list[float]] = Field(description="Afterwards, unless it has stopped.")


class PriceResponse(Readable):
    """A price, with what was asked for beside it."""

    price: Estimate
    greeks: dict[str, Estimate] = {}
    boundary: Boundary | None = None
    surface: Surface | None = None
    bounds: Bounds | None = None
    real_world: dict[str, Outcome] | None = Field(
        None, description='The real-world outcomes, under "exercise" and, if asked for, "selling".'
    )
    cash_flows: list[CashFlow] | None = None
    dry_run: list[Step] | None = None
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


class BatchResponse(Readable):
    """The answer to a batch: one result for each request, in order."""

    results: list[BatchAnswer | BatchFailure]

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by id, with a column for each number and for its error."""
        from volkern_io.frames import batch_frame

        return batch_frame(self)


class ScenarioResponse(Readable):
    """Prices and Greeks on a ladder. The tables are indexed [spot shift][volatility shift]."""

    spot_shifts: list[float]
    vol_shifts: list[float]
    prices: list[list[Estimate]]
    greeks: dict[str, list[list[Estimate]]] = {}
    warnings: list[Notice] = []
    backend: str
    version: str
    seconds: float


class SimulateResponse(Output):
    """Simulated paths. The tables are indexed [path][time], and then by asset or factor."""

    times: list[float]
    spot: list[list[float]] | list[list[list[float]]]
    variance: list[list[float]] | list[list[list[float]]]
    weights: list[float] | None = Field(
        None, description="The weight of each path, under a weighted scheme."
    )
    population: list[int] | None = Field(
        None, description="The population of each path, after resampling."
    )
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
