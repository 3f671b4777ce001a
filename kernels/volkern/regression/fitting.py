"""From a design and its targets to coefficients, with no wait. A singular design does no harm."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volkern.devices import native
from volkern.devices.device import TEAM, Array, Device, Launch, teams_for

MOST_TERMS = native.constant("kMostTerms")

_BLOCK, _ROWS_BELOW = native.constant("kBlockRows"), native.constant("kRowsBelow")
_TEAMS = 128  # that share the normal equations: about one for each multiprocessor of a GPU


class Design(NamedTuple):
    """The values of a basis on some paths, and what they are to be fitted to."""

    values: Array
    """A float32 row for each term and then the targets. It may have more rows and columns."""
    terms: int
    paths: int
    weights: Array = None
    """The weight of each path, in float64."""


class NormalEquations:
    """Least squares for up to `most_terms` terms. Each diagonal entry is raised by `floor` times
    itself, which damps the directions that the paths barely show."""

    def __init__(self, device: Device, most_terms: int, floor: float) -> None:
        xp, rows = device.xp, most_terms + 1
        self._device, self._floor = device, floor
        self._sums = xp.empty(max(_TEAMS * min(rows, _BLOCK) ** 2, rows**2))
        self._scratch = {"panel": xp.empty((rows, _BLOCK)), "floors": xp.empty(_BLOCK)}

    def _factor(self, design: Design, rows: int) -> None:
        """Leaves Cholesky's factor of the design's first rows in the sums, as [row, row]."""
        run, terms, blocks = self._device.run, design.terms, math.ceil(rows / _BLOCK) ** 2
        span = TEAM * math.ceil(teams_for(design.paths) / max(_TEAMS // blocks, 1))
        parts, shared = math.ceil(design.paths / span), {"sums": self._sums, "rows": rows}
        fields = {"design": design.values, "weights": design.weights, "span": span}
        fields |= {"columns": design.values.shape[1], "paths": design.paths}
        run(parts * blocks, Launch("normal_equations", shared | fields))
        shared |= self._scratch | {"floor": self._floor, "terms": terms, "parts": parts}
        for first in range(0, terms, _BLOCK):
            fields, below = shared | {"first": first}, rows - min(first + _BLOCK, terms)
            run(math.ceil((rows - first) / _BLOCK), Launch("cholesky_panel", fields))
            run(max(math.ceil(below / _ROWS_BELOW), 1), Launch("cholesky_columns", fields))

    def _substitute(self, count: int, **fields: Any) -> None:
        self._device.run(count, Launch("back_substitution", fields | {"factor": self._sums}))

    def __call__(self, design: Design, coefficients: Array) -> None:
        """Fills the first of `coefficients`, in float32."""
        terms, rows = design.terms, design.terms + 1
        self._factor(design, rows)
        side = self._sums[terms * rows :]
        self._substitute(1, sides=side, rounded=coefficients, terms=terms, stride=rows)

    def inverse(self, values: Array) -> Array:
        """The inverse of the normal equations' matrix, for a [term, path] design."""
        (terms, paths), root = values.shape, self._device.xp.eye(len(values))
        self._factor(Design(values, terms, paths), terms)
        self._substitute(terms, sides=root, rounded=None, terms=terms, stride=terms)
        return root.transpose() @ root


class _Approximation:
    def __init__(self, device: Device, options: dict[str, Any], most_paths: int) -> None:
        self._device = device
        self._fields = options | {"squares": device.xp.empty(most_paths, np.float32)}

    def __call__(self, design: Design, coefficients: Array) -> None:
        fields = self._fields | {"design": design.values, "weights": design.weights}
        fields |= {"terms": design.terms, "paths": design.paths, "columns": design.values.shape[1]}
        fields["coefficients"] = coefficients
        self._device.run(teams_for(design.paths), Launch("squared_terms", fields))
        self._device.run(1, Launch("stochastic_approximation", fields))


@dataclass(frozen=True)
class LeastSquares:
    floor: float = 1e-11
    name = "least_squares"

    def solver(self, device: Device, most_terms: int, most_paths: int) -> NormalEquations:
        return NormalEquations(device, most_terms, self.floor)


@dataclass(frozen=True)
class StochasticApproximation:
    gain: float
    power: float
    averaging: bool
    name = "stochastic_approximation"

    def solver(self, device: Device, most_terms: int, most_paths: int) -> _Approximation:
        assert most_terms <= MOST_TERMS
        return _Approximation(device, vars(self), most_paths)


Fitting = LeastSquares | StochasticApproximation
FITTINGS: dict[str, Any] = {kind.name: kind for kind in (LeastSquares, StochasticApproximation)}
