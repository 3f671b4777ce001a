"""A level that is hit by touching it, as barriers and autocallables have."""

from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array
from volkern.payoff.contracts.contract import position
from volkern.payoff.contracts.views import Paths, Slice

TOUCH = 1e-14
"""Moves a level by a hair, so that a spot exactly on it counts as beyond it."""


class Trigger(NamedTuple):
    level: float
    side: int
    """1 for a level above the spot, and -1 for one below."""
    monitoring: tuple[float, ...] | None
    hit: bool

    def missed(self, paths: Paths) -> tuple[Array, Array, Array]:
        """It is never hit, with a chance, where low < Z < high: (chance, low, high)."""
        if self.hit:
            return 0.0, -np.inf, np.inf
        if self.monitoring is None:
            return paths.survival(self.level, self.side), -np.inf, np.inf
        thresholds = paths.threshold(self.monitoring, self.level * (1 - self.side * TOUCH))
        if self.side > 0:
            return 1.0, -np.inf, thresholds.min(axis=0)
        return 1.0, thresholds.max(axis=0), np.inf

    def settle(self, date: Slice, missed: Array, hit: Array) -> Array:
        """The value before a date, from the values if it is missed and if it is hit there."""
        if self.hit:
            return hit + 0 * missed
        if self.monitoring is not None and (
            date.before_dividend or position(self.monitoring, date.time) is None
        ):
            return missed
        level = self.level * (1 - self.side * TOUCH)
        beyond = date.beyond(level, self.side, continuous=self.monitoring is None)
        return missed + beyond * (hit - missed)
