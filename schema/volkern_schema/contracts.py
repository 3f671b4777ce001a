"""Contracts. Strikes and levels are in the units of the spot."""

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
    Money,
    Schedule,
    Strike,
    Time,
    Times,
    by_shape,
)
from volkern_schema.scripts import MAX_EVENTS, MAX_NAMES, Constant, Name, ScriptEvent

Right = Literal["call", "put", "straddle"]
Side = Literal["call", "put"]
Exercise = Annotated[
    Annotated[Literal["european", "american"], TEXT] | Count | Times | ByRule,
    by_shape(f'"european", "american", {SCHEDULES}'),
]
Monitoring = Annotated[
    Annotated[Literal["continuous"], TEXT] | Count | Times | ByRule,
    by_shape(f'"continuous", {SCHEDULES}'),
]
Return = Annotated[float, Field(ge=-1000, le=1000)]


class _Terms(Input):
    expiry: Time = Field(description="The expiry, in years from now or as a date.")
    quantity: float = Field(
        1.0,
        ge=-1e12,
        le=1e12,
        description="The number of units held, negative for a short position.",
    )
    payment: Time | None = Field(None, description="When the payoff is paid, if after expiry.")
    exercise: Exercise = Field(
        "european", description="When it can be exercised. A schedule makes it Bermudan."
    )


class Vanilla(_Terms):
    """A call, a put, or both at one strike."""

    type: Literal["vanilla"] = "vanilla"
    right: Right
    strike: Strike


class Asian(_Terms):
    """An option on the average of the fixings. Past and future ones weigh the same."""

    type: Literal["asian"] = "asian"
    right: Right
    strike: Strike
    fixings: Schedule
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    past_fixings: list[Money] = Field(
        [], max_length=MAX_TIMES, description="The spots that have already been fixed."
    )


class Digital(_Terms):
    """An option that pays `cash` if the spot ends above (call) or below (put) the strike."""

    type: Literal["digital"] = "digital"
    right: Side
    strike: Money
    cash: Money = 1.0


class _Knocked(_Terms):
    right: Right
    strike: Strike
    monitoring: Monitoring
    rebate: Strike = Field(
        0.0, description="The money paid if it is knocked out, or never knocked in."
    )
    rebate_paid: Literal["at_expiry", "at_hit"] = Field(
        "at_expiry", description="When the rebate is paid. Only a knock-out's can be at the hit."
    )
    already_hit: bool = Field(False, description="Whether it was hit before today.")


class Barrier(_Knocked):
    """A vanilla that dies or comes alive when the spot touches `level`."""

    type: Literal["barrier"] = "barrier"
    kind: Literal["down_out", "down_in", "up_out", "up_in"]
    level: Money


class DoubleBarrier(_Knocked):
    """A vanilla that dies or comes alive when the spot touches either of two levels."""

    type: Literal["double_barrier"] = "double_barrier"
    kind: Literal["out", "in"]
    lower: Money
    upper: Money


class ForwardStart(_Terms):
    """A vanilla whose strike is set at `reset`, to `moneyness` times the spot then."""

    type: Literal["forward_start"] = "forward_start"
    right: Right
    reset: Time
    moneyness: float = Field(1.0, gt=0, le=1000)


class Lookback(_Terms):
    """An option on the best spot seen, or with no strike, one struck at the best spot seen."""

    type: Literal["lookback"] = "lookback"
    right: Side
    strike: Money | None = None
    monitoring: Monitoring
    past_extreme: Money | None = Field(
        None,
        description="The maximum so far for a fixed call or a floating put, else the minimum.",
    )


class Accrued(Input):
    """The part of a variance swap that lies in the past."""

    variance: float = Field(
        ge=0,
        le=100,
        description="The variance realised so far, annualised: 0.04 is a volatility of 20%.",
    )
    years: float = Field(ge=0, le=100)


