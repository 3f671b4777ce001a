"""The terms and variables in which a chain is written, besides those of its program.

regression/term_values.py gives the terms their values on each date.
"""

import functools
from typing import NamedTuple

from volkern.payoff.expressions import (
    Expr,
    flag,
    real,
    term,
)

DATE = term(("chain", "date"))
"""The number of a call's own date."""
INTEREST = term(("chain", "interest"))
"""What 1 grows to over the period that ends on it."""
CORNER_INTEREST = term(("chain", "corner interest"))
"""The growth of 1 from the period's corner: see `upper_bound_payoff` in dual.py."""
KEPT, SPIKE_KEPT = term(("chain", "kept")), term(("chain", "spike kept"))
"""The shares of a commodity's x and of its spike that outlast that period."""
END_ROW = term(("chain", "end row"))
"""The row at which a tile of one period ends."""
REACHES = term(("chain", "next reach")), term(("chain", "last reach"))
"""About how far the log spots part from one another by the next date, and by the last."""
RUNNING = flag(("chain", "running"))
"""A variable of a program that can stop by itself: whether it has not."""


class AssetTerms(NamedTuple):
    """The terms of one asset on a date."""

    last_forward: Expr
    """The forward on the date before."""
    carry: Expr
    """What the rate less the yield multiply the spot by over the period."""
    corner_carry: Expr
    """The carry from the period's corner: see `upper_bound_payoff` in dual.py."""
    unpaid: Expr
    cash: Expr
    """A dividend leaves the spot times `unpaid`, less `cash`."""
    period: Expr
    """The period's years, times the mean square of any leverage at the money."""


@functools.cache
def asset_terms(asset: int) -> AssetTerms:
    return AssetTerms(*(term(("chain", name, asset)) for name in AssetTerms._fields))


class FactorTerms(NamedTuple):
    """The moments of one variance after a period, as lines in its value before."""

    mean: Expr
    mean_slope: Expr
    spread: Expr
    spread_slope: Expr
    """These two give its variance."""


@functools.cache
def factor_terms(factor: int) -> FactorTerms:
    return FactorTerms(*(term(("chain", name, factor)) for name in FactorTerms._fields))


def accrued(asset: int) -> Expr:
    """The variable of a program that reads an asset's integrated variance."""
    return real(("chain", "accrued", asset))


def accrued_still(asset: int) -> Expr:
    """What that variable holds on a path that has stayed at today's spots and variances."""
    return term(("chain", "accrued still", asset))


def over_period(extreme: Expr) -> Expr:
    """The variable in which regression/extremes.py leaves a highest or a lowest spot."""
    return real(("chain", "over period", extreme))


SINCE_HIT = real(("chain", "since the hit"))
"""What 1 grows to from the moment of a period's knock-out to its end."""


def crept(side: int) -> Expr:
    """Whether the spot came to that knock-out by diffusing up (1) or down (-1) to its level."""
    return flag(("chain", "crept", side))


def delay(event: int) -> Expr:
    """What 1 that an event promises is worth on its date."""
    return term(("chain", "delay", event))
