"""Solves many problems so that sums of their outputs meet their aims, for the least work.

Each output is a cell, and each sum a row of weights on the cells. A first round gives every cell
its least work. Then each sum that misses its aim shares that out among its cells, and those that
must shrink go on, or if their method cannot, are solved again.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.methods.valuation import Result
from volkern.paths.draws import SCRAMBLINGS
from volkern.solve import driver
from volkern.solve.problem import Piece, Problem

_MOST_ROUNDS = 12
_AIM = 0.9  # of the room, since a round that just misses costs a whole one more
_LEAST_SHRINKING = 0.8  # a round must gain this much on a cell, which may have to start again
_MOST_SHRINKING = 1 / 6  # past this, neither its order nor its work is foreseen
_PLANNING_WORK = 5e6  # of an output on paths
_MOST_AT_ONCE = 2000  # problems, whose plans are all held
_ORDERS = {Workload.PATHS: 0.5, Workload.GRID: 0.4}
"""The power of the work with which a cell's error falls. A formula's does not. On a grid, most
are Greeks, which are of little more than first order in a fineness whose cube is the work."""


class Part(NamedTuple):
    """Cells that one problem gives. The first is a price."""

    cells: int
    problem: Callable[[Sequence[int]], Problem]
    """The problem whose outputs are the price and then some of the other cells."""
    most_error: float
    """What the price's error can be at most, whatever the other cells' are."""


class Sums(NamedTuple):
    """A column with an entry for each sum."""

    values: Floats
    stderrs: Floats
    errors: Floats
    gross: Floats
    """The sum of the sizes of its terms."""
    floors: Floats
    """The sum of the errors that its terms would be allowed, were each of them zero."""


class Ledger:
    """The latest estimate of every cell."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._starts = np.cumsum([0, *(part.cells for part in parts)])
        columns = np.zeros((8, self._starts[-1]))
        self._values, self._stderrs, self._errors, self._bias_noises = columns[:4]
        self._floors, self._works, self._orders, self._is_grouped = columns[4:]
        self._groups: dict[int, Floats] = {}
        """How each group of paths is off, and then how it is in measuring the cell's bias."""
        self._resumed: dict[int, Problem] = {}
        """The problems that can go on from their work so far, by their first cells."""
        self.results: list[Result] = []
        """Each part's first result."""

    def solve(
        self,
        weights: sparse.csr_array,
        constants: Floats,
        aims: Callable[[Sums], Floats],
        executor: Executor,
    ) -> Sums:
        """The sums of [sum, cell] weights. `aims` gives the error that each may have."""
        wanted = np.full(len(self._values), math.inf)
        wanted[self._starts[:-1]] = [part.most_error for part in self._parts]
        due = np.ones(len(wanted), bool)
        for done in range(_MOST_ROUNDS):
            with watch.part(1 - 0.5**done, 1 - 0.5 ** (done + 1)):
                self._run(wanted, due, executor)
            sums = self._sums(weights, constants)
            wanted = self._shared_out(weights, sums.errors, aims(sums))
            if not (due := np.isfinite(wanted)).any():
                break
        return sums

    def overflowed(self) -> list[int]:
        """The places of the parts with a cell that is no number."""
        cells = np.flatnonzero(~np.isfinite(self._values + self._errors))
        return list(self._starts.searchsorted(cells, "right") - 1)

    def _run(self, wanted: Floats, due: NDArray[np.bool_], executor: Executor) -> None:
        spans = enumerate(itertools.pairwise(self._starts.tolist()))
        listed = [(place, start, end) for place, (start, end) in spans if due[start:end].any()]
        for first in range(0, len(listed), _MOST_AT_ONCE):
            batch, problems, cells = listed[first : first + _MOST_AT_ONCE], [], []
            for place, start, end in batch:
                resumed = self._resumed.get(start)
                others = 1 + np.flatnonzero(due[start + 1 : end] | bool(resumed))
                cells.append(start + np.append(0, others))
                problems.append(resumed or self._parts[place].problem(others.tolist()))
            aimed = [_aimed(p, wanted[own]) for p, own in zip(problems, cells, strict=True)]
            with watch.part(first / len(listed), (first + len(batch)) / len(listed)):
                results = driver.solve(aimed, executor)
            for problem, own, result in zip(problems, cells, results, strict=True):
                self._enter(problem, own, result, wanted[own])

    def _enter(
        self, problem: Problem, cells: NDArray[np.intp], result: Result, wanted: Floats
    ) -> None:
        errors = result.errors
        if len(self.results) < len(self._parts):
            self.results.append(result)
            if result.resume and not problem.reference:
                self._resumed[cells[0]] = replace(problem, resume=result.resume)
            self._errors[cells] = math.inf
            self._floors[cells] = problem.valuation.allowed(result.values * (cells == cells[0]))
            # Any one cell that is solved again starts afresh, and takes the price along.
            self._works[cells] = problem.cost().work
            self._orders[cells] = _ORDERS.get(problem.method.workload, 0.0)
        is_news = ~(errors >= self._errors[cells]) | bool(problem.resume)
        self._orders[cells[errors > wanted]] = 0  # it has reached its work limit
        for output in np.flatnonzero(is_news).tolist():
            cell, error = cells[output], errors[output]
            if self._orders[cell] and 0 < error < self._errors[cell] < math.inf:
                self._works[cell] *= (self._errors[cell] / error) ** (1 / self._orders[cell])
            self._values[cell], self._stderrs[cell] = result.values[output], result.stderrs[output]
            self._errors[cell] = error
            if result.noise:
                of_bias = result.noise.of_bias[output]
                self._groups[cell] = np.append(result.noise.groups[output], of_bias)
                self._is_grouped[cell], self._bias_noises[cell] = 1, np.linalg.norm(of_bias)
                self._works[cell] = result.noise.works[output] + _PLANNING_WORK

    def _sums(self, weights: sparse.csr_array, constants: Floats) -> Sums:
        """Cells that share draws are off together, so their groups of paths are added before
        their spread is taken. So are those that measure their biases. The measured biases
        themselves, and every other part of an error, add up at their full sizes."""
        sizes, grouped = abs(weights), self._stderrs * self._is_grouped
        groups = np.array(list(self._groups.values())).reshape(-1, 2 * SCRAMBLINGS)
        misses = (weights[:, list(self._groups)] @ groups).reshape(-1, 2, SCRAMBLINGS)
        shared, of_bias = np.linalg.norm(misses, axis=2).T
        rest = self._errors - np.hypot(3 * grouped, self._bias_noises)
        return Sums(
            weights @ self._values + constants,
            shared + sizes @ (self._stderrs - grouped),
            np.hypot(3 * shared, of_bias) + sizes @ np.maximum(rest, 0),
            sizes @ abs(self._values),
            sizes @ self._floors,
        )

    def _shared_out(self, weights: sparse.csr_array, errors: Floats, aims: Floats) -> Floats:
        """The error that each cell should shrink to, or infinity where it may stay."""
        factors = np.ones(len(self._values))
        for row in np.flatnonzero(errors > aims).tolist():
            span = slice(*weights.indptr[row : row + 2])
            cells = weights.indices[span]
            parts = abs(weights.data[span]) * self._errors[cells]
            parts *= errors[row] / parts.sum()
            own = shrinking(parts, self._works[cells], self._orders[cells], aims[row])
            factors[cells] = np.minimum(factors[cells], own)
        return np.where(
            factors < 1, factors.clip(_MOST_SHRINKING, _LEAST_SHRINKING) * self._errors, math.inf
        )


