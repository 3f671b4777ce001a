"""Levels far below the spot, which only cash dividends bring within its reach."""

import math

import numpy as np

from volkern.methods.valuation import Scenario
from volkern.payoff import traits

_LIKELY, _POSSIBLE = math.log(1e-2), math.log(1e-8)


def low_levels(scenario: Scenario) -> list[float]:
    """A grid goes by the log of the spot, and would take these to be out of reach. But the spot
    gets to one once it falls to that level plus the cash."""
    _, market, contract, _ = scenario
    if not market.pays_cash:
        return []
    forward, cash = market.asset.forward(contract.expiry), market.asset.cash_share(contract.expiry)

    def log_chance(share: float) -> float:
        fall = np.array([max(-math.log(share), 1e-9)])
        return float(scenario.diffusion.log_tail(contract.expiry, -1, fall)[0])

    below = (level for level in traits.levels(contract.program) if level < cash * forward)
    return [
        level
        for level in below
        if log_chance(level / forward) < _LIKELY and log_chance(level / forward + cash) > _POSSIBLE
    ]
