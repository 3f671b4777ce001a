"""Control variates for the mean of a value over a state's successors.

Over one period a value is nearly linear in the spots and the variances, whose means are known. So
each successor gives up its moves times the value's slopes, and only the curvature is left as noise.
The slopes are secants of the fit across one deviation of each move. They know nothing of the
successors, so a poor fit leaves the mean as it is.
"""

from typing import NamedTuple

from volkern.payoff.code import Block
from volkern.payoff.expressions import Expr, exp, maximum, real, sqrt, total
from volkern.regression import ridges, turns
from volkern.regression.chain import Agenda, Chain, State
from volkern.regression.running import Memory
from volkern.regression.symbols import asset_terms, factor_terms

_LEAST_MOVE = 1e-3  # of a spot or a variance: across less, float32 shows no slope
_LEAST_VARIANCE = 1e-6
_LOW_WORTH = real(("controls", "low worth"))


class _Secant(NamedTuple):
    """A row of the state, and the two values of it between which a slope is taken."""

    row: int
    low: Expr
    high: Expr


def _secants(chain: Chain, parent: State) -> list[_Secant]:
    """A secant for each row that moves at random about a known mean."""
    centre, secants = chain.expected(parent), []
    for i in chain.random_factors:
        terms, mean = factor_terms(i), centre.variances[i]
        spread = sqrt(terms.spread + terms.spread_slope * parent.variances[i])
        spread += _LEAST_MOVE * mean + _LEAST_VARIANCE
        secants.append(_Secant(i, maximum(mean - spread, 0), mean + spread))
    for i, mean in enumerate(centre.spots if chain.martingale else ()):
        variance = centre.variances[i] if len(centre.spots) > 1 else total(centre.variances)
        growth = exp(sqrt(asset_terms(i).period * variance) + _LEAST_MOVE)
        secants.append(_Secant(chain.factors + i, mean / growth, mean * growth))
    return secants


def rows(chain: Chain) -> int:
    """How many rows a parent has: those of its state, and then its slopes."""
    return chain.stored_rows + len(_secants(chain, chain.today))


def parents(chain: Chain, agenda: Agenda) -> list[Block]:
    """Blocks that copy the stored states of the date before, and put their slopes after them."""
    parent = chain.state(Memory.STATES.load)
    centre, hold = chain.expected(parent).rows, ridges.holding(Memory.HOLD, agenda)
    blocks = [Memory.RESULTS.store(map(Memory.STATES.load, range(chain.stored_rows)))]

    def valued(row: int, value: Expr) -> tuple[list[Block], Expr]:
        moved = chain.state(lambda i: value if i == row else centre[i])
        arrival = chain.arrival(agenda, moved, stepped=False)
        shown = arrival.blocks(*ridges.shown(chain, agenda, arrival.state))
        return shown, turns.worth(arrival.turns, hold)

    for place, (row, low, high) in enumerate(_secants(chain, parent), chain.stored_rows):
        (below, low_worth), (above, high_worth) = valued(row, low), valued(row, high)
        slope = Memory.RESULTS.store([(high_worth - _LOW_WORTH) / (high - low)], place)
        blocks += [*below, ((_LOW_WORTH, low_worth),), *above, slope]
    return blocks


def linear_part(chain: Chain, moved: State) -> Expr:
    """A successor's moves from their means, times its parent's slopes. Its mean is zero."""
    parent = chain.state(Memory.STATES.load)
    centre = chain.expected(parent).rows
    return total(
        Memory.STATES.load(place) * (moved.rows[row] - centre[row])
        for place, (row, _, _) in enumerate(_secants(chain, parent), chain.stored_rows)
    )
