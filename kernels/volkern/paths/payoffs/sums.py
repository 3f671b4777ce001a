"""Finds whether a program only adds up one function of the spot, and pays on that sum at expiry."""

import functools
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.payoff.cases import slope
from volkern.payoff.expressions import ZERO, Expr, Op, evaluate, substitute
from volkern.payoff.program import Program, Rule


class Sum(NamedTuple):
    variable: Expr
    pays: Expr
    times: tuple[float, ...]
    known: float
    """What the sum's first value comes to at the end."""
    shares: Floats
    """The share of each time's fixing there."""


@functools.lru_cache(maxsize=64)
def _recurrence(fixing: Rule, payment: Rule, fixed: Expr) -> tuple[Expr, Expr, Expr] | None:
    """The sum's variable, what each date multiplies it by, and the multiple of `fixed` it adds."""
    if len(fixing.updates) != 1 or fixing._replace(updates=()) != Rule():
        return None
    [(variable, value)] = fixing.updates
    if variable.op is not Op.REAL or payment._replace(pays=ZERO) != Rule():
        return None
    kept, added = slope(value, variable), slope(value, fixed)
    if kept is None or added is None or not (kept + added).constant:
        return None
    return (variable, kept, added) if substitute(value, {variable: 0, fixed: 0}) == ZERO else None


def of(program: Program, fixed: Expr) -> Sum | None:
    """The program as a sum of positive multiples of `fixed`, some of them after today."""
    if len(program.events) != 2 or program.continuous or program.assets > 1 or program.paths_only:
        return None
    fixing, payment = program.events
    plain = payment.times == (program.expiry,) and not (payment.each or payment.paid)
    times, recurrence = fixing.times or (), _recurrence(fixing.rule, payment.rule, fixed)
    if not (plain and any(times) and recurrence):
        return None
    (variable, *factors), terms = recurrence, program.terms_of(fixing)
    kept, added = (np.broadcast_to(evaluate(factor, terms), len(times)) for factor in factors)
    lasting = np.append(np.cumprod(kept[::-1])[::-1], 1)
    known, shares = program.start[variable] * lasting[0], added * lasting[1:]
    return Sum(variable, payment.rule.pays, times, known, shares) if (shares > 0).all() else None
