"""Finds a payoff that rises too steeply for a slope along each path, such as a tight call spread.

Few paths land on so short a rise, or none, and then its slope is missed and shows no noise. So the
payoff is scanned along lines through made-up paths, and the steps that stand out are scanned again.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.methods.valuation import Scenario
from volkern.payoff import replay
from volkern.payoff.contracts.script import Script
from volkern.payoff.expressions import SIDES, Expr, Op

_LINES, _STEPS, _RESCANNED = 8, 256, 2
_REACH = 3.0  # of a line either way, in deviations
_STEEPER = 4
"""A rise within a step over this is too steep. About 1 path in 500 lands on one that wide."""
_ROUNDING = 1e-12


class _Lines:
    """Paths as [asset, line, point]: each line's own, plus so many times a second one."""

    def __init__(self, scenario: Scenario, multiples: Floats) -> None:
        model, self._market, contract, _ = scenario
        deviations = np.array([own.deviation(contract.expiry) for own in model.marginals])
        self._vols = deviations[:, None, None] / contract.expiry**0.5
        self._multiples, self._random = multiples, np.random.default_rng(0)
        self._time, self._noise = 0.0, np.zeros((len(deviations), *multiples.shape))
        self._spots = self._before = np.array(self._market.spots)[:, None, None] + self._noise
        self.turns = np.zeros_like(np.diff(multiples), bool)
        """The steps over which a condition turns. A ramp smooths the jump there."""

    def look(self, node: Expr, time: float) -> Any:
        if time > self._time:
            own, second = self._random.standard_normal((2, len(self._vols), _LINES, 1))
            shocks = own + self._multiples * second
            self._noise += self._vols * (time - self._time) ** 0.5 * shocks
            forwards = np.array([asset.net_forward(time) for asset in self._market.assets])
            self._time, self._before = time, self._spots
            self._spots = forwards[:, None, None] * np.exp(self._noise)
        before, spots = self._before[node.label], self._spots[node.label]
        side = SIDES.get(node.op)
        return side * np.maximum(side * before, side * spots) if side else spots

    def at_least(self, node: Expr, a: Any, b: Any) -> Any:
        truths = np.where(a >= b, 1.0, 0.0)
        self.turns |= np.diff(truths) != 0 if truths.ndim else False
        return truths


def _scanned(scenario: Scenario, multiples: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """What is paid in all at each point, and the steps over which a condition turns."""
    lines, paid, going = _Lines(scenario, multiples), np.zeros(multiples.shape), np.True_
    for _, event, values in replay.walk(scenario.contract.program, lines.look, lines.at_least):
        paid += np.where(going, values[event.rule.pays], 0)
        going = going & (values[event.rule.stops] == 0)
    return paid, lines.turns


@functools.lru_cache(maxsize=256)
def is_steep(scenario: Scenario) -> bool:
    contract = scenario.contract
    bends = [node for node in contract.program.nodes() if node.op in (Op.MAX, Op.MIN)]
    if not (isinstance(contract, Script) or bends[1:]):  # a built-in rise lies between two bends
        return False
    points, step = np.linspace(-_REACH, _REACH, _STEPS + 1, retstep=True)
    with np.errstate(all="ignore"):
        paid, turns = _scanned(scenario, np.tile(points, (_LINES, 1)))
        rises = np.diff(paid)
        usual = np.median([np.roll(rises, by, axis=1) for by in (-1, 0, 1)], axis=0)
        starts = points[np.argsort(-abs(rises - usual))[:, :_RESCANNED], None]
        closer = starts + np.linspace(0, step, _STEPS + 1)
        close_paid, close_turns = _scanned(scenario, closer.reshape(_LINES, -1))
        close_turns[:, _STEPS :: _STEPS + 1] = True  # from one scan to the next
        largest, close = (
            np.fmax.reduce(abs(each[~left_out]), initial=0)
            for each, left_out in ((rises, turns), (np.diff(close_paid), close_turns))
        )
        noise = _ROUNDING * np.fmax.reduce(abs(paid), axis=None)
    return bool(close > _STEEPER * largest / _STEPS + noise)
