"""A level that is hit by touching it, as barriers and autocallables have."""

import functools

from volkern.payoff.expressions import Expr, extreme, spot, term

TOUCH = 1e-14
"""Moves a level by a hair, so that a spot exactly on it counts as beyond it."""


@functools.cache
def touches(side: int, *, continuous: bool) -> Expr:
    """Whether the spot is at or beyond the term ("trigger", side): above it for 1, below for -1."""
    watched, trigger = extreme(side) if continuous else spot(), term(("trigger", side))
    return watched >= trigger if side > 0 else watched <= trigger
