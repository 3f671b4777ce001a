"""Long work, which a server stores and finishes whether or not anyone waits."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from volkern_schema.base import Input, Output
from volkern_schema.calibration import Calibration
from volkern_schema.columns import ChainResponse, ImpliedVolResponse
from volkern_schema.problems import Problem
from volkern_schema.responses import (
    BatchResponse,
    Estimate,
    PriceResponse,
    ScenarioResponse,
    SimulateResponse,
)
from volkern_schema.risk import RiskResponse

Kind = Literal[
    "price", "batch", "chain", "implied_vol", "scenarios", "risk", "calibrate", "simulate"
]
ANSWERS: dict[str, type[BaseModel]] = {
    "price": PriceResponse,
    "batch": BatchResponse,
    "chain": ChainResponse,
    "implied_vol": ImpliedVolResponse,
    "scenarios": ScenarioResponse,
    "risk": RiskResponse,
    "calibrate": Calibration,
    "simulate": SimulateResponse,
}


class JobRequest(Input):
    """Any request, to be run as a job."""

    kind: Kind
    request: dict[str, Any] = Field(description="What the route of that kind takes, as JSON.")


class Job(Output):
    """The state of a job."""

    id: str
    kind: str
    status: str = Field(description="One of queued, running, done, failed and cancelled.")
    progress: float = Field(
        description="The share of the work that is done, from 0 to 1. It is a guess, unless the "
        "sizes were given."
    )
    estimate: Estimate | None = Field(
        None, description="The price so far, while a price job is running."
    )
    result: dict[str, Any] | None = Field(None, description="The answer, once the job is done.")
    problem: Problem | None = Field(None, description="What went wrong, if the job failed.")
    expires: float | None = Field(None, description="When an ended job is deleted, in Unix time.")

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")
