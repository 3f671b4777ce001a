"""Requests and answers that are columns, with a row for each option: chains and implied vols."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag

from volkern_schema.base import Input, Money, Output, Strike, Time
from volkern_schema.contracts import Right, Side
from volkern_schema.market import Market
from volkern_schema.models import Model
from volkern_schema.parsing import plain
from volkern_schema.readable import Readable
from volkern_schema.requests import Greeks
from volkern_schema.responses import Notice

MAX_COLUMN_ROWS = 1_000_000

_ROWS = Field(min_length=1, max_length=MAX_COLUMN_ROWS, fail_fast=True)
_ONE, _LIST, _NUMBERS = Tag("<one>"), Tag("<list>"), Tag("<numbers>")
_UNWRAPPED = BeforeValidator(lambda given: given if isinstance(given, list) else plain(given))
_BY_LENGTH = Discriminator(lambda given: _LIST.tag if isinstance(given, list) else _ONE.tag)


def _times_shape(given: Any) -> str:
    """Tells plain numbers apart, since they are many times quicker to check than dates."""
    if not isinstance(given, list):
        return _ONE.tag
    return _NUMBERS.tag if set(map(type, given)) <= {float, int} else _LIST.tag


_Cell = TypeVar("_Cell")
_Column = Annotated[
    Annotated[_Cell, _ONE] | Annotated[list[_Cell], _ROWS, _LIST], _BY_LENGTH, _UNWRAPPED
]
"""A list with a value for each row, or one value for all."""
_Times = Annotated[
    Annotated[Time, _ONE]
    | Annotated[list[float], _ROWS, _NUMBERS]
    | Annotated[list[Time], _ROWS, _LIST],
    Discriminator(_times_shape),
    _UNWRAPPED,
]
_Style = Literal["european", "american"]
_Vol = Annotated[float, Field(ge=0, le=5)]
_Price = Annotated[float, Field(ge=-1e30, le=1e30)]


class ChainRequest(Input):
    """Vanillas on one model and market. Each column is a list, or one value for all rows."""

    model: Model
    market: Market
    right: _Column[Right]
    strike: _Column[Strike]
    expiry: _Times
    exercise: _Column[_Style] = "european"
    vol: _Column[_Vol] | None = Field(
        None, description="Under `black_scholes`, a column that replaces `model.vol`."
    )
    tolerance: float | None = Field(
        None,
        gt=0,
        description="The wanted `error` of each row, in money. Left out, 1e-4 of the spot.",
    )
    greeks: Greeks = []
    greek_tolerance: float = Field(
        0.01, gt=0, description="The wanted error of each Greek, relative to its size."
    )
    seed: int = Field(0, ge=0, lt=2**64)


class ImpliedVolRequest(Input):
    """Prices of vanillas on one market. Each column is a list, or one value for all rows."""

    market: Market
    right: _Column[Side]
    strike: _Column[Money]
    expiry: _Times
    exercise: _Column[_Style] = "european"
    price: _Column[_Price]
    tolerance: float = Field(
        1e-4, gt=0, description="The wanted `error` of each vol: 1e-4 is a hundredth of a point."
    )


class Column(Output):
    """A number for each row, and the distance within which its true value lies."""

    value: list[float]
    error: list[float | None] = Field(description="Null where a Greek does not exist.")


class ColumnResponse(Readable):
    """What the answers that are columns share."""

    warnings: list[Notice] = []
    backend: str
    version: str
    seconds: float

    def columns(self) -> dict[str, list[Any]]:
        """The answer as a table. A column of errors follows each column of numbers."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """A pandas DataFrame of `columns`."""
        from volkern_io.frames import column_frame

        return column_frame(self.columns())


class ChainResponse(ColumnResponse):
    """The prices of a chain, in the order of its rows."""

    price: list[float]
    error: list[float] = Field(description="The distance within which each true price lies.")
    greeks: dict[str, Column] = {}
    method: list[str] = Field(description="The method that priced each row.")

    def columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {"price": self.price, "price_error": self.error}
        for name, greek in self.greeks.items():
            columns |= {name: greek.value, f"{name}_error": greek.error}
        return columns | {"method": self.method}


class ImpliedVolResponse(ColumnResponse):
    """Black-Scholes volatilities, in the order of the rows."""

    vol: list[float | None] = Field(description="Volatility a year, or null where there is none.")
    error: list[float | None] = Field(description="The distance within which each true vol lies.")
    reason: list[str | None] = Field(description="Why a row has no vol. Null where it has one.")

    def columns(self) -> dict[str, list[Any]]:
        return {"vol": self.vol, "vol_error": self.error, "reason": self.reason}
