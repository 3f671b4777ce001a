"""What every request and response class builds on, and the types that several of them share."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
)

MAX_TIMES = 10_000
MAX_ASSETS = 10


class Input(BaseModel):
    """The base of every request: immutable, with no unknown fields, no NaN, and no text or booleans
    taken for numbers."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class Output(BaseModel):
    """The base of every response. It ignores unknown fields, so that an old client reads a new
    server."""

    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False, defer_build=True)


def _read_date(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        if value[4:5] != "-":  # Python would also read "20270115", which may be meant as a number
            raise ValueError(value)
        return date.fromisoformat(value) if len(value) == 10 else datetime.fromisoformat(value)
    except ValueError:
        raise ValueError(
            'should be an ISO date such as "2027-01-15" or "2027-01-15T16:00:00Z"; '
            "a time in years is a number without quotes"
        ) from None


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value  # as in 1e6


def _shape(value: Any) -> str:
    if isinstance(value, bool):
        return "<flag>"
    if isinstance(value, int | float):
        return "<number>"
    if isinstance(value, str | date):
        return "<text>"
    return "<list>" if isinstance(value, list) else "<object>"


def by_shape(expected: str) -> Discriminator:
    """Picks a union's member by its JSON shape, so that a fault is reported once."""
    return Discriminator(
        _shape, custom_error_type="shape", custom_error_message=f"should be {expected}"
    )


FLAG, NUMBER, TEXT = Tag("<flag>"), Tag("<number>"), Tag("<text>")
LIST, OBJECT = Tag("<list>"), Tag("<object>")

BY_NAME = by_shape('a name, or {"type": name, ...}')
WHOLE = BeforeValidator(_whole)
Money = Annotated[float, Field(ge=1e-12, le=1e12)]
Strike = Annotated[float, Field(ge=0, le=1e12)]
Date = Annotated[
    datetime | date,
    BeforeValidator(_read_date),
    WithJsonSchema({"type": "string", "description": "An ISO date or date-time."}),
]
Time = Annotated[
    Annotated[float, NUMBER] | Annotated[Date, TEXT], by_shape("a number of years or an ISO date")
]
Count = Annotated[int, Field(ge=1, le=MAX_TIMES), NUMBER]
Times = Annotated[list[Time], Field(max_length=MAX_TIMES), LIST]
Schedule = Annotated[Count | Times, by_shape("a list of times or a whole number of equal periods")]
