"""Finite changes of value as outputs, so that a method measures its errors on each change."""

import math
from collections.abc import Sequence

import numpy as np

from volkern.methods.valuation import Outputs, Scenario

_CLOSE = 0.5  # the most by which the first step, a deviation or the way to a barrier may change


def outputs(base: Scenario, moved: Sequence[Scenario]) -> Outputs:
    """The price, and then its change to each moved scenario."""
    scenarios = base, *moved
    weights = np.eye(len(scenarios))
    weights[1:, 0] = -1
    weights *= [scenario.delay for scenario in scenarios]
    return Outputs(scenarios, weights, np.zeros_like(weights), np.ones(len(scenarios)))


def one_output(base: Scenario, moved: Sequence[Scenario], output: int, width: float) -> Outputs:
    """The price and one change. A change has no bump, so `width` has nothing to widen."""
    return outputs(base, [moved[output - 1]])


def can_share_paths(base: Scenario, moved: Scenario) -> bool:
    """Whether a scenario is so close that the steps and the paths which suit the base suit it too.
    Nothing may have happened to its contract."""
    model, market, contract, _ = base
    times = [*contract.times, *(paid.time for paid in market.dividends)]
    times += market.bends(contract.expiry) if contract.continuous else []
    dates = model.drivers.dates(times)
    if contract.program.has_choices or moved.elapsed > _CLOSE * dates[0]:
        return False
    for place, (before, after) in enumerate(zip(market.spots, moved.market.spots, strict=True)):
        deviation_before, deviation_after = (
            m.marginals[place].deviation(contract.expiry) for m in (model, moved.model)
        )
        levels = (level for level in contract.barriers(place) if level > 0)
        if (
            abs(math.log(after / before)) > deviation_before
            or abs(deviation_after - deviation_before) > _CLOSE * deviation_before
            or any(abs(math.log(x / after)) < _CLOSE * abs(math.log(x / before)) for x in levels)
        ):
            return False
    return True
