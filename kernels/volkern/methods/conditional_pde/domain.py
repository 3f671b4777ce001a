"""How far the grid and the variance nodes must reach."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.conditional_pde.grid import Extent, Grid
from volkern.methods.conditional_pde.nodes import Nodes, Space
from volkern.methods.low_levels import low_levels
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import numeraire, traits

LEAST_DEVIATION = 1e-4
_FADED = 0.01  # of a wave's amplitude
_DISTANCES = np.geomspace(4 * LEAST_DEVIATION, 60, 120)  # in x


def _reported(valuations: Sequence[Valuation]) -> list[tuple[float, ...]]:
    """The states that are asked about, today's first."""
    asked = (points for valuation in valuations for points in valuation.reports)
    states = [(v, *points.at.variances) for points in asked for v in points.variances]
    return [valuations[0].base.affine.v0s, *states]


def _highest(valuations: Sequence[Valuation]) -> Affine:
    """The model, started at the highest variances that are asked about."""
    return valuations[0].base.affine.starting_at(np.max(_reported(valuations), axis=0).tolist())


def _excited(model: Affine, time: float, chance: float) -> Affine:
    return model.starting_at([p.top_volatility(time, chance) ** 2 for p in model.parts])


def space(valuations: Sequence[Valuation], count: int, chance: float, focus: float) -> Space:
    v0s = valuations[0].base.affine.v0s
    return Space(tuple(_nodes(valuations, i, count, chance, focus) for i in range(len(v0s))), v0s)


def _nodes(
    valuations: Sequence[Valuation], i: int, count: int, chance: float, focus: float
) -> Nodes | None:
    """The nodes of one factor. None where it never moves, as under Black-Scholes."""
    model, base = _highest(valuations).parts[i], valuations[0].base.affine.parts[i]
    parts = {s.affine.parts[i] for valuation in valuations for s in valuation.scenarios}
    moving = any(
        part.factor.sigma
        or part.inflow != part.factor.kappa * part.factor.v0
        or part.jumps.variance_inflow
        for part in parts
    )
    if not moving and len({state[i] for state in _reported(valuations)}) == 1:
        return None
    expiry = valuations[0].base.contract.expiry
    level = math.sqrt(max(model.factor.v0, model.mean_variance(expiry)))
    # Stencils narrow toward the top, so it stays well above where a steady variance settles.
    top = max(model.top_volatility(expiry, chance) + 0.35 * level, 2 * level, 1e-3)
    typical = math.sqrt(base.integrated_variance(expiry) / expiry)
    return Nodes.through(
        base.factor.v0, max(1.5 * typical, level / 2, top / 200), top, count, focus
    )


def resolves(valuation: Valuation, space: Space) -> bool:
    """Whether the nodes can hold the frequencies that survive until expiry. Until they can, their
    error swings and has no order.

    Correlation turns a wave in x into one in the variance, of frequency omega rho / sigma."""
    model, expiry = valuation.base.affine, valuation.base.contract.expiry
    for part, nodes in zip(model.parts, space.axes, strict=True):
        if nodes and part.factor.rho * part.factor.sigma:
            typical = np.array(part.integrated_variance(expiry) / expiry)
            [spacing] = np.diff(nodes.nearby(typical, np.array([0, 1])))
            omega = math.pi * part.factor.sigma / part.factor.rho / spacing
            if model.log_transform([expiry], [np.array([1j * omega])]).real > math.log(_FADED):
                return False
    return True


def _levels(valuation: Valuation) -> tuple[list[float], list[float]]:
    """The levels in x that matter only if they can be reached, and those that must be inside."""
    market, contract = valuation.base.market, valuation.base.contract
    loose = list(traits.levels(contract.program))
    rate, paid = (c.integral(contract.expiry) for c in (market.rate, market.asset.dividend_yield))
    if rate * paid > 0:  # exercise then ends where the interest equals the yield
        strike = traits.strikes(contract.program).get(1 if rate / paid > 1 else -1)
        loose += [strike * min(max(rate / paid, 1e-6), 1e6)] if strike else []
    reference = numeraire.reference(contract.program, market.asset.spot)
    pinned = (loose if valuation.boundary else []) + ([reference] if reference else [])
    pinned += (
        [min(valuation.surface.spots), max(valuation.surface.spots)] if valuation.surface else []
    )
    pinned += low_levels(valuation.base)
    if market.pays_cash:  # where a dividend takes all of the spot
        loose = [*loose, max(dividend.cash for dividend in market.dividends)]
    forwards = np.log(market.asset.forwards(tuple(contract.expiry * i / 8 for i in range(9))))
    ends = np.array([forwards.min(), forwards.max()])
    first, second = (np.subtract.outer(np.log(spots), ends).ravel() for spots in (loose, pinned))
    return first.tolist(), second.tolist()


