"""The plan of the integral equation: one launch reads every scenario, boundary and surface."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.messages import Notice
from volkern.methods.integral_equation import americans
from volkern.methods.integral_equation.americans import FIRST_NODES, Americans, Priced
from volkern.methods.terms import Growth, Size, Term, total
from volkern.methods.valuation import Points, Result, Valuation
from volkern.regression.slices import Boundary
from volkern.transforms import american

_NOT_FOUND = Notice(
    "boundary_not_found",
    "Part of the boundary was not found, and is null though it exists. Use another method.",
)


def _at_points(base: Americans, points: Points) -> Americans:
    """The option at each point of a report, in the order of [time, variance, spot]."""
    grids = np.meshgrid(points.times, points.variances, points.spots or base.spot, indexing="ij")
    times, variances, spots = map(np.ravel, grids)
    left = np.maximum(base.expiry - times, 0)
    return base.at(np.zeros(times.size, int))._replace(spot=spots, vol=variances**0.5, expiry=left)


def _parts(valuation: Valuation) -> list[Americans]:
    """The options to read: the scenarios, and then the points of each report."""
    scenarios = Americans.of(valuation.scenarios)
    return [scenarios, *(_at_points(scenarios.at([0]), points) for points in valuation.reports)]


def _joined(parts: Sequence[Americans]) -> Americans:
    return Americans(*np.concatenate(parts, axis=1))


def americans_of(valuation: Valuation) -> Americans:
    """All the options that a valuation reads."""
    return _joined(_parts(valuation))


class IntegralPlan:
    def __init__(
        self,
        valuations: Sequence[Valuation],
        device: Device,
        nodes: int = FIRST_NODES,
        earlier: Floats | None = None,
    ) -> None:
        """`earlier` holds the readings of a plan with fewer nodes."""
        self._valuations, self._device, self._nodes = valuations, device, nodes
        self._parts = list(map(_parts, valuations))
        self._options = _joined([part for parts in self._parts for part in parts])
        counts = [sum(part.side.size for part in parts) for parts in self._parts]
        self._owners = np.repeat(np.arange(len(valuations)), counts)
        self._rows = american.no_readings(sum(counts)) if earlier is None else earlier

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        yield american.chunks(self._options.puts(), self._nodes)

    def merge(self, result: tuple[Any, Floats]) -> None:
        american.keep_better(self._rows, *result)

    def results(self) -> list[Result]:
        priced, results, start = Priced.read(self._options, self._rows), [], 0
        for valuation, parts in zip(self._valuations, self._parts, strict=True):
            spans = [slice(start, start := start + part.side.size) for part in parts]
            results.append(self._result(valuation, parts, [priced.at(span) for span in spans]))
        return results

    def _result(self, valuation: Valuation, parts: list[Americans], priced: list[Priced]) -> Result:
        """`priced` goes with the valuation's `parts`."""
        as_row = priced[0].at(np.newaxis)
        [values], terms = americans.outputs(as_row, valuation.weights, valuation.checks)
        terms = [Term(errors[0], orders) for errors, orders in terms]
        biases, details = total(terms), {"boundary_nodes": self._nodes}
        result = Result(values, 0 * biases, biases, details, terms=terms)
        if points := valuation.boundary:
            boundary = _boundary(points, parts[1], priced[1])
            notices = [_NOT_FOUND] if np.isinf(priced[1].edge_error).any() else []
            result = replace(result, boundary=boundary, notices=notices)
        if points := valuation.surface:
            shape = len(points.times), len(points.variances), len(points.spots)
            prices, errors = priced[-1].prices()
            result = replace(result, surface=(prices.reshape(shape), errors.reshape(shape)))
        return result

    def sizes(self) -> Mapping[str, Size]:
        return americans.sizes(self._nodes)

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return len(kept) * american.boundary_work(americans.grown(self._nodes, growth))

    def grown(self, kept: Sequence[int], growth: Growth) -> "IntegralPlan":
        valuations, rows = [self._valuations[i] for i in kept], np.isin(self._owners, kept)
        nodes = americans.grown(self._nodes, growth)
        return IntegralPlan(valuations, self._device, nodes, self._rows[rows])


def _boundary(points: Points, options: Americans, priced: Priced) -> Boundary:
    """The boundary in spots. At expiry it is the strike, whatever it tends to just before."""
    is_call, strike, at_expiry = options.side[0] > 0, options.strike[0], options.expiry == 0
    edges = np.where(at_expiry, 0, np.where(np.isfinite(priced.edge), priced.edge, np.nan))
    spots = strike * np.exp(-options.side * edges)
    errors = spots * np.expm1(np.where(at_expiry, 0, np.minimum(priced.edge_error, 50)))
    shape = len(points.times), len(points.variances)
    regions: list[list[list[tuple[float, float | None]]]] = [
        [[] if spot != spot else [(spot, None) if is_call else (0.0, spot)] for spot in row]
        for row in spots.reshape(shape).tolist()
    ]
    return Boundary(spots.reshape(shape), errors.reshape(shape), regions)
