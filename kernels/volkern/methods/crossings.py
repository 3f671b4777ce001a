"""Greeks whose bumps take today's state across an exercise boundary.

A second derivative drops to 0 there. That lies to one side, so a central difference keeps at least
half of the derivative, and neither longer bumps nor a finer grid show how much. Shorter bumps do.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.dates import Mask
from volkern.methods.terms import Size, Term, total
from volkern.methods.valuation import Valuation

SHORTNESS = "shortness"
"""The size by whose growth such bumps are divided."""
SIZE = Size(step=4, most=4)
MOST_SHORTNESS = 16
"""At four times this, rounding alone can pass the tolerance of a Greek that is zero."""
# The term ends once the bumps stop short of the boundary, so it falls steeply. Coarse cells around
# today's state can put the boundary too close.
_ORDERS = {SHORTNESS: 4.0, "focus": 2.0}


def with_crossings(
    terms: Iterable[Term], valuation: Valuation, values: Floats, across: Mask
) -> list[Term]:
    """Some terms, and the whole size of each output that takes a scenario which lies `across`. If
    its bumps are the long ones that have a check, nothing else is worth refining until they stop
    short."""
    crosses = (abs(valuation.weights) + abs(valuation.checks))[:, across].any(axis=1)
    terms, waits = list(terms), crosses & valuation.checks.any(axis=1)
    return [
        *(Term(parts * ~waits, orders) for parts, orders in terms),
        Term(abs(values) * (crosses & ~waits)),
        Term((abs(values) + total(terms)) * waits, _ORDERS),
    ]


def waiting(terms: Iterable[Term]) -> list[int]:
    """The outputs that wait for shorter bumps."""
    places = (np.flatnonzero(parts).tolist() for parts, orders in terms if SHORTNESS in orders)
    return sorted({place for listed in places for place in listed})


def shortened(valuation: Valuation, output: int, shortness: float) -> Valuation:
    """A valuation in which one Greek's bumps are so many times shorter than at first."""
    assert valuation.restated
    scenarios, new_weights, new_checks, _ = valuation.restated(output, 1 / shortness)

    def with_row(matrix: Floats, row: Floats) -> Floats:
        widened = np.pad(matrix, ((0, 0), (0, len(scenarios) - 1)))
        widened[output] = np.concatenate([row[:1], np.zeros(matrix.shape[1] - 1), row[1:]])
        return widened

    return replace(
        valuation,
        scenarios=valuation.scenarios + scenarios[1:],
        weights=with_row(valuation.weights, new_weights[1]),
        checks=with_row(valuation.checks, new_checks[1]),
    )
