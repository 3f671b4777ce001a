"""An option on a product of powers of spots, integrated over the normal variable Z of
conditioned.py. Its logarithm is a line in Z, as that of one spot is, so the same formulas hold."""

import functools

import numpy as np

from volkern.market.market import Market
from volkern.paths.payoffs import conditioned, sums
from volkern.paths.payoffs.conditioned import Line, standardising
from volkern.paths.payoffs.plain import DISCOUNT, VALUE, forward, starting
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.tile import Plane
from volkern.payoff.cases import SPOT
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import Expr, exp, log, nodes, real, substitute, term
from volkern.payoff.program import Program

_POWER = term(("product", "power"))
_SUMS = {plane: real(("product", plane)) for plane in (Plane.LOG_RETURN, Plane.NOISE_VARIANCE)}
_SUMMING = tuple((total, total + _POWER * read(plane)) for plane, total in _SUMS.items())


@functools.lru_cache(maxsize=64)
def _paying(variable: Expr, pays: Expr) -> Block | None:
    if SPOT in nodes(pays):
        return None
    mean = conditioned.mean_of(substitute(pays, {exp(variable): SPOT}), Line.of(*_SUMS.values()))
    return None if mean is None else ((VALUE, DISCOUNT * mean),)


def suits(program: Program) -> bool:
    """Whether the program only sums log spots, and pays on the exponential of that at expiry."""
    summed = sums.of(program, log(SPOT))
    return bool(summed and _paying(summed.variable, summed.pays))


def stages(program: Program, market: Market, tile_times: tuple[float, ...]) -> list[Stage]:
    """The stages that leave the mean over Z of the program's value in VALUE."""
    summed = sums.of(program, log(SPOT))
    assert summed
    paying = _paying(summed.variable, summed.pays)
    assert paying
    dates = np.array(summed.times)
    later = dates > 0
    each = {_POWER.label: summed.shares[later], ROW.label: rows(tile_times, dates[later])}
    on_forwards = summed.known + summed.shares @ np.log(market.asset.forwards(summed.times))
    terms = {**program.terms, forward().label: np.exp(on_forwards)}
    terms[DISCOUNT.label] = market.discount(program.expiry)
    return [
        starting(dict.fromkeys(_SUMS.values(), 0.0)),
        standardising(tile_times, program.expiry),
        Stage(_SUMMING, 0 * dates[later], each),
        Stage(paying, 1.0, terms),
    ]
