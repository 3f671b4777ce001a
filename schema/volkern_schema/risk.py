"""The risk of a book of trades."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from volkern_schema.base import LIST, MAX_ASSETS, TEXT, Input, Money, Output, by_shape
from volkern_schema.calibration import FIT_FORMAT, MAX_ROWS, Calibration, anchored
from volkern_schema.contracts import Contract
from volkern_schema.market import Market, Rate
from volkern_schema.methods import Auto, Method
from volkern_schema.models import Model
from volkern_schema.readable import Readable
from volkern_schema.responses import Estimate, Notice

MAX_TRADES, MAX_UNDERLYINGS, MAX_SCENARIOS = 100_000, 1000, 10_000

Name = Annotated[str, Field(min_length=1, max_length=200)]
Vol = Annotated[float, Field(ge=0, le=100)]


class FittedQuote(Input):
    """One of a saved fit's `residuals`. What is not listed here is not needed."""

    model_config = ConfigDict(extra="ignore")

    expiry: float = Field(gt=0, le=100)
    strike: Money
    forward: Money
    market_vol: float = Field(gt=0, le=10)
    bid_vol: Vol | None = None
    ask_vol: Vol | None = None


class Underlying(Input):
    """One asset's model and market, or a whole saved fit."""

    model: Model
    market: Market
    format: int = Field(FIT_FORMAT, ge=1, le=FIT_FORMAT, description="A saved fit's.")
    residuals: list[FittedQuote] = Field(
        [], max_length=MAX_ROWS, description="A saved fit's quotes, which `vol` buckets need."
    )
    details: dict[str, Any] = Field({}, description="A saved fit's, which say how it was made.")
    warnings: list[Notice] = Field([], description="A saved fit's. Some carry over to its buckets.")

    @model_validator(mode="before")
    @classmethod
    def _from_fit(cls, given: Any) -> Any:
        """Drops what a saved fit only reports."""
        if not (isinstance(given, dict) and "format" in given):
            return given
        reports = Calibration.model_fields.keys() - cls.model_fields.keys()
        kept = {name: value for name, value in given.items() if name not in reports}
        return kept | ({"market": anchored(kept["market"])} if "market" in kept else {})


class Correlation(Input):
    """The correlation of two underlyings' spots."""

    between: list[Name] = Field(min_length=2, max_length=2)
    value: float = Field(ge=-1, le=1)


class Stock(Input):
    """The underlying itself. It is worth its spot, and earns its dividends and its yield."""

    type: Literal["stock"] = "stock"
    quantity: float = Field(
        1.0, ge=-1e12, le=1e12, description="The number of units held, negative if short."
    )


class Trade(Input):
    """A contract in a book. Its `quantity` is the position."""

    id: Name | int | None = Field(None, description="Default: its place in the list, from 0.")
    on: (
        Annotated[
            Annotated[Name, TEXT]
            | Annotated[list[Name], Field(min_length=1, max_length=MAX_ASSETS), LIST],
            by_shape("an underlying's name, or a list of them"),
        ]
        | None
    ) = Field(None, description="Its underlyings. It may be left out if the book has only one.")
    contract: Annotated[Contract | Stock, Field(discriminator="type")]
    method: Method = Field(default_factory=Auto)


class RiskScenario(Input):
    """A move of the markets, and time that passes after it."""

    name: Name | None = None
    spot: dict[Name, Annotated[float, Field(gt=-1, le=10)]] = Field(
        {}, description="Relative moves of the spots, by underlying: -0.1 is a fall of 10%."
    )
    vol: dict[Name, Annotated[float, Field(ge=-5, le=5)]] = Field(
        {}, description="The move that defines vega, by underlying: 0.01 is one point."
    )
    rate: Rate = Field(0.0, description="What is added to every rate: 0.0001 is a basis point.")
    days: float = Field(0.0, ge=0, le=36_500, description="The calendar days that pass.")


class RiskRequest(Input):
    """A book, and the risks to report."""

    underlyings: dict[Name, Underlying] = Field(min_length=1, max_length=MAX_UNDERLYINGS)
    correlation: list[Correlation] = Field([], max_length=100_000)
    trades: list[Trade] = Field(min_length=1, max_length=MAX_TRADES)
    greeks: list[Annotated[str, Field(max_length=100)]] = Field([], max_length=100)
    buckets: list[Literal["rate", "dividend", "yield", "vol", "knots"]] = Field([], max_length=5)
    scenarios: list[RiskScenario] = Field([], max_length=MAX_SCENARIOS)
    explain: dict[Name, Underlying] | None = Field(
        None, description="The underlyings at a later time, to which the profit is explained."
    )
    tolerance: float | None = Field(
        None,
        gt=0,
        description="The wanted error of the total price, in money. Left out, the sum of what "
        "the positions would have by default.",
    )
    greek_tolerance: float = Field(
        0.01,
        gt=0,
        description="The wanted error of each total Greek, relative to the sum of the sizes of "
        "the positions' own.",
    )
    seed: int = Field(0, ge=0, lt=2**64)


class TimeBucket(Output):
    """The book's slope in one point of a curve, or in one dividend."""

    time: float = Field(description="In years.")
    value: float
    error: float | None


class KnotBucket(Output):
    """The book's slope in one value of a local volatility or a leverage function."""

    time: float = Field(description="That of its slice, in years.")
    log_moneyness: float
    value: float
    error: float | None


class VolBucket(Output):
    """The book's slope in the implied vols of the quotes of one expiry near one strike."""

    expiry: float = Field(description="In years.")
    strike: float
    deviations: int = Field(description="About how far the strike lies from the forward.")
    value: float
    error: float | None


class TradeRisk(Output):
    """One trade's price and Greeks, for its whole quantity."""

    id: str | int
    on: list[str]
    price: Estimate
    greeks: dict[str, dict[str, Estimate]] = Field({}, description="By underlying, then by name.")
    method: str


class ScenarioChange(Output):
    """What a scenario adds to the book's value, with the cash that is paid on the way."""

    name: str
    change: Estimate


class Tail(Output):
    """The losses in the worst scenarios, all taken to be as likely. Errors are those of pricing."""

    confidence: float
    value_at_risk: Estimate
    expected_shortfall: Estimate


class Explanation(Output):
    """A change of value, split by cause. The other five add up to `change`."""

    change: Estimate = Field(description="With the cash that was paid on the way.")
    time: Estimate
    spot: Estimate
    vol: Estimate
    rates: Estimate = Field(description="Rates, yields and dividends.")
    unexplained: Estimate = Field(description="What those add to one another's effects.")


class RiskResponse(Readable):
    """A book's value and its risks."""

    price: Estimate
    prices: dict[str, Estimate] = Field(description="By each trade's first underlying.")
    greeks: dict[str, dict[str, Estimate]] = Field({}, description="By underlying, then by name.")
    buckets: dict[str, dict[str, list[VolBucket | KnotBucket | TimeBucket]]] = Field(
        {}, description="By underlying, then by kind."
    )
    trades: list[TradeRisk]
    scenarios: list[ScenarioChange] = []
    tail: list[Tail] = []
    explain: Explanation | None = None
    warnings: list[Notice] = []
    backend: str
    version: str
    seconds: float

    def to_frame(self, table: str = "trades") -> Any:
        """A pandas DataFrame of the trades, totals, buckets, scenarios, tail or explain."""
        from volkern_io.frames import risk_frame

        return risk_frame(self, table)
