"""What every request and response class builds on, and the types that several of them share."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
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


def _read_period(text: str) -> str:
    if not re.fullmatch(r"[1-9][0-9]{0,3}[BDWMY]", text):
        raise ValueError('should be like "1B" (business days), "10D", "1W", "3M" or "1Y"')
    return text


class ScheduleRule(Input):
    """The dates start + k `every`, for k = 1, 2, ..., up to and including `end`. Each is then
    rolled to an open day, and those that meet count once."""

    start: Date = Field(description="The date to count from, which is not itself one of them.")
    end: Date
    every: Annotated[str, AfterValidator(_read_period)] = Field(
        description='A period such as "1B" (open days), "10D", "1W", "3M" or "1Y".'
    )
    calendar: (
        Annotated[
            Annotated[str, Field(max_length=20), TEXT]
            | Annotated[list[Date], Field(max_length=MAX_TIMES), LIST],
            by_shape('a market such as "NYSE", or a list of holidays'),
        ]
        | None
    ) = Field(
        None,
        description='A market such as "NYSE", or a list of holidays. Left out, only weekends are '
        "closed.",
    )
    roll: Literal["following", "modified_following", "preceding", "none"] = "following"
    zone: Annotated[str, Field(max_length=40)] | None = Field(
        None,
        description='A time zone such as "America/New_York", on whose clocks every date has the '
        "time of day of start. Left out, the dates keep start's offset from UTC.",
    )


ByRule = Annotated[ScheduleRule, OBJECT]
SCHEDULES = 'a list of times, a whole number of equal periods or {"start", "end", "every"}'
Schedule = Annotated[Count | Times | ByRule, by_shape(SCHEDULES)]
