"""The size of what a script can pay beyond its usual payments, on paths that may never be drawn.

It is tried on the host, on three kinds of made-up paths. Usual ones show what it mostly pays. Far
ones go as far as the model does with a chance of one in a billion, and show where it grows steeply.
On the usual ones again, conditions are then forced either way. That shows what lies behind each,
however rare it is, unless every trial path finds it the same.
"""

import functools
import math
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.valuation import Scenario
from volkern.models.model import Marginal
from volkern.payoff import replay, traits
from volkern.payoff.contracts.script import Script
from volkern.payoff.expressions import SIDES, VARIANCES, Expr, Op

_PATHS = 128  # of each kind
_USUAL, _FAR, _FORCED = (slice(k * _PATHS, (k + 1) * _PATHS) for k in range(3))
_LEAST_LOG_CHANCE, _FURTHEST = math.log(1e-9), 5.0
_POWERS = 2.0 ** np.arange(-2, 9)
_WILDEST = 6.0  # the most by which a far path's vol is multiplied or divided
_FAR_OFF = math.exp(_FURTHEST)
_BEYOND = 4
"""Up to so many usual payments, an unseen one is of the size that the contract's scale stands for.
"""


def _reach(marginal: Marginal, side: int, time: float) -> float:
    """The move in log spot that is all but never passed, by Chernoff's bound."""
    moments = np.array([marginal.log_moment(side * power, time) for power in _POWERS.tolist()])
    return float(np.fmin.reduce((moments - _LEAST_LOG_CHANCE) / _POWERS, initial=_FURTHEST))


class _Trials:
    """The paths, as [asset, path]. They move on as later times are looked at."""

    def __init__(self, scenario: Scenario) -> None:
        model, self._market, contract, _ = scenario
        self._random = random = np.random.default_rng(0)
        expiry, shape = contract.expiry, (len(model.marginals), _PATHS)
        self._vols = np.array([[own.deviation(expiry)] for own in model.marginals]) / expiry**0.5
        reaches = np.array([[[_reach(own, s, expiry)] for own in model.marginals] for s in (1, -1)])
        # A quarter of the far paths differ in their vol. The rest drift to a peak, and partly back.
        is_wild, shares = np.arange(_PATHS) % 4 == 0, random.uniform(-1, 1, shape)
        self._wildness = np.where(is_wild, _WILDEST**shares, 1)
        self._peaks = np.where(is_wild, 0, shares * np.where(shares > 0, *reaches))
        self._peak_times = random.choice(contract.times, _PATHS)
        self._time, self._noise = 0.0, np.zeros(shape)
        self._spots = self._before = np.outer(self._market.spots, np.ones(3 * _PATHS))
        self.swings = np.maximum(self._wildness.max(axis=0) ** 2, 1)
        """By what each far path multiplies a payment that is linear in the spots or variances."""
        self._forcing: dict[Expr, Floats] = {}

    def _move_to(self, time: float) -> None:
        shocks = self._random.standard_normal(self._noise.shape)
        self._noise += self._vols * math.sqrt(time - self._time) * shocks
        progress = time / self._peak_times
        drift = self._peaks * np.where(progress < 1, progress, np.maximum(2 - progress, 0.5))
        growths = np.exp(
            np.hstack([self._noise, self._wildness * self._noise + drift, self._noise])
        )
        forwards = np.array([[asset.forward(time)] for asset in self._market.assets])
        self._time, self._before, self._spots = time, self._spots, forwards * growths
        self.swings = np.maximum(self.swings, growths[:, _FAR].max(axis=0))

    def look(self, node: Expr, time: float) -> Any:
        asset = node.label
        if node.op in VARIANCES:
            variances = np.full(3 * _PATHS, self._vols[asset] ** 2)
            variances[_FAR] *= self._wildness[asset] ** 2
            return variances * (time if node.op is Op.INTEGRATED else 1)
        if time > self._time:
            self._move_to(time)
        if side := SIDES.get(node.op):
            return side * np.maximum(side * self._before[asset], side * self._spots[asset])
        return self._spots[asset]

    def at_least(self, node: Expr, a: Any, b: Any) -> Any:
        truths = np.where(a >= b, 1.0, 0.0)
        if truths.ndim and truths.min() < truths.max():
            if node not in self._forcing:
                self._forcing[node] = self._random.integers(-1, 2, _PATHS).astype(float)
            truths[_FORCED] = (truths[_FORCED] + self._forcing[node]).clip(0, 1)
        return truths


def size(scenario: Scenario) -> float:
    """It is 0 where no payment stands out, as for every built-in contract."""
    contract = scenario.contract
    if not isinstance(contract, Script) or not contract.expiry:
        return 0.0
    rules = (event.rule for event in contract.program.events)
    return (
        _tried(scenario, contract.size)
        if any(traits.turning(r.expressions()) for r in rules)
        else 0.0
    )


def _payments(scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """What each trial path pays and is offered, and the far ones' swings."""
    paid, is_alive = np.zeros(3 * _PATHS), np.ones(3 * _PATHS, bool)
    offered = np.zeros(3 * _PATHS)  # the most that a choice brings to the one who makes it
    with np.errstate(all="ignore"):
        trials = _Trials(scenario)
        for _, event, values in replay.walk(
            scenario.contract.program, trials.look, trials.at_least
        ):
            pays = values[event.rule.pays]
            paid += np.where(is_alive & np.isfinite(pays), pays, 0)
            for offer in event.rule.choices:
                offered = np.fmax(offered, np.where(is_alive, event.chooser * values[offer], 0))
            is_alive &= values[event.rule.stops] == 0
    return paid, offered, trials.swings


@functools.lru_cache(maxsize=256)
def _tried(scenario: Scenario, scale: float) -> float:
    paid, offered, swings = _payments(scenario)
    with np.errstate(all="ignore"):
        jump = max(abs(each[_FORCED] - each[_USUAL]).max() for each in (paid, offered))
        sizes = np.maximum(abs(paid), offered)
        steep = (sizes[_FAR] / swings).max()
    usual = np.median(sizes[_USUAL])
    return float(max(jump * (jump > _BEYOND * usual), steep * (steep > _BEYOND * scale)))


@functools.lru_cache(maxsize=256)
def has_no_level(scenario: Scenario) -> bool:
    """Whether what it pays on one asset is a line in today's spot, however far that moves. So it is
    where spots are only held against each other, as in a forward start or a cliquet."""
    market = scenario.market
    if len(market.spots) > 1:
        return False
    moved = (market.with_spots((market.asset.spot * by,)) for by in (1 / _FAR_OFF, 1, _FAR_OFF))
    low, own, high = (_payments(scenario._replace(market=each))[0][_USUAL] for each in moved)
    return np.allclose(own, (_FAR_OFF * low + high) / (_FAR_OFF + 1), rtol=1e-9, atol=1e-12)
