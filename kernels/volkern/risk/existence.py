"""Which Greeks do not exist, since the value jumps or has a kink at today's spot or variance."""

from collections.abc import Mapping

from volkern.methods import intrinsic
from volkern.methods.valuation import Scenario
from volkern.parameters import Key
from volkern.payoff.contracts.trigger import TOUCH
from volkern.risk import turns
from volkern.risk.bumps import Derivative

_STEP = 4 * TOUCH  # of the spot: just past the rounding within which it touches a level
_ROUNDING = 1e-14  # of the value and the contract's scale


def missing(scenario: Scenario, greeks: Mapping[str, Derivative]) -> list[str]:
    """The names of the Greeks that do not exist."""
    keys = {key for derivative in greeks.values() for key in derivative}
    rough = {key for key in keys if key.name == "spot" and _is_rough(scenario, key)}
    rough |= {key for key in keys if turns.is_at_turn(scenario, key)}
    return [name for name, derivative in greeks.items() if not rough.isdisjoint(derivative)]


def _is_rough(scenario: Scenario, key: Key) -> bool:
    """Whether the value is not smooth in one asset's spot. A running extreme that the spot stands
    on leaves it smooth, since the spot drags it along."""
    _, market, contract, _ = scenario
    spot = market.spots[key.places[0]]
    if contract.expiry:
        is_on_edge = any(abs(edge - spot) <= _STEP * spot for edge in contract.edges(*key.places))
        return is_on_edge and not contract.program.numeraire
    below, at, above = (
        intrinsic.value(scenario._replace(market=market.moved(key, side * _STEP * spot)))
        for side in (-1, 0, 1)
    )
    return abs(below - 2 * at + above) > _ROUNDING * (abs(at) + contract.scale(spot))
