"""A valuation with the method that is to compute it, and any second one that checks it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import Cost, Method
from volkern.methods.valuation import Result, Resume, Valuation

_BOUNDARY_POINT_WORK, _SURFACE_POINT_WORK = 2e4, 1.5e3  # to read it, bound its error and report it


def _reporting(valuation: Valuation) -> float:
    """The work of the points at which a boundary and a surface are reported."""
    work = 0.0
    if points := valuation.boundary:
        work += _BOUNDARY_POINT_WORK * len(points.times) * len(points.variances)
    if points := valuation.surface:
        work += _SURFACE_POINT_WORK * len(points.times) * len(points.variances) * len(points.spots)
    return work


class Piece(NamedTuple):
    """A valuation that gives some of a problem's outputs."""

    method: Method
    valuation: Valuation
    outputs: tuple[int, ...]
    """Which of the problem's outputs its Greeks are. The first piece also gives the price."""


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
    apart: tuple[Piece, ...] = ()
    """The pieces that are solved in its place, where its Greeks need separate solves."""
    resume: Resume | None = None
    """Gives the plan of an earlier result for the same valuation, to go on from."""

    @property
    def pieces(self) -> "list[Problem]":
        """The problems that plans solve for it, but for its reference."""
        pieces = (replace(self, method=m, valuation=v, apart=()) for m, v, _ in self.apart)
        return list(pieces) or [self]

    def joined(self, results: Sequence[Result]) -> Result:
        """One result from those of its pieces."""
        if not self.apart:
            return results[0]
        places = np.argsort([0, *(output for piece in self.apart for output in piece.outputs)])

        def column(name: str) -> Floats:
            first, *others = (getattr(result, name) for result in results)
            return np.concatenate([first, *(other[1:] for other in others)])[places]

        biases = None if results[0].biases is None else column("biases")
        values, stderrs = column("values"), column("stderrs")
        return replace(
            results[0], values=values, stderrs=stderrs, biases=biases, noise=None, resume=None
        )

    def cost(self) -> Cost:
        costs = [piece.method.cost(piece.valuation) for piece in self.pieces]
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
    points = (p for valuation in valuations for p in valuation.reports)
    cells = sum(len(p.times) * len(p.variances) * max(len(p.spots), 4) for p in points)
    held = 100 * cells + sum(2e3 * len(valuation.scenarios) for valuation in valuations)
    working = max((cost.memory for cost in costs), default=0)
    return Cost(times * sum(cost.work for cost in costs), times * held + working)
