"""Bounds on what all the runs miss alike, so that no gap between them shows it."""

import itertools
import math

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.methods import drops
from volkern.methods.conditional_pde.layout import Layout
from volkern.methods.conditional_pde.near_level import NearLevel
from volkern.methods.valuation import Valuation
from volkern.payoff import traits

_SMOOTHED_CELLS = 4  # over which a grid spreads a jump


def behind_a_barrier(valuation: Valuation, layout: Layout) -> float:
    """What is paid between a barrier and a strike so close to it that every run's overshoot takes
    it away. Over a distance d the payoff is at most d, and the density of a spot that has not hit
    rises from 0 with a slope of at most 1 / (2 variance)."""
    model, contract = valuation.base.affine, valuation.base.contract
    variance, last = model.integrated_variance(contract.expiry), np.diff(layout.dates(4)[-2:])[0]
    pairs = itertools.product(traits.barriers(contract.program), traits.levels(contract.program))
    distances = (abs(math.log(level / barrier)) for barrier, level in pairs if barrier > 0)
    hidden = (d**3 / variance for d in distances if d * d < variance * last / contract.expiry)
    return valuation.scale * max(hidden, default=0.0) / 12


def between_dates(valuation: Valuation, layout: Layout) -> float:
    """What the best time to exercise can gain on the nearest date, where too little volatility
    blurs that time. All the runs may then pick one date. The discounted payoff peaks with a
    curvature of the drift times the interest on the strike, which there equals the spot's yield."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    if not layout.subdivides or not contract.program.has_choices:
        return 0.0
    rates, yields = (c.rates(contract.expiry) for c in (market.rate, market.asset.dividend_yield))
    drift, step = max(max(rates) - min(yields), max(yields) - min(rates)), layout.longest_period
    if model.integrated_variance(contract.expiry) > (drift * step) ** 2:
        return 0.0
    strike = max(traits.strikes(contract.program).values(), default=valuation.scale)
    highest = market.asset.spot * math.exp(min(drift * contract.expiry, 700))
    return min(strike * max(map(abs, rates)), highest * max(map(abs, yields))) * drift * step**2 / 8


def unresolved(valuation: Valuation, layout: Layout) -> float:
    """What volatility can add, where no run has a cell small enough to see it: a deviation to a
    kink, a cell on each date to a running extreme, and anything to a jump that is smoothed."""
    _, market, contract, _ = valuation.base
    deviation = math.sqrt(valuation.base.affine.integrated_variance(contract.expiry))
    if not 0 < deviation < 2 * layout.grid.dx:
        return 0.0
    program, smoothed = contract.program, _SMOOTHED_CELLS * layout.grid.dx
    forwards = market.asset.forwards((0.0, *contract.times))
    gaps = abs(np.log(np.divide.outer(forwards, traits.levels(program))))
    if traits.jumps(program) and (gaps < smoothed).any():
        return valuation.scale
    return valuation.scale * (
        layout.grid.dx * len(layout.dates(4)) if program.numeraire else deviation
    )


def beside_a_level(valuation: Valuation, layout: Layout, near: NearLevel) -> float:
    """What is paid so close to a watched level that no reading of the grid sees it."""
    levels, smoothed = (
        traits.levels(valuation.base.contract.program),
        _SMOOTHED_CELLS * layout.grid.dx,
    )
    return valuation.scale * near.hidden_share(valuation.base.affine, levels, smoothed)


def dropped_at_expiry(valuation: Valuation, layout: Layout) -> Floats:
    """What each output loses to a last dividend that drops the spot past a barrier, from within the
    layer there. That layer is a step's deviation wide."""
    _, market, contract, _ = valuation.base
    share = np.diff(layout.dates(4)[-2:])[0] / contract.expiry
    layer = math.sqrt(valuation.base.affine.integrated_variance(contract.expiry) * share)
    return drops.hidden(valuation, Backward(contract.program, market.asset.spot), layer)
