"""Greeks as weighted sums of prices, so that every method gives every one, with an error.

A method prices all the scenarios on one grid or one set of draws, and its errors are taken from
the sums themselves. A second sum, with bumps twice as large, shows what the finite bumps miss.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import Bumps
from volkern.methods.valuation import Outputs, Scenario
from volkern.parameters import RATE, TIME, VOLATILITY, Key, Parameter
from volkern.risk import parameters, turns
from volkern.risk.directions import DividendSize, YieldPillar

Derivative = Mapping[Any, int]
"""A Greek, as the order of its derivative in each `Key` or `Direction`."""

_Moves = tuple[tuple[Key, float], ...]
_Stencil = dict[_Moves, float]

# Stencils by the derivative's order: multiples of the bump, and their weights. Each is accurate to
# second order.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}
# A value and its check, as shares of the stencil at each multiple of the bump. The plain gap is
# three times the error. Richardson's is eight times, against the same from longer bumps. Both allow
# for more.
_PLAIN = {1: 1.0}, {1: 0.5, 2: -0.5}
_EXTRAPOLATED = {1: 4 / 3, 2: -1 / 3}, {1: 1 / 3, 2: -8 / 15, 3: 1 / 5}
# What one tiny bump misses is bounded in units of its parameter's scale. Below a scale of 0.1, that
# can pass the tolerance of a Greek near zero, so two longer bumps are extrapolated. Their gap is of
# first order, and a tenth of it is far above what is left.
_LONGER_BUMPS, _SMALL_SCALE = ({30: 2.0, 60: -1.0}, {30: 0.1, 60: -0.1}), 0.1
# What early exercise earns bends on the scale of the rate itself, which may be far smaller.
_TWO_BUMPS = {1: 2.0, 2: -1.0}, {1: 0.1, 2: -0.1}
_WIDEST = 0.16  # of an input's scale: beyond that a check no longer sees the first term alone
_SMALL_DIVIDEND = 0.05  # of its scale. A share of a smaller one would be lost in rounding
_RATES = RATE.name, YieldPillar.name
_MOST_LEVER = 10  # by which a bump shrinks. A shorter one would be lost in rounding
_SMOOTH_SHARE = 0.2  # of the largest rate: a check's double bump then stays well short of it
_VOLGA = {VOLATILITY: 2}


def _smoothness(scenario: Scenario) -> float:
    """The factor, from 0.25 to 1, by which wide bumps shrink. Small d and strong correlation put a
    spike in the density, which a bump must not span."""
    moving = [factor for factor in scenario.model.drivers.factors if factor.sigma]
    widest = max((min(f.dimension, 1) * (1 - f.rho**2) for f in moving), default=1)
    return min(max(2 * math.sqrt(widest), 0.25), 1.0)


def _differences(
    key: Key, parameter: Parameter, order: int, bumps: Bumps, width: float
) -> tuple[float, dict[int, float]]:
    """The bump in one parameter, and its stencil. At the parameter's edge it is one-sided."""
    in_spot = key.name == "spot"
    bump = parameter.scale * (bumps.spot if in_spot else (bumps.first, bumps.second)[order - 1])
    if key.name in _RATES:
        bump = min(bump, bumps.most_rate)
    if key.name == DividendSize.name:
        bump = min(
            bump, bumps.most_dividend * max(parameter.value, _SMALL_DIVIDEND * parameter.scale)
        )
    away = bump if parameter.room_up >= parameter.room_down else -bump
    if bumps.forward and order == 1 and not in_spot:
        return away, {0: -1.0, 1: 1.0}
    room = min(parameter.room_down, parameter.room_up)
    if not bumps.wide:
        return (bump, _CENTRAL[order]) if 2 * bump < room else (away, _ONE_SIDED[order])
    multiple = 3 if order == 2 and not in_spot else 2  # the longest that its check takes
    # A one-sided stencil has four times the noise of a central one, so a short one of those serves.
    if (fitting := room / (multiple + 0.1)) >= bump / 4:
        bump, weights = min(bump, fitting), _CENTRAL[order]
    else:
        bump, weights = away / (multiple - 1), _ONE_SIDED[order]
        room = max(parameter.room_down, parameter.room_up) / (order + 1)
    widest = min(_WIDEST * parameter.scale, room / 2 / multiple)
    return bump * min(width, max(widest / abs(bump), 1)), weights


def _shares(
    base: Scenario, orders: Derivative, listed: Mapping[Any, Parameter], bumps: Bumps
) -> tuple[dict[int, float], dict[int, float]]:
    """A Greek's value and its check, as shares of its stencil at each multiple of the bump."""
    if orders == _VOLGA:
        return _EXTRAPOLATED if bumps.wide else _PLAIN
    if not bumps.forward:
        return _PLAIN
    if orders == {RATE: 1} and base.contract.program.has_choices:
        expiry = base.contract.expiry
        if abs(base.market.rate.integral(expiry)) < _SMALL_SCALE * listed[RATE].scale * expiry:
            return _TWO_BUMPS
    is_small = any(orders == {k: 1} and listed[k].scale < _SMALL_SCALE for k in (TIME, VOLATILITY))
    return _LONGER_BUMPS if is_small else ({1: 1.0}, {})


