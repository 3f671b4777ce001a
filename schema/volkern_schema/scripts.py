"""The parts of a payoff script. docs/scripts.md has the language."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import (
    LIST,
    MAX_ASSETS,
    MAX_TIMES,
    NUMBER,
    SCHEDULES,
    TEXT,
    ByRule,
    Count,
    Input,
    Times,
    by_shape,
)

MAX_EVENTS, MAX_NAMES, MAX_TEXT = 50, 100, 20_000

Name = Annotated[str, Field(max_length=60)]
Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Constant = Annotated[
    Annotated[Number, NUMBER] | Annotated[list[Number], Field(max_length=MAX_ASSETS), LIST],
    by_shape("a number, or a list with one for each asset"),
]
Text = Annotated[str, Field(max_length=MAX_TEXT)]


class ScriptEvent(Input):
    """Statements, and the dates on which they run."""

    at: Annotated[
        Annotated[Literal["expiry"], TEXT] | Count | Times | ByRule,
        by_shape(f'"expiry", {SCHEDULES}'),
    ]
    do: Annotated[
        Annotated[Text, TEXT] | Annotated[list[Text], Field(max_length=500), LIST],
        by_shape("one text, or a list of lines"),
    ] = Field(description="The statements.")
    each: dict[Name, Annotated[list[Number], Field(max_length=MAX_TIMES)]] = Field(
        {}, max_length=MAX_NAMES, description="Constants with one number for each of its dates."
    )
    paid: (
        Annotated[Times | ByRule, by_shape('a list of times or {"start", "end", "every"}')] | None
    ) = Field(
        None,
        description="When its payments are made: one time for each date. Default: on the date.",
    )
