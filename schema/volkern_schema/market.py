"""Spot, curves and dividends."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from volkern_schema.base import (
    LIST,
    MAX_ASSETS,
    MAX_TIMES,
    NUMBER,
    Date,
    Input,
    Money,
    Time,
    by_shape,
)

DayCount = Literal["ACT/365F", "ACT/360", "ACT/ACT", "30/360", "30E/360"]
Rate = Annotated[float, Field(ge=-2, le=2)]


class ZeroRate(Input):
    """A point of a curve. Log discount is linear between points and beyond the last."""

    time: Time
    zero_rate: Rate = Field(description="The zero rate, continuously compounded: 0.05 is 5%.")


class Forward(Input):
    """The forward price for one delivery time."""

    time: Time
    forward: Money


class Dividend(Input):
    """A dividend. The spot drops at `time`, by `cash` (to no less than 0) or by a `fraction` of
    itself."""

    time: Time
    cash: float | None = Field(None, ge=0, le=1e12)
    fraction: float | None = Field(None, ge=0, le=0.99)
    asset: int | None = Field(
        None,
        ge=0,
        lt=MAX_ASSETS,
        description="The index of the asset that pays, from 0, where there are several.",
    )


Curve = Annotated[
    Annotated[Rate, NUMBER] | Annotated[list[ZeroRate], Field(min_length=1, max_length=1000), LIST],
    by_shape('a rate such as 0.05, or a list of {"time", "zero_rate"}'),
]


def _yield_shape(value: Any) -> str:
    if isinstance(value, list):
        return "<list>" if not value or isinstance(value[0], dict | ZeroRate) else "<assets>"
    return "<number>"


Yields = Annotated[
    Annotated[Rate, NUMBER]
    | Annotated[list[ZeroRate], Field(min_length=1, max_length=1000), LIST]
    | Annotated[list[Curve], Field(max_length=MAX_ASSETS), Tag("<assets>")],
    Discriminator(_yield_shape),
]
Spots = Annotated[
    Annotated[Money, NUMBER] | Annotated[list[Money], Field(max_length=MAX_ASSETS), LIST],
    by_shape("a valid number, or a list with one for each asset"),
]


class Fixing(Input):
    """A past spot."""

    time: Time = Field(description="A past date, or a negative number of years.")
    spot: Spots


class AssetForwards(Input):
    """The fields of a market that each of several assets has for itself, as its fit gives them."""

    forwards: list[Forward] | None = Field(None, min_length=1, max_length=1000)
    forwards_spot: Money | None = None
    fitted_on: Date | None = Field(
        None,
        description="The day from which this asset's forwards, yield curve and slices count. "
        "Default: the market's.",
    )


class Market(Input):
    """Today's spot, rates and dividends."""

    spot: Spots
    rate: Curve = Field(
        0.0,
        description="The risk-free rate, continuously compounded: a number (0.05 is 5%) or a "
        "curve.",
    )
    dividend_yield: Yields = Field(
        0.0,
        description="The dividend yield, continuously compounded: a number (0.02 is 2%), a curve, "
        "or a list with one for each asset.",
    )
    forwards: list[Forward] | None = Field(
        None, min_length=1, max_length=1000, description="A forward curve, in place of the yield."
    )
    forwards_spot: Money | None = Field(
        None,
        description="The spot at which the forwards were seen. They then follow `spot`, with the "
        "yield that they had.",
    )
    assets: list[AssetForwards] = Field(
        [], max_length=MAX_ASSETS, description="Each asset's forwards, where there are several."
    )
    dividends: list[Dividend] = Field([], max_length=1000)
    fixings: list[Fixing] = Field(
        [], max_length=MAX_TIMES, description="Past spots, which a contract's past dates read."
    )
    valuation_date: Date | None = Field(
        None, description="Today's date, which is needed where any time is a date."
    )
    fitted_on: Date | None = Field(
        None,
        description="The day on which the forwards and curves were seen, from which their times in "
        "years count. Default: the valuation date.",
    )
    day_count: DayCount = Field(
        "ACT/365F", description="The convention that turns dates into years."
    )
