"""Fitting a model to an option chain."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from volkern_schema.base import Date, Input, Money, Output, Time
from volkern_schema.contracts import Side
from volkern_schema.market import Curve, Dividend, Rate
from volkern_schema.models import Model
from volkern_schema.readable import Readable
from volkern_schema.responses import Notice

MAX_FILE_BYTES, MAX_ROWS = 40 * 2**20, 200_000
FIT_FORMAT = 1

Price = Annotated[float, Field(ge=0, le=1e12)]
Name = Annotated[str, Field(max_length=200)]
Label = Annotated[Name, BeforeValidator(lambda x: str(x) if type(x) is int else x)]
"""A name that may be all digits, and so come from a form as a number."""
Meaning = Literal[
    "strike",
    "expiry",
    "days",
    "years",
    "right",
    "symbol",
    "underlying",
    "bid",
    "ask",
    "price",
    "vol",
    "call_bid",
    "call_ask",
    "call_price",
    "call_vol",
    "put_bid",
    "put_ask",
    "put_price",
    "put_vol",
    "spot",
    "forward",
    "date",
    "rate",
    "dividend_yield",
]


class Quote(Input):
    """One option's quote. Give a bid and an ask, or a price, or an implied volatility."""

    expiry: Time
    strike: Money
    right: Side | None = Field(None, description="Call or put. Required with prices.")
    bid: Price | None = None
    ask: Price | None = None
    price: Price | None = None
    implied_vol: float | None = Field(
        None, gt=0, le=10, description="Black's implied volatility a year: 0.2 is 20%."
    )
    forward: Money | None = None


class ChainFile(Input):
    """A vendor's chain file: CSV or the like, xlsx or JSON. Give one of `text` and `base64`."""

    text: str | None = Field(None, max_length=MAX_FILE_BYTES)
    base64: str | None = Field(None, max_length=MAX_FILE_BYTES * 4 // 3 + 4)


class CalibrateRequest(Input):
    """A chain, and how to fit it. What is left out is read from the chain or inferred."""

    file: ChainFile | None = None
    quotes: list[Quote] | None = Field(None, max_length=MAX_ROWS)
    model: Literal["heston", "bates", "svcj", "double_heston", "local_vol", "slv"] = "heston"
    spot: Money | None = None
    date: Date | None = Field(None, description="The valuation date.")
    expiry: Time | None = Field(
        None, description="The expiry of a file that names none, or the one to keep."
    )
    right: Side | None = Field(
        None, description="The right of a file that names none, or the one to keep."
    )
    strike_scale: float | None = Field(
        None, ge=1e-9, le=1e9, description="A factor on the file's strikes, such as 0.001."
    )
    sheet: Label | None = Field(
        None, description="A workbook's sheet or a JSON file's list, by name or by place from 1."
    )
    underlying: Label | None = Field(
        None, description="The symbol of the underlying to keep, in a file of several."
    )
    rate: Curve | None = None
    dividend_yield: Rate | None = Field(
        None,
        description="The continuously compounded yield for expiries with no other forward: 0.02 "
        "is 2%.",
    )
    dividends: list[Dividend] = Field(
        [], max_length=1000, description="Discrete dividends, which the fit's market then has."
    )
    exercise: Literal["european", "american"] | None = None
    price_unit: Literal["money", "underlying"] | None = None
    vol_unit: Literal["decimal", "percent"] | None = None
    calendar: Literal["weekdays", "always"] | None = Field(
        None, description="The days on which the market trades."
    )
    date_order: Literal["dmy", "mdy"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    columns: dict[Meaning, Name] = Field(
        {},
        description="The header of each column to use, by its meaning.",
    )
    min_days: float = Field(
        7, ge=0, le=36_500, description="Quotes with fewer days than this to expiry are dropped."
    )
    max_deviations: float = Field(
        3,
        gt=0,
        le=6,
        description="Strikes further from the forward than this many at-the-money standard "
        "deviations of log spot are dropped.",
    )
    weights: Literal["equal", "spread"] = Field(
        "equal", description="For a model with parameters. local_vol always weighs by the spread."
    )
    bounds: dict[Name, Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        {},
        max_length=20,
        description='The lower and upper bound of each named parameter, such as "kappa" or '
        '"factors[1].rho".',
    )
    fixed: dict[Name, float] = Field({}, max_length=20)
    start: Model | None = Field(
        None, description="A model to start the search from, such as yesterday's fit."
    )
    starts: int | None = Field(
        None,
        ge=1,
        le=32,
        description="The number of starting points. Default: 6, or 1 with `start`.",
    )
    feller: bool = Field(False, description="Whether to keep 2 kappa theta at least sigma^2.")
    mixing: float | None = Field(
        None,
        ge=0,
        le=2,
        description="For slv: a factor on the fitted sigma. 0 is a local volatility. Default: 1.",
    )


class Residual(Output):
    """One quote that was fitted. Volatilities are decimals."""

    line: int = Field(description="The quote's line in the file, or its index in `quotes`.")
    expiry: float = Field(description="The time to expiry, in years.")
    strike: float
    right: str
    forward: float
    market_vol: float
    model_vol: float
    residual: float = Field(description="The model's vol less the market's.")
    bid_vol: float | None
    ask_vol: float | None


class QuoteCounts(Output):
    """How many quotes were fitted. Every call and put that was read is used, or dropped for one
    reason."""

    used: int
    dropped: dict[str, int]


class Parameter(Output):
    """A fitted parameter of the model."""

    value: float
    stderr: float | None = Field(
        description="The standard error, from the residuals. Null if the parameter was fixed, or "
        "if it is not known."
    )


class Repricing(Output):
    """How far fresh paths under `slv` miss the implied vols of the local volatility that it was
    fitted to, at every quoted expiry and from 5 to 95 delta. Volatilities are decimals."""

    rmse_vol: float
    largest_miss: float
    stderr: float = Field(description="The root mean square of those paths' own noise.")
    paths: int


def anchored(market: Any) -> Any:
    """A fit's market, with the spot and the day of its forwards. Release 0.1.0 left both unsaid."""
    if not (isinstance(market, dict) and market.get("forwards")) or "forwards_spot" in market:
        return market
    seen = {"forwards_spot": market.get("spot"), "fitted_on": market.get("valuation_date")}
    return {name: value for name, value in seen.items() if value} | market


class Calibration(Readable):
    """A model fitted to a chain. Its `model` and `market` drop into a price request."""

    format: int = FIT_FORMAT
    model: dict[str, Any]
    market: Annotated[dict[str, Any], AfterValidator(anchored)]
    rmse_vol: float
    rmse_near_money: float | None = Field(
        None, description="The same over quotes within half an at-the-money deviation, if any."
    )
    inside_spread: float | None = Field(description="The share of model vols within bid and ask.")
    repricing: Repricing | None = None
    parameters: dict[str, Parameter]
    quotes: QuoteCounts
    residuals: list[Residual]
    inferred: list[Notice] = Field(description="What the request did not give, and was worked out.")
    warnings: list[Notice] = []
    details: dict[str, Any]
    version: str
    seconds: float

    def plot(self) -> Any:
        """The smiles against the quotes, as a matplotlib figure."""
        from volkern_io.plots import smile_figure

        return smile_figure(self)

    def to_frame(self) -> Any:
        """The residuals, as a pandas DataFrame."""
        from volkern_io.frames import residual_frame

        return residual_frame(self)