class VarianceSwap(_Terms):
    """A swap that pays the sum of squared log returns over the years that they cover, less the
    strike."""

    type: Literal["variance_swap"] = "variance_swap"
    strike: float = Field(
        ge=0, le=25, description="The strike, as a variance: 0.04 is a volatility of 20%."
    )
    fixings: Schedule
    accrued: Accrued | None = None
    last_fixing: Money | None = Field(
        None, description="The spot from which the next return counts. Left out, it is today's."
    )


class Rainbow(_Terms):
    """An option on the best, the worst or a weighted sum of several assets."""

    type: Literal["rainbow"] = "rainbow"
    right: Right
    strike: float = Field(ge=-1e12, le=1e12, description="Only a basket's may be negative.")
    on: Literal["max", "min", "basket"]
    weights: list[Return] | None = Field(
        None,
        max_length=MAX_ASSETS,
        description="What each spot is multiplied by. A basket needs them.",
    )


class Cliquet(_Terms):
    """A contract that pays `notional` times a sum of period returns. Each return has a floor and a
    cap, and so has the sum."""

    type: Literal["cliquet"] = "cliquet"
    resets: Schedule = Field(description="The ends of the periods.")
    notional: Money = 1.0
    local_floor: Return | None = Field(
        None, description="The floor on each period's return: -0.05 is -5%."
    )
    local_cap: Return | None = None
    global_floor: Return | None = Field(
        None, description="The floor on the sum of the returns: -0.05 is -5%."
    )
    global_cap: Return | None = None
    accrued_return: Return = Field(0.0, description="The sum of the limited returns so far.")
    last_fixing: Money | None = Field(
        None, description="The spot at which the current period started. Left out, it starts today."
    )


class Autocallable(_Terms):
    """A note with conditional coupons, early redemption and a short knock-in put."""

    type: Literal["autocallable"] = "autocallable"
    observations: Schedule = Field(description="The coupon and call dates. The last is expiry.")
    notional: Money = 1.0
    autocall_level: Annotated[
        Annotated[Money, NUMBER] | Annotated[list[Money], Field(max_length=MAX_TIMES), LIST],
        by_shape("a level, or a list with one for each observation"),
    ] = Field(description="The spot at or above which the note pays notional and coupon, and ends.")
    coupon: float = Field(
        ge=0,
        le=10,
        description="The coupon for each observation, as a share of notional: 0.02 is 2%.",
    )
    coupon_level: Strike = Field(description="The spot at or above which the coupon is paid.")
    memory: bool = Field(
        False, description="Whether a paid coupon also pays those missed before it."
    )
    missed_coupons: int = Field(
        0, ge=0, le=MAX_TIMES, description="The number of coupons owed so far, under `memory`."
    )
    strike: Money = Field(
        description="The put's strike: once knocked in, the note redeems notional * min(1, S / "
        "strike)."
    )
    knock_in_level: Money
    knock_in_monitoring: Monitoring = Field(
        description="When the knock-in level is watched. 1 looks at expiry alone."
    )
    already_hit: bool = False


class Script(_Terms):
    """A payoff of your own, as statements that run on dates."""

    type: Literal["script"] = "script"
    terms: dict[Name, Constant] = Field({}, max_length=MAX_NAMES, description="Constants.")
    state: dict[Name, Constant] = Field(
        {},
        max_length=MAX_NAMES,
        description="Variables that last from date to date, with their first values.",
    )
    events: list[ScriptEvent] = Field(min_length=1, max_length=MAX_EVENTS)
    scale: Money | None = Field(
        None,
        description="The size of what it pays, for the default tolerance. Default: an estimate.",
    )


Contract = Annotated[
    Vanilla
    | Asian
    | Digital
    | Barrier
    | DoubleBarrier
    | ForwardStart
    | Lookback
    | VarianceSwap
    | Rainbow
    | Cliquet
    | Autocallable
    | Script,
    Field(discriminator="type"),
]
