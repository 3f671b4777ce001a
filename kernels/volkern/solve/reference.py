"""Completes a result with that of its reference: a second problem, which measures its bias or
gives the reports that its own method cannot."""

from dataclasses import replace

import numpy as np

from volkern.methods.valuation import Result
from volkern.regression.slices import Boundary
from volkern.solve.problem import Problem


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
