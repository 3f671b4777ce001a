"""What goes into a method and what comes out."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from volkern.contracts.contract import Contract
from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.market.market import Market
from volkern.models.dynamics import Dynamics
from volkern.regression.process import Further
from volkern.regression.real_world import Study
from volkern_schema import Boundary, Estimate, Notice, Outcome


class Leg(NamedTuple):
    """One unit of a contract in one state of the world."""

    dynamics: Dynamics
    market: Market
    contract: Contract
    elapsed: float = 0.0
    """How far its times are from those of the request."""


class Points(NamedTuple):
    """Where a boundary or a surface is reported."""

    times: tuple[float, ...]
    variances: tuple[float, ...]
    at: Further
    spots: tuple[float, ...]


@dataclass(frozen=True)
class Job:
    """A resolved request. Its outputs, the price and then the Greeks, are sums over its legs."""

    legs: tuple[Leg, ...]
    """The first is the request itself."""
    weights: Floats
    """[output, leg]"""
    checks: Floats
    """[output, leg]: sums that show by how much finite bumps miss the derivatives."""
    scales: Floats
    """[output]: the contract's scale, in the units of each output."""
    tolerance: float
    """For the price of one unit."""
    patient: bool
    """Whether the user set a tolerance, which raises the work limit."""
    options: Any
    seed: int
    boundary: Points | None = None
    surface: Points | None = None
    real_world: Study | None = None

    @property
    def base(self) -> Leg:
        return self.legs[0]


@dataclass(frozen=True)
class Result:
    """A job's outputs."""

    values: Floats
    stderrs: Floats
    biases: Floats | None
    details: dict[str, Any]
    boundary: Boundary | None = None
    notices: list[Notice] = field(default_factory=list)
    provisional: bool = False
    """Whether the plan must go on, whatever the errors."""
    bounds: tuple[Estimate, Estimate] | None = None
    surface: tuple[Floats, Floats] | None = None
    """Its values and their errors."""
    real_world: dict[str, Outcome] | None = None

    @property
    def errors(self) -> Floats:
        return 3 * self.stderrs + (0 if self.biases is None else self.biases)


class Plan(Protocol):
    """Work at one set of sizes, for jobs that share it."""

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        """All of one round is merged before the next is asked for."""

    def merge(self, result: Any) -> None: ...

    def results(self) -> list[Result]: ...

    def refined(self, allowed: dict[int, Floats]) -> "Plan | None":
        """A plan for only the jobs at these places, with the errors that each may have.
        None at the work limit."""


class Bumps(NamedTuple):
    """The sizes of a method's finite differences, relative to each input's own scale."""

    spot: float
    first: float
    second: float
    forward: bool = False
    """Whether `first` is so small that one extra leg gives a derivative, with nothing to check."""
    wide: bool = False
    """Whether they are so large that they must shrink where the price bends sharply."""


class Cost(NamedTuple):
    """An estimate, made before any work."""

    work: float
    """Counts of about a nanosecond of one core each."""
    memory: float
    """Bytes."""


class Method(NamedTuple):
    bumps: Callable[[float], Bumps]
    """For a relative tolerance on the Greeks."""
    check: Callable[[Job], None]
    """Refuses a job that it cannot honour."""
    sharing: Callable[[Job], Hashable]
    """Jobs with one key can be in one plan."""
    group_size: int
    plan: Callable[[Sequence[Job], Device], Plan]
    limits: dict[str, int]
    cost: Callable[[Job], Cost]
    unchecked: bool = False
    """Whether it cannot see its own bias, so that the bounds must measure it."""
    on_host: bool = False
    """Whether its work is too slight to send to a device, a thread or a worker."""
    interim: Callable[[Any], tuple[float, Result] | None] = lambda plan: None
    """In the middle of a round: the share of the work that is done, and the first price so far."""
