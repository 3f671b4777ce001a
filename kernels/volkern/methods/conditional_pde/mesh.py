"""The dates of the induction."""

import functools
import itertools
import math

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits

_LONGEST, _SHORTEST = 1 / 4, 1 / 32  # of the expiry, before subdivision


@functools.lru_cache(maxsize=256)
def resting_points(model: Affine, expiry: float) -> int | None:
    """Into how many periods the term must be cut, so that none can carry the spot around the
    grid. None if no modest number will do."""
    if all(f.sigma * expiry < 2 for f in model.factors) and model.deviation(expiry) < 1:
        return 1
    later = model.starting_at([max(p.factor.v0, p.mean_variance(expiry)) for p in model.parts])
    safe = (n for n in (1, 4, 16, 64) if later.log_tail(expiry / n, -1, np.array([20.0]))[0] < -12)
    return next(safe, None)


def anchors(valuation: Valuation) -> tuple[float, ...]:
    """The times that must be dates, after today."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    reported = (
        t for points in (valuation.boundary, valuation.surface) if points for t in points.times
    )
    times = {*contract.times, *(dividend.time for dividend in market.dividends), *reported, 0.0}
    count = resting_points(model, contract.expiry) or 1
    rests = (contract.expiry * i / count for i in range(1, count))
    times |= {
        rest for rest in rests if min(abs(rest - t) for t in times) > contract.expiry / count / 2
    }
    return tuple(sorted(times - {0.0}))


def shortest(valuation: Valuation) -> float:
    """The first step of a continuous contract, before subdivision. It must be short enough for
    a barrier near the spot to be several overshoots away, and for drift not to swamp diffusion."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    variance = max(sum(model.v0s), model.integrated_variance(contract.expiry) / contract.expiry)
    gaps = [abs(math.log(edge / market.asset.spot)) for edge in contract.edges()]
    carry = (
        abs(math.log(market.asset.forward(contract.expiry) / market.asset.spot)) / contract.expiry
    )
    step = contract.expiry * _SHORTEST
    if traits.smooth_pasting(contract.program):
        # It may be longer where its lateness can cost little, against the tolerance.
        earned = max(
            abs(c.integral(contract.expiry)) for c in (market.rate, market.asset.dividend_yield)
        )
        step *= 2 ** int(
            np.clip(np.log2(valuation.tolerance / valuation.scale / (6e-4 * earned + 1e-300)), 0, 2)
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
    """The times of a mesh, from today to expiry. With no subdivision they are just `times`.
    Otherwise steps halve toward today, where a nearby boundary matters most, and toward expiry,
    where it moves fastest. Halving lets each period's matrix be the square of the last."""
    knots, expiry = np.array([0.0, *times]), times[-1]
    mesh = knots

    def graded(start: float, end: float) -> list[float]:
        """The ends of the pieces of a period."""
        limit = min(max(start, first_step), max(expiry - end, first_step, expiry * _SHORTEST))
        if end - start <= limit * (1 + 1e-9):
            return [end]
        return graded(start, (start + end) / 2) + graded((start + end) / 2, end)

    if subdivision:
        ends = [0.0]
        for start, end in itertools.pairwise(knots.tolist()):
            count = max(math.ceil((end - start) / (expiry * _LONGEST) - 1e-9), 1)
            cuts = [start + i * ((end - start) / count) for i in range(count)]
            for piece in itertools.pairwise([*cuts, end]):
                ends += graded(*piece)
        steps = np.linspace(ends[:-1], ends[1:], subdivision, endpoint=False, axis=1)
        mesh = np.append(steps, expiry)
    # Time that passes shortens the stretch before the first anchor, and keeps the count of steps.
    return np.interp(mesh, knots, np.append(0.0, knots[1:] - elapsed)) if elapsed else mesh
