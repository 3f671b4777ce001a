"""How far the grid and the variance nodes must reach."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from volkern.contracts.vanilla import Vanilla
from volkern.devices.device import Floats
from volkern.methods.conditional_pde.grid import Extent
from volkern.methods.conditional_pde.nodes import Nodes, Space
from volkern.methods.method import Job
from volkern.models.dynamics import Dynamics

LEAST_DEVIATION = 1e-4
_DISTANCES = np.geomspace(4 * LEAST_DEVIATION, 60, 120)  # in x


def _reported(jobs: Sequence[Job]) -> list[tuple[float, ...]]:
    """The states that are asked about, today's first."""
    asked = [points for job in jobs for points in (job.boundary, job.surface) if points]
    states = [(v, *points.at.variances) for points in asked for v in points.variances]
    return [jobs[0].base.dynamics.v0s, *states]


def _highest(jobs: Sequence[Job]) -> Dynamics:
    """The model, started at the highest variances that are asked about."""
    return jobs[0].base.dynamics.starting_at(np.max(_reported(jobs), axis=0).tolist())


def _excited(dynamics: Dynamics, time: float, chance: float) -> Dynamics:
    return dynamics.starting_at([_top_volatility(p, time, chance) ** 2 for p in dynamics.parts])


def _top_volatility(dynamics: Dynamics, expiry: float, chance: float) -> float:
    """sqrt(v) spreads like a normal with variance sigma^2 horizon / 4."""
    factor, jumps, rarity = dynamics.factor, dynamics.jumps, -math.log(chance)
    level = max(factor.v0, dynamics.mean_variance(expiry))
    if jumps.variance_inflow:
        count = jumps.intensity * factor.horizon(expiry)
        level += jumps.variance_mean * (math.sqrt(1.5 * rarity) + math.sqrt(count)) ** 2
    spread = factor.sigma * math.sqrt(factor.horizon(expiry)) / 2
    return math.sqrt(level) + math.sqrt(2 * rarity) * spread


def space(jobs: Sequence[Job], count: int, chance: float) -> Space:
    v0s = jobs[0].base.dynamics.v0s
    return Space(tuple(_nodes(jobs, i, count, chance) for i in range(len(v0s))), v0s)


def _nodes(jobs: Sequence[Job], i: int, count: int, chance: float) -> Nodes | None:
    """Of one factor. None where it never moves, as under Black-Scholes."""
    dynamics, base = _highest(jobs).parts[i], jobs[0].base.dynamics.parts[i]
    moving = any(
        each.factor.sigma
        or each.inflow != each.factor.kappa * each.factor.v0
        or each.jumps.variance_inflow
        for each in {leg.dynamics.parts[i] for job in jobs for leg in job.legs}
    )
    if not moving and len({state[i] for state in _reported(jobs)}) == 1:
        return None
    expiry = jobs[0].base.contract.expiry
    level = math.sqrt(max(dynamics.factor.v0, dynamics.mean_variance(expiry)))
    # Stencils narrow toward the top, so it stays well above where a steady variance settles.
    top = max(_top_volatility(dynamics, expiry, chance) + 0.35 * level, 2 * level, 1e-3)
    typical = math.sqrt(base.integrated_variance(expiry) / expiry)
    return Nodes.through(base.factor.v0, max(1.5 * typical, level / 2, top / 200), top, count)


def _levels(job: Job) -> tuple[list[float], list[float]]:
    """In x: the levels that matter only if they can be reached, and those that must be inside."""
    _, market, contract, _ = job.base
    loose = list(contract.levels())
    if isinstance(contract, Vanilla) and contract.exercise != () and contract.strike:
        rate, paid = (c.integral(contract.expiry) for c in (market.rate, market.dividend_yield))
        if rate * paid > 0 and (contract.right.calls if rate / paid > 1 else contract.right.puts):
            loose.append(contract.strike * min(max(rate / paid, 1e-6), 1e6))  # interest = yield
    reference = contract.reference(market.spot)
    pinned = (loose if job.boundary else []) + ([reference] if reference else [])
    pinned += [min(job.surface.spots), max(job.surface.spots)] if job.surface else []
    if market.pays_cash:  # where a dividend takes all of the spot
        loose = [*loose, max(dividend.cash for dividend in market.dividends)]
    forwards = np.log(market.forwards(tuple(contract.expiry * i / 8 for i in range(9))))
    ends = np.array([forwards.min(), forwards.max()])
    first, second = (np.subtract.outer(np.log(each), ends).ravel() for each in (loose, pinned))
    return first.tolist(), second.tolist()


@functools.lru_cache(maxsize=256)
def _tail(dynamics: Dynamics, time: float, side: int) -> Floats:
    return dynamics.log_tail(time, side, _DISTANCES)


def _distance(log_chances: Floats, chance: float) -> float:
    """Where a falling chance, given at _DISTANCES, gets that low."""
    return float(np.interp(-math.log(chance), -log_chances, _DISTANCES))


def extents(jobs: Sequence[Job], period: float, chances: Sequence[float]) -> list[Extent]:
    levels = [_levels(job) for job in jobs]
    loose, pinned = ([x for each in levels for x in each[kind]] for kind in (0, 1))
    cash = min(max(job.base.market.cash_share(job.base.contract.expiry) for job in jobs), 0.95)
    return [_extent(jobs, period, chance, loose, pinned, cash) for chance in chances]


def _extent(
    jobs: Sequence[Job],
    period: float,
    chance: float,
    loose: list[float],
    pinned: list[float],
    cash: float,
) -> Extent:
    """An edge spoils the value only if the spot gets there and then comes back to a level, and
    the two together may have a probability of chance^2. A pad takes the moves of one period."""
    dynamics, expiry = _highest(jobs), jobs[0].base.contract.expiry
    excited = _excited(dynamics, expiry - period, chance**0.5)
    cores, pads = [], []
    for side in (-1, 1):
        out = _tail(dynamics, expiry, side)
        stirred = any(side * factor.rho > -0.3 for factor in dynamics.drivers)
        arrived = excited if stirred else dynamics  # the variance moves too
        back = _tail(arrived, expiry, -side)
        core = 0.0
        for level in {max(side * x, 0) for x in (0, *loose, *pinned)}:
            stake = min(math.log(10) - level, 0) if side < 0 else 0  # a low spot is worth little
            there_and_back = out + np.interp(_DISTANCES - level, _DISTANCES, back, left=0)
            core = max(core, _distance(there_and_back + stake, chance**2))
        if pinned:
            core = max(core, max(side * x for x in pinned) + _distance(out, 3 * chance))
        cores.append(min(core * (1 + cash) - math.log1p(-cash) * (side < 0), _DISTANCES[-1]))
        onward = _distance(_tail(excited, period, side), chance**0.5)
        at_once = _distance(_tail(dynamics, period, side), chance**2.5)
        pads.append(max(min(onward, core / 2), at_once - core, core / 50))
    if period < expiry:  # a fall at the highest variance must not come round past the right side
        wildest = _excited(dynamics, expiry - period, chance)
        pads[0] = max(pads[0], _distance(_tail(wildest, period, -1), 0.3) - cores[1])
    return Extent(*cores, *pads)
