"""What a pricing method offers to the driver."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from volkern.devices.device import Device, Workload
from volkern.executors import Chunk
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Result, Scenario, Valuation
from volkern.parameters import Key

PROMPT_WORK = 5_000_000_000
PATIENT_WORK = 30_000_000_000
"""The limits on the work of refining one valuation, without a tolerance and with one."""
GREEK_SHARE = 0.5
"""The share of that limit which each Greek gets, where it is a strand of its own."""


def work_limit(valuation: Valuation) -> float:
    return PATIENT_WORK if valuation.explicit_tolerance else PROMPT_WORK


class Plan(Protocol):
    """Work at one set of sizes, for valuations that share it."""

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        """The chunks of each round in turn. All of one round is merged before the next is asked
        for."""

    def merge(self, result: Any) -> None: ...

    def results(self) -> list[Result]: ...

    def sizes(self) -> Mapping[str, Size]:
        """The sizes that can still grow, by the names that its results' terms give them."""

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        """The work that `grown` would add, in the units of `Cost`. It is asked for many times, so
        it must be quick. It is infinite where the memory would not do."""

    def grown(self, kept: Sequence[int], growth: Growth) -> "Plan":
        """A plan at larger sizes, for only the valuations at these places."""


class Strand(Protocol):
    """One output of one valuation, whose sizes and budget are its own. What else is asked for then
    has no bearing on its error."""

    discarded: float
    """The work that it has done and no longer uses."""

    @property
    def provisional(self) -> bool:
        """Whether it must go on, whatever its error."""

    def terms(self) -> Sequence[Term]: ...

    def sizes(self) -> Mapping[str, Size]: ...

    def work(self, growth: Growth) -> float:
        """All the work that it would rest on after some growth, with what is done already."""

    def grow(self, growth: Growth) -> None: ...


@runtime_checkable
class StrandedPlan(Protocol):
    """A plan whose outputs grow apart. It adds to the work that they have done, and has these in
    place of `sizes`, `work` and `grown`."""

    def keep(self, kept: Sequence[int]) -> list[Sequence[Strand]]:
        """Drops all but the valuations at these places, and gives the strands of each."""


class FixedPlan:
    """The part of a plan that says it has no sizes, as for a formula."""

    def sizes(self) -> Mapping[str, Size]:
        return {}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return 0.0

    def grown(self, kept: Sequence[int], growth: Growth) -> Plan:
        raise NotImplementedError("no size can grow")


class Bumps(NamedTuple):
    """The sizes of a method's finite differences, relative to each input's own scale."""

    spot: float
    first: float
    second: float
    forward: bool = False
    """Whether `first` is so small that one more price gives a derivative, with no check."""
    wide: bool = False
    """Whether the bumps are so large that they must shrink where the price bends sharply."""
    most_dividend: float = math.inf
    """The longest bump of a dividend, as a share of it."""
    most_rate: float = math.inf
    """The largest bump of the rate itself."""


class Cost(NamedTuple):
    """An estimate of what a computation takes, made before any of it is done."""

    work: float
    """The work, in units of about a nanosecond of one core."""
    memory: float
    """The memory, in bytes."""


class Method(NamedTuple):
    bumps: Callable[[float], Bumps]
    """Gives the bump sizes for a relative tolerance on the Greeks."""
    check: Callable[[Valuation], None]
    """Refuses a valuation that the method cannot honour."""
    sharing: Callable[[Valuation], Hashable]
    """Gives a valuation's key. Valuations with one key can be in one plan."""
    group_size: int
    plan: Callable[[Sequence[Valuation], Device], Any]
    limits: dict[str, int]
    cost: Callable[[Valuation], Cost]
    workload: Workload
    budget: Callable[[Valuation], float] = work_limit
    """The work that refining a valuation may take, or under a `StrandedPlan`, its price."""
    parallel_work: Callable[[Valuation], float] | None = None
    """The part of the work that a GPU can spread out, where that is not all of it."""
    bumps_apart: Callable[[Scenario, float, Mapping[Key, int]], Bumps] | None = None
    """Gives the bumps for one Greek, from its order in each parameter, in a method that solves each
    output apart from the others. Then none takes work from another."""
    unchecked: bool = False
    """Whether the method cannot see its own bias, so that the bounds must measure it."""
    interim: Callable[[Any], tuple[float, Result] | None] = lambda plan: None
    """Gives, in the middle of a plan's round, the share of the work that is done and the first
    price so far."""