def shrinking(parts: Floats, works: Floats, orders: Floats, aim: float) -> Floats:
    """The factors on the parts of an error that bring it within an aim for the least work.

    A part falls as its work to the power of minus its order. At the best sizes, a little more work
    takes as much error off any part that has shrunk. Where parts that cannot fall leave no room,
    the others are only made small beside them."""
    can_fall, factors = (orders > 0) & (parts > 0), np.ones(len(parts))
    lasting = parts[~can_fall].sum()
    room = max(_AIM * (aim - lasting), lasting / 8) if aim > lasting else lasting / 2
    parts, works, orders = parts[can_fall], works[can_fall], orders[can_fall]
    if parts.sum() <= room:
        return factors
    if len(parts) == 1:  # as for each of a thousand buckets of one trade
        factors[can_fall] = room / parts
        return factors
    log_costs, powers = np.log(works / (orders * parts)), orders / (1 + orders)
    low, high = -log_costs.max() - 100, -log_costs.min()
    for _ in range(30):
        middle = (low + high) / 2
        is_within = parts @ np.exp(powers * np.minimum(log_costs + middle, 0)) <= room
        low, high = (middle, high) if is_within else (low, middle)
    factors[can_fall] = np.exp(powers * np.minimum(log_costs + low, 0))
    return factors


def _aimed(problem: Problem, aims: Floats) -> Problem:
    """A problem with an aim for each output in place of its tolerances."""
    tolerance = float(aims[0]) if math.isfinite(aims[0]) else problem.valuation.tolerance
    valuation = replace(problem.valuation, aims=aims, tolerance=tolerance)
    apart = []
    for place, (method, own, outputs) in enumerate(problem.apart):
        wanted = np.append(math.inf if place else aims[0], aims[list(outputs)])
        own = replace(own, aims=wanted, tolerance=own.tolerance if place else tolerance)
        apart.append(Piece(method, own, outputs))
    reference = problem.reference and _aimed(
        problem.reference, aims[: len(problem.reference.valuation.weights)]
    )
    return replace(problem, valuation=valuation, apart=tuple(apart), reference=reference)
