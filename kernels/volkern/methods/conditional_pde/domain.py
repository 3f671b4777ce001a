"""How far the grid and the variance nodes must reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volkern.contracts.vanilla import Vanilla
from volkern.methods.conditional_pde.grid import Extent
from volkern.methods.conditional_pde.nodes import Nodes
from volkern.methods.method import Job
from volkern.models.dynamics import Dynamics

LEAST_DEVIATION = 1e-4
_FURTHEST = 60.0  # in x. No float64 value depends on what lies beyond


def _reported(jobs: Sequence[Job]) -> list[float]:
    return [v for job in jobs if job.boundary for v in job.boundary.variances]


def _starting_at(dynamics: Dynamics, variance: float) -> Dynamics:
    return replace(dynamics, factor=replace(dynamics.factor, v0=variance))


def _highest(jobs: Sequence[Job]) -> Dynamics:
    """The model, started at the highest variance that is asked about."""
    dynamics = jobs[0].base.dynamics
    return _starting_at(dynamics, max([dynamics.factor.v0, *_reported(jobs)]))


def _top_volatility(dynamics: Dynamics, expiry: float, chance: float) -> float:
    """sqrt(v) spreads like a normal with variance sigma^2 horizon / 4."""
    factor, jumps, rarity = dynamics.factor, dynamics.jumps, -math.log(chance)
    level = max(factor.v0, dynamics.mean_variance(expiry))
    if jumps.variance_inflow:
        count = jumps.intensity * factor.horizon(expiry)
        level += jumps.variance_mean * (math.sqrt(1.5 * rarity) + math.sqrt(count)) ** 2
    spread = factor.sigma * math.sqrt(factor.horizon(expiry)) / 2
    return math.sqrt(level) + math.sqrt(2 * rarity) * spread


def variance_nodes(jobs: Sequence[Job], count: int, chance: float) -> Nodes | None:
    """None where the variance never moves, as under Black-Scholes."""
    dynamics, expiry = _highest(jobs), jobs[0].base.contract.expiry
    moving = any(
        each.factor.sigma
        or each.inflow != each.factor.kappa * each.factor.v0
        or each.jumps.variance_inflow
        for each in {leg.dynamics for job in jobs for leg in job.legs}
    )
    if not moving and set(_reported(jobs)) <= {jobs[0].base.dynamics.factor.v0}:
        return None
    level = math.sqrt(max(dynamics.factor.v0, dynamics.mean_variance(expiry)))
    top = max(_top_volatility(dynamics, expiry, chance) + 0.35 * level, 1e-3)
    typical = math.sqrt(jobs[0].base.dynamics.integrated_variance(expiry) / expiry)
    scale = max(1.5 * typical, top / 200)
    return Nodes.through(jobs[0].base.dynamics.factor.v0, scale, top, count)


def _levels(job: Job) -> tuple[list[float], list[float]]:
    """In x: the levels that matter only if they can be reached, and those that must be inside."""
    _, market, contract, _ = job.base
    reference = contract.reference(market.spot)
    pinned = [reference] if reference else []
    if job.boundary and isinstance(contract, Vanilla):
        pinned.append(contract.strike)
        rate, paid = (c.integral(contract.expiry) for c in (market.rate, market.dividend_yield))
        if rate * paid > 0 and (
            contract.right.calls if rate > paid > 0 or paid < rate < 0 else contract.right.puts
        ):
            pinned.append(contract.strike * min(max(rate / paid, 0.02), 50))
    forwards = np.log(market.forwards(tuple(np.linspace(0, contract.expiry, 9).tolist())))
    ends = np.array([forwards.min(), forwards.max()])
    loose, fixed = (
        np.subtract.outer(np.log(each), ends).ravel() for each in (contract.levels(), pinned)
    )
    return loose.tolist(), fixed.tolist()


def extent(jobs: Sequence[Job], period: float, chance: float) -> Extent:
    """An edge spoils the value only if the spot gets there and then comes back to a level, so
    each of the two may have a probability of `chance`. A pad takes the moves of one period."""
    dynamics, expiry = _highest(jobs), jobs[0].base.contract.expiry
    loose, pinned = ([x for job in jobs for x in _levels(job)[kind]] for kind in (0, 1))
    cash = min(max(job.base.market.cash_share(expiry) for job in jobs), 0.95)
    excited = _starting_at(dynamics, _top_volatility(dynamics, expiry - period, chance**0.5) ** 2)
    cores, pads = [], []
    for side in (-1, 1):
        once, twice = (dynamics.reach(expiry, side, each) for each in (chance, chance**2))
        core = min(once + max([0.0] + [side * x for x in loose]), twice)
        if pinned:
            core = max(core, once + max(side * x for x in pinned))
        core *= 1 + cash
        core -= math.log1p(-cash) * (side < 0)
        pad = excited.reach(
            period, side, chance * (period / expiry if dynamics.jumps.intensity else 1)
        )
        cores.append(min(max(core, 4 * LEAST_DEVIATION), _FURTHEST))
        pads.append(min(max(pad, cores[-1] / 50), _FURTHEST / 2))
    return Extent(*cores, *pads)
