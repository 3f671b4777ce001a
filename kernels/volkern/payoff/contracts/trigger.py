"""A level that is hit by touching it, as barriers and autocallables have."""

import functools

from volkern.payoff.expressions import Expr, extreme, spot, term

TOUCH = 1e-14
"""Moves a level by a hair, so that a spot exactly on it counts as beyond it."""


@functools.cache
def touches(side: int, *, continuous: bool) -> Expr:
    """Whether the spot is at or beyond the term "trigger", which is above (side 1) or below it."""
    watched = extreme(side) if continuous else spot()
    return watched >= term("trigger") if side > 0 else watched <= term("trigger")
