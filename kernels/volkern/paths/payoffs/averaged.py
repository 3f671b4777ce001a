"""An option on a sum of spots, integrated over the normal variable Z of conditioned.py.

The sum rises with Z, so it passes the strike at one cut, which has no formula. The payoff is split
at a guess of that cut: on each side of it a line in the sum, whose mean is known. What is left over
lies between the guess and the true cut, and is sampled as it is. So a poor guess adds noise, and
never bias.
"""

import functools
from typing import NamedTuple

import numpy as np

from volkern.market.market import Market
from volkern.paths.payoffs import sums
from volkern.paths.payoffs.conditioned import Line, Z, standardising
from volkern.paths.payoffs.plain import DISCOUNT, VALUE, starting
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.tile import Plane
from volkern.payoff.cases import SPOT, cases, slope
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    Expr,
    exp,
    log,
    maximum,
    normal,
    real,
    select,
    sqrt,
    substitute,
    term,
)
from volkern.payoff.program import Program

_SHARE, _KNOWN = term(("sum", "share")), term(("sum", "known"))
# The sum at Z = 0, and its first two derivatives in Z.
_AT_ZERO, _SLOPE, _BEND = (real(("sum", "derivative", order)) for order in range(3))
_CUT, _SUM, _MEAN, _BELOW = (real(("sum", name)) for name in ("cut", "seen", "mean", "below"))


class _Form(NamedTuple):
    guessing: Block
    paying: Block


def _line(amount: Expr, variable: Expr) -> tuple[Expr, Expr] | None:
    """The intercept and the slope of an amount that is a line in the variable."""
    if (rate := slope(amount, variable)) is None:
        return None
    intercept = substitute(amount, {variable: 0})
    return (intercept, rate) if (rate + intercept).constant else None


def _guessing(level: Expr) -> Block:
    """Finds where a parabola through the sum's logarithm at Z = 0 reaches the level."""
    gap = log(maximum((level - _KNOWN) / _AT_ZERO, 1e-300))
    rate = _SLOPE / _AT_ZERO
    bend = _BEND / _AT_ZERO - rate * rate
    return ((_CUT, 2 * gap / (rate + sqrt(maximum(rate * rate + 2 * bend * gap, 0)))),)


@functools.lru_cache(maxsize=64)
def _form(variable: Expr, pays: Expr) -> _Form | None:
    split = cases((pays,), kinks=True, watched=variable)
    levels = {level for case in split for level in case.above + case.below}
    sides = {
        bool(c.above): _line(c.values[0], variable) for c in split if not (c.above and c.below)
    }
    if len(levels) != 1 or not ((high := sides.get(True)) and (low := sides.get(False))):
        return None
    chance, seen = normal(_CUT), _KNOWN + _SUM
    below = _KNOWN * chance + _BELOW
    mean = low[0] * chance + low[1] * below + high[0] * (1 - chance)
    mean += high[1] * (_KNOWN + _MEAN - below)
    guessed = select(Z >= _CUT, high[0] + high[1] * seen, low[0] + low[1] * seen)
    left_over = substitute(pays, {variable: seen}) - guessed
    return _Form(_guessing(*levels), ((VALUE, DISCOUNT * (mean + left_over)),))


def suits(program: Program) -> bool:
    """Whether the program only sums spots, some of them after today, and pays on that at expiry."""
    summed = sums.of(program, SPOT)
    return bool(summed and _form(summed.variable, summed.pays))


@functools.cache
def _sums() -> tuple[Block, Block]:
    """What each date adds before the cut is guessed, and after."""
    line = Line.at()
    part = _SHARE * exp(line.rest)
    moving = part * line.loading
    before = (_AT_ZERO, _AT_ZERO + part), (_SLOPE, _SLOPE + moving)
    mean = _SHARE * line.mean()
    after = (
        (_SUM, _SUM + _SHARE * exp(read(Plane.LOG_RETURN))),
        (_MEAN, _MEAN + mean),
        (_BELOW, _BELOW + mean * normal(_CUT - line.loading)),
    )
    return (*before, (_BEND, _BEND + moving * line.loading)), after


def stages(program: Program, market: Market, tile_times: tuple[float, ...]) -> list[Stage]:
    """The stages that leave in VALUE a sample whose mean is the program's value."""
    summed = sums.of(program, SPOT)
    assert summed
    form = _form(summed.variable, summed.pays)
    assert form
    dates, shares = np.array(summed.times), summed.shares * market.asset.forwards(summed.times)
    later = dates > 0
    each = {_SHARE.label: shares[later], ROW.label: rows(tile_times, dates[later])}
    terms = {**program.terms, _KNOWN.label: summed.known + shares[~later].sum()}
    terms[DISCOUNT.label] = market.discount(program.expiry)
    (before, after), every = _sums(), np.ones(later.sum())
    return [
        starting(dict.fromkeys((_AT_ZERO, _SLOPE, _BEND, _SUM, _MEAN, _BELOW), 0.0)),
        standardising(tile_times, program.expiry),
        Stage(before, 0 * every, each),
        Stage(form.guessing, 1.0, terms),
        Stage(after, 2 * every, each),
        Stage(form.paying, 3.0, terms),
    ]
