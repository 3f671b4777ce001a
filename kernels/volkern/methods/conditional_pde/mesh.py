"""The dates of the induction."""

import functools
import itertools
import math

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import Job
from volkern.models.dynamics import Dynamics

_LONGEST, _SHORTEST = 1 / 4, 1 / 32  # of the expiry, before subdivision


@functools.lru_cache(maxsize=256)
def resting_points(dynamics: Dynamics, expiry: float) -> int | None:
    """Into how many periods the term must be cut, so that none can carry the spot around the
    grid. None if no modest number will do."""
    if all(f.sigma * expiry < 2 for f in dynamics.drivers) and dynamics.deviation(expiry) < 1:
        return 1
    later = dynamics.starting_at(
        [max(p.factor.v0, p.mean_variance(expiry)) for p in dynamics.parts]
    )
    safe = (n for n in (1, 4, 16, 64) if later.log_tail(expiry / n, -1, np.array([20.0]))[0] < -12)
    return next(safe, None)


def anchors(job: Job) -> tuple[float, ...]:
    """The times that must be dates, after today."""
    dynamics, market, contract, _ = job.base
    reported = (t for points in (job.boundary, job.surface) if points for t in points.times)
    times = {*contract.times, *(dividend.time for dividend in market.dividends), *reported, 0.0}
    count = resting_points(dynamics, contract.expiry) or 1
    rests = (contract.expiry * i / count for i in range(1, count))
    times |= {
        rest for rest in rests if min(abs(rest - t) for t in times) > contract.expiry / count / 2
    }
    return tuple(sorted(times - {0.0}))


def shortest(job: Job) -> float:
    """The first step of a continuous contract, before subdivision. It must be short enough for
    a barrier near the spot to be several overshoots away, and for drift not to swamp diffusion."""
    dynamics, market, contract, _ = job.base
    variance = max(
        sum(dynamics.v0s), dynamics.integrated_variance(contract.expiry) / contract.expiry
    )
    gaps = [abs(math.log(edge / market.spot)) for edge in contract.edges()]
    carry = abs(math.log(market.forward(contract.expiry) / market.spot)) / contract.expiry
    step = contract.expiry * _SHORTEST
    if contract.pastes:  # what one step's lateness can cost, against the tolerance
        earned = max(abs(c.integral(contract.expiry)) for c in (market.rate, market.dividend_yield))
        step *= 2 ** int(
            np.clip(np.log2(job.tolerance / job.scales[0] / (6e-4 * earned + 1e-300)), 0, 2)
        )
    wanted = min(
        [gap**2 / (4 * variance + 1e-300) for gap in gaps] + [variance / (8 * carry**2 + 1e-300)]
    )
    halvings = max(math.ceil(math.log2(step / (wanted + 1e-300))), 0)
    return math.ldexp(step, -min(halvings, 6 if variance else 0))


@functools.lru_cache(maxsize=256)
def dates(
    times: tuple[float, ...], first_step: float, subdivision: int, elapsed: float = 0
) -> Floats:
    """From today to expiry. With no subdivision they are just `times`. Otherwise steps halve
    toward today, where a nearby boundary matters most, and toward expiry, where it moves fastest.
    Halving lets each period's matrix be the square of the last."""
    knots, expiry = np.array([0.0, *times]), times[-1]
    mesh = knots

    def graded(start: float, end: float) -> list[float]:
        limit = min(max(start, first_step), max(expiry - end, first_step, expiry * _SHORTEST))
        if end - start <= limit * (1 + 1e-9):
            return list(np.linspace(start, end, subdivision + 1)[1:])
        return graded(start, (start + end) / 2) + graded((start + end) / 2, end)

    if subdivision:
        points = [0.0]
        for start, end in itertools.pairwise(knots):
            pieces = max(math.ceil((end - start) / (expiry * _LONGEST) - 1e-9), 1)
            for piece in itertools.pairwise(np.linspace(start, end, pieces + 1)):
                points += graded(*piece)
        mesh = np.array(points)
    # Time that passes shortens the stretch before the first anchor, and keeps the count of steps.
    return np.interp(mesh, knots, np.append(0.0, knots[1:] - elapsed)) if elapsed else mesh