def _forward_rates(base: Scenario, key: Key, by: float) -> Floats:
    """All the forward rates and yields up to expiry, after a move."""
    market = parameters.moved(base, key, by).market
    curves = market.rate, *(asset.dividend_yield for asset in market.assets)
    return np.concatenate([curve.rates(base.contract.expiry) for curve in curves])


def _for_key(base: Scenario, key: Any, bumps: Bumps) -> Bumps:
    """The limit on a rate's bump is one on forward rates, which one zero rate moves many times."""
    if key == RATE or key.name not in _RATES or math.isinf(bumps.most_rate):
        return bumps
    moved = _forward_rates(base, key, bumps.most_rate) - _forward_rates(base, key, 0.0)
    lever = min(max(abs(moved).max() / bumps.most_rate, 1), _MOST_LEVER)
    return bumps._replace(most_rate=bumps.most_rate / float(lever))


def _swamps_the_rates(base: Scenario, orders: Derivative, stencil: _Stencil) -> bool:
    """Whether a central difference for a contract with choices moves a forward rate or yield by
    much of what exercise earns. That can bend sharply, or have a kink where it turns to a loss, and
    a kink looks the same to bumps of every length."""
    is_of_a_rate = [(key.name in _RATES, order) for key, order in orders.items()] == [(True, 1)]
    if not (is_of_a_rate and base.contract.program.has_choices and len(stencil) == 2):
        return False
    down, up = (_forward_rates(base, *move) for [move] in stencil)
    return bool(abs(up - down).max() > _SMOOTH_SHARE * abs(up + down).max())


def _bend(central: _Stencil) -> _Stencil:
    """Half the gap between the two one-sided slopes. A convex value's slope lies between them."""
    sizes = {moves: abs(weight) for moves, weight in central.items()}
    return sizes | {(): -sum(sizes.values())}


def outputs(
    base: Scenario, greeks: Sequence[Derivative], bumps: Bumps, width: float = 1.0
) -> Outputs:
    """The price and then each Greek, as sums over moved scenarios."""
    listed = parameters.listed(base, {key for orders in greeks for key in orders})
    listed = {key: turns.short_of_turns(base, key, parameter) for key, parameter in listed.items()}
    by_key = {key: _for_key(base, key, bumps) for key in listed}
    shrink = _smoothness(base) if bumps.wide else 1.0

    def stencil(orders: Derivative, shares: dict[int, float]) -> _Stencil:
        """The sum of the Greek's stencils at several multiples, each with its share."""
        total: _Stencil = defaultdict(float)
        for multiple, share in shares.items():
            factors = []
            for key, order in orders.items():
                bump, weights = _differences(key, listed[key], order, by_key[key], width)
                bump *= shrink * multiple
                factors.append([((key, k * bump), w / bump**order) for k, w in weights.items()])
            for picks in itertools.product(*factors):
                moves = tuple(move for move, _ in picks if move[1])
                total[moves] += share * math.prod(weight for _, weight in picks)
        return total

    values: list[_Stencil] = [{(): 1.0}]
    checks: list[_Stencil] = [{}]
    for orders in greeks:
        value, check = _shares(base, orders, listed, bumps)
        values.append(stencil(orders, value))
        is_kinked = bumps.wide and not bumps.forward and _swamps_the_rates(base, orders, values[-1])
        checks.append(_bend(values[-1]) if is_kinked else stencil(orders, check))
    all_moves = list(dict.fromkeys(moves for sums in values + checks for moves in sums))
    scenarios = tuple(
        functools.reduce(lambda scenario, move: parameters.moved(scenario, *move), moves, base)
        for moves in all_moves
    )
    delays = np.array([scenario.delay for scenario in scenarios])
    places = {moves: place for place, moves in enumerate(all_moves)}
    weights, check_weights = (_matrix(stencils, places) * delays for stencils in (values, checks))
    units = [math.prod(listed[key].scale ** k for key, k in orders.items()) for orders in greeks]
    return Outputs(scenarios, weights, check_weights, np.array([1.0, *units]))


def _matrix(stencils: Sequence[_Stencil], places: Mapping[_Moves, int]) -> Floats:
    """The stencils' weights, [stencil, scenario]."""
    matrix = np.zeros((len(stencils), len(places)))
    for row, stencil in zip(matrix, stencils, strict=True):
        for moves, weight in stencil.items():
            row[places[moves]] = weight
    return matrix


def one_output(
    base: Scenario, greeks: Sequence[Derivative], bumps: Bumps, output: int, width: float
) -> Outputs:
    """The price and the Greek that is output number `output`, with bumps `width` times as wide
    as far as each input allows."""
    return outputs(base, [greeks[output - 1]], bumps, width)
