"""A level that is hit by touching it, as barriers and autocallables have."""

import functools
from typing import NamedTuple

from volkern.devices.device import Array
from volkern.payoff.contracts.contract import position
from volkern.payoff.contracts.views import Slice
from volkern.payoff.expressions import (
    Expr,
    extreme,
    spot,
    term,
)

TOUCH = 1e-14
"""Moves a level by a hair, so that a spot exactly on it counts as beyond it."""


@functools.cache
def touches(side: int, *, continuous: bool) -> Expr:
    """Whether the spot is at or beyond the term "trigger", which is above (side 1) or below it."""
    watched = extreme(side) if continuous else spot()
    return watched >= term("trigger") if side > 0 else watched <= term("trigger")


class Trigger(NamedTuple):
    level: float
    side: int
    """1 for a level above the spot, and -1 for one below."""
    monitoring: tuple[float, ...] | None
    hit: bool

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
