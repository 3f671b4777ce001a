"""A valuation with the method that is to compute it, and any second one that checks it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import Cost, Method, Plan
from volkern.methods.valuation import Result, Valuation
from volkern.regression.slices import Boundary

_BOUNDARY_POINT_WORK, _SURFACE_POINT_WORK = 2e4, 1.5e3  # to read it, bound its error and report it


def _reporting(valuation: Valuation) -> float:
    """The work of the points at which a boundary and a surface are reported."""
    work = 0.0
    if points := valuation.boundary:
        work += _BOUNDARY_POINT_WORK * len(points.times) * len(points.variances)
    if points := valuation.surface:
        work += _SURFACE_POINT_WORK * len(points.times) * len(points.variances) * len(points.spots)
    return work


@dataclass(frozen=True)
class Problem:
    method: Method
    valuation: Valuation
    quantity: float
    """The number of units held. It scales the price that progress reports show."""
    reference: "Problem | None" = None
    """A second problem, which gives what the method itself cannot: bounds, or the measure of its
    bias."""
    share: float = 1.0
    """The part of the tolerances that this problem may use. It is less than 1 where a reference
    takes the rest."""
    apart: tuple[Valuation, ...] = ()
    """Valuations that are solved in its place: the price, and then each Greek after a price that
    has no tolerance."""
    resume: Callable[[], Plan] | None = None
    """That of an earlier result for the same valuation, whose work it then adds to."""

    @property
    def pieces(self) -> "list[Problem]":
        """The problems that plans solve for it, but for its reference."""
        return [replace(self, valuation=valuation, apart=()) for valuation in self.apart] or [self]

    def cost(self) -> Cost:
        costs = [self.method.cost(valuation) for valuation in self.apart or [self.valuation]]
        work, memory = sum(cost.work for cost in costs), max(cost.memory for cost in costs)
        more = self.reference.cost() if self.reference else Cost(0, 0)
        return Cost(work + _reporting(self.valuation) + more.work, max(memory, more.memory))

    def parallel_work(self) -> float:
        """The work by which `auto` chooses the problem's device."""
        weigh = self.method.parallel_work
        return weigh(self.valuation) if weigh else self.method.cost(self.valuation).work


def total_cost(problems: Sequence[Problem], times: float = 1) -> Cost:
    """The cost of several problems, each so many times over. Work adds up, as if none were shared.
    Of memory, only what the answers take adds up."""
    costs, valuations = [p.cost() for p in problems], [p.valuation for p in problems]
    points = (p for v in valuations for p in (v.boundary, v.surface) if p)
    cells = sum(len(p.times) * len(p.variances) * max(len(p.spots), 4) for p in points)
    held = 100 * cells + sum(2e3 * len(valuation.scenarios) for valuation in valuations)
    working = max((cost.memory for cost in costs), default=0)
    return Cost(times * sum(cost.work for cost in costs), times * held + working)


def joined(price: Result, *greeks: Result) -> Result:
    """One result from those of a problem's pieces."""
    if not greeks:
        return price

    def column(name: str) -> Floats:
        return np.append(getattr(price, name), [getattr(greek, name)[1] for greek in greeks])

    biases = None if price.biases is None else column("biases")
    return replace(price, values=column("values"), stderrs=column("stderrs"), biases=biases)


def with_reference(problem: Problem, result: Result, reference: Result) -> Result:
    """A result, completed by that of its reference. The gap between the two, plus the reference's
    error, bounds every bias of an unchecked method."""
    biases, details = result.biases, result.details
    if problem.share < 1:
        biases = abs(result.values - reference.values) + reference.errors
        shown = {"value": float(reference.values[0]), "error": float(reference.errors[0])}
        details = details | {"reference": shown}
    boundary = result.boundary or reference.boundary
    if result.boundary and reference.boundary:
        boundary = _checked(result.boundary, reference.boundary)
    return replace(
        result,
        biases=biases,
        details=details,
        boundary=boundary,
        notices=result.notices + ([] if problem.valuation.boundary else reference.notices),
        bounds=reference.bounds,
        surface=result.surface or reference.surface,
        real_world=reference.real_world,
        cash_flows=reference.cash_flows,
    )


def _checked(boundary: Boundary, reference: Boundary) -> Boundary:
    """A boundary whose errors are its gap to the reference, plus the reference's errors. Where only
    one of them finds an edge, the reference stands."""
    errors = reference.errors + abs(boundary.spots - reference.spots)
    both = np.isfinite(errors) & (reference.errors > 0)
    regions = [
        [(boundary if agreed else reference).regions[i][j] for j, agreed in enumerate(row)]
        for i, row in enumerate(both.tolist())
    ]
    return Boundary(
        np.where(both, boundary.spots, reference.spots),
        np.where(both, errors, reference.errors),
        regions,
    )
