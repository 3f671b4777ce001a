"""The requests."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from volkern_schema.base import (
    FLAG,
    LIST,
    MAX_TIMES,
    OBJECT,
    TEXT,
    WHOLE,
    ByRule,
    Input,
    Money,
    Schedule,
    Time,
    by_shape,
)
from volkern_schema.contracts import Contract
from volkern_schema.market import Fixing, Market, Rate
from volkern_schema.methods import Auto, Method
from volkern_schema.models import Model
from volkern_schema.schemes import Resampling, Scheme

MAX_BATCH = 100_000
MAX_POINTS = 200


def _only_all(text: object) -> object:
    if text != "all":
        raise ValueError('should be a list of names such as ["delta", "vega"], or "all"')
    return text


Greeks = Annotated[
    Annotated[Literal["all"], BeforeValidator(_only_all), TEXT]
    | Annotated[list[Annotated[str, Field(max_length=100)]], Field(max_length=100), LIST],
    by_shape('a list of names, or "all"'),
]


class At(Input):
    """The further states that a boundary or a surface holds still. Left out, they are today's."""

    spots: list[Money] | None = Field(None, description="The spots of the assets after the first.")
    variances: list[Annotated[float, Field(ge=0, le=25)]] | None = Field(
        None, description="The variances of the factors or assets after the first."
    )
    average: Money | None = Field(None, description="An Asian's average so far.")
    spike: float | None = Field(
        None, ge=-5, le=5, description="A commodity's spike Y, in log spot."
    )


class BoundaryPoints(Input):
    """Where to report the exercise boundary. What is left out is chosen to suit the request."""

    times: (
        Annotated[
            Annotated[list[Time], Field(min_length=1, max_length=MAX_POINTS), LIST] | ByRule,
            by_shape('a list of times or {"start", "end", "every"}'),
        ]
        | None
    ) = None
    variances: list[Annotated[float, Field(ge=0, le=25)]] | None = Field(
        None, min_length=1, max_length=100
    )
    at: At | None = None


class SurfacePoints(BoundaryPoints):
    """Where to report the value. What is left out is chosen to suit the request."""

    spots: list[Money] | None = Field(None, min_length=1, max_length=MAX_POINTS)


class RealWorld(Input):
    """A study that follows an exercise rule on real-world paths."""

    drift: Rate | None = Field(
        None, description="The true total return a year: 0.08 is 8%. Default: the rate."
    )
    rule_drift: Rate | None = Field(
        None,
        description="The total return a year that the rule assumes. Left out, it is the "
        "risk-neutral rule.",
    )
    selling: bool = Field(
        False, description="Whether to also study selling the option at its value."
    )
    paths: Annotated[int, Field(ge=1000, le=2_000_000), WHOLE] = 100_000


class PriceRequest(Input):
    """One contract to price."""

    model: Model
    market: Market
    contract: Contract
    method: Method = Field(default_factory=Auto)
    tolerance: float | None = Field(
        None,
        gt=0,
        description="The wanted `price.error`, in money. Left out, 1e-4 of the contract's scale "
        "within a modest work limit.",
    )
    greeks: Greeks = []
    greek_tolerance: float = Field(
        0.01,
        gt=0,
        description="The wanted error of each Greek, relative to its size (0.01 is 1%), with a "
        "floor near zero.",
    )
    boundary: Annotated[
        Annotated[bool, FLAG] | Annotated[BoundaryPoints, OBJECT],
        by_shape('true, false or {"times", "variances"}'),
    ] = False
    surface: Annotated[
        Annotated[bool, FLAG] | Annotated[SurfacePoints, OBJECT],
        by_shape('true, false or {"times", "variances", "spots"}'),
    ] = Field(
        False,
        description="Whether, or where, to report an early-exercise option's value over time, "
        "variance and spot.",
    )
    bounds: bool = Field(
        False, description="Whether to report a lower and an upper bound, for early exercise."
    )
    real_world: RealWorld | None = None
    cash_flows: bool = Field(False, description="Whether to report a script's expected cash flows.")
    dry_run: list[Fixing] | None = Field(
        None,
        max_length=MAX_TIMES,
        description="A path of future spots, on which to show what each date of a script does.",
    )
    seed: int = Field(0, ge=0, lt=2**64)


REPORTS = ("boundary", "surface", "bounds", "real_world", "cash_flows", "dry_run")
"""What a price request can ask for besides Greeks. Its response has fields of the same names."""


def reports_asked(request: PriceRequest) -> list[str]:
    return [name for name in REPORTS if getattr(request, name) not in (None, False)]


class BatchItem(PriceRequest):
    """A request in a batch."""

    id: str | int | None = Field(None, description="A label that comes back with the result.")


class BatchRequest(Input):
    """Requests that are priced together. A faulty one spoils no other."""

    requests: list[Any] = Field(
        max_length=MAX_BATCH,
        json_schema_extra={"items": {"$ref": "#/components/schemas/BatchItem"}},
    )


class ScenarioRequest(Input):
    """One request, priced on a ladder of spots and volatilities."""

    request: PriceRequest
    spot_shifts: list[Annotated[float, Field(gt=-1, le=10)]] = Field(
        [0.0],
        min_length=1,
        max_length=101,
        description="Relative shifts of the spot: -0.1 is a fall of 10%.",
    )
    vol_shifts: list[Annotated[float, Field(ge=-5, le=5)]] = Field(
        [0.0],
        min_length=1,
        max_length=41,
        description="Shifts that are added to sqrt(v0) and sqrt(theta), or to `vol`: 0.01 is one "
        "point.",
    )


class SimulateRequest(Input):
    """A request for simulated paths of spot and variance."""

    model: Model
    market: Market
    times: Schedule = Field(
        description="The times at which to report the paths. They may start with today."
    )
    expiry: Time | None = Field(None, description="The last time, where `times` is a number.")
    paths: Annotated[int, Field(ge=1, le=2_000_000_000), WHOLE]
    scheme: Scheme = "auto"
    steps: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = Field(
        None,
        description="The number of time steps in total. Left out, enough to make the step bias of "
        "`ou` slight.",
    )
    sampler: Literal["philox", "sobol", "faure", "panel"] = "philox"
    resampling: Resampling = "none"
    drift: Rate | None = Field(
        None, description="The real-world total return a year, in place of the rate."
    )
    seed: int = Field(0, ge=0, lt=2**64)