@functools.lru_cache(maxsize=256)
def _tail(model: Affine, time: float, side: int) -> Floats:
    return model.log_tail(time, side, _DISTANCES)


def _distance(log_chances: Floats, chance: float) -> float:
    """Where a falling chance, given at _DISTANCES, gets that low."""
    return float(np.interp(-math.log(chance), -log_chances, _DISTANCES))


def _log_stake(x: float) -> float:
    """The log share of the scale that a level can move. A low spot is worth little."""
    return min(math.log(10) + x, 0)


def _log_risk(model: Affine, expiry: float, x: float) -> float:
    """The log of a level's stake times a bound on the chance of reaching it."""
    out = _tail(model, expiry, 1 if x > 0 else -1)
    return float(np.interp(abs(x), _DISTANCES, out)) + _log_stake(x)


def unseen(valuation: Valuation, grid: Grid) -> float:
    """A bound on what levels beyond the core can add, as a share of the scale. No smaller domain
    would show it."""
    low, high = ((end - grid.origin) * grid.dx for end in grid.core)
    model, expiry = valuation.base.affine, valuation.base.contract.expiry
    beyond = (x for x in _levels(valuation)[0] if not low <= x <= high)
    return max((math.exp(_log_risk(model, expiry, x)) for x in beyond), default=0.0)


def extents(
    valuations: Sequence[Valuation], period: float, chances: Sequence[float]
) -> list[Extent]:
    levels = [_levels(valuation) for valuation in valuations]
    loose, pinned = ([x for by_kind in levels for x in by_kind[kind]] for kind in (0, 1))
    bases = (valuation.base for valuation in valuations)
    cash = min(max(base.market.asset.cash_share(base.contract.expiry) for base in bases), 0.95)
    return [_extent(valuations, period, chance, loose, pinned, cash) for chance in chances]


def _extent(
    valuations: Sequence[Valuation],
    period: float,
    chance: float,
    loose: list[float],
    pinned: list[float],
    cash: float,
) -> Extent:
    """How far the grid reaches. An end spoils the value only if the spot gets there and then comes
    back to a level, and the two together may have a probability of chance^2. A level is inside
    unless the chance of reaching it is below chance^4. A pad takes the moves of one period."""
    model, expiry = _highest(valuations), valuations[0].base.contract.expiry
    excited = _excited(model, expiry - period, chance**0.5)
    cores, pads = [], []
    for side in (-1, 1):
        out = _tail(model, expiry, side)
        stirred = any(side * factor.rho > -0.3 for factor in model.factors)
        arrived = excited if stirred else model  # the variance moves too
        back = _tail(arrived, expiry, -side)
        core = 0.0
        for level in {max(side * x, 0) for x in (0, *loose, *pinned)}:
            there_and_back = out + np.interp(_DISTANCES - level, _DISTANCES, back, left=0)
            core = max(core, _distance(there_and_back + _log_stake(side * level), chance**2))
            if _log_risk(model, expiry, side * level) > 4 * math.log(chance):
                core = max(core, level + _distance(out, chance) / 8)
        if pinned:
            core = max(core, max(side * x for x in pinned) + _distance(out, 3 * chance))
        paid_out = -math.log1p(-cash) if side < 0 else 0.0
        cores.append(min(core * (1 + cash) + paid_out, _DISTANCES[-1]))
        onward = _distance(_tail(excited, period, side), chance**0.5)
        at_once = _distance(_tail(model, period, side), chance**2.5)
        pads.append(max(onward, at_once - core, core / 50))
    if period < expiry:  # a fall at the highest variance must not come round past the right side
        wildest = _excited(model, expiry - period, chance)
        pads[0] = max(pads[0], _distance(_tail(wildest, period, -1), 0.3) - cores[1])
    return Extent(*cores, *pads)
