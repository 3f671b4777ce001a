"""What a program's choices compare, read off their amounts."""

import functools
from typing import Any, NamedTuple

import numpy as np

from volkern.payoff.expressions import ONE, ZERO, Expr, Op, evaluate, exp, nodes
from volkern.payoff.program import Program, Rule


class Gain(NamedTuple):
    """What choices bring a multiple of: an underlying less a strike. Of any other amount, the whole
    is the underlying, and the strike is zero."""

    underlying: Expr
    strike: Expr
    sides: tuple[Expr, ...]
    """The multiples: 1 for a call, and -1 for a put."""

    @property
    def weighted(self) -> bool:
        """Whether terms scale the underlying, so that its strike is no level of a spot."""
        return any(node.op is Op.TERM for node in nodes(self.underlying))

    def price(self, variable: Expr) -> Expr | None:
        """The price that a variable holds, or holds the logarithm of, if that is the underlying."""
        return self.underlying if self.underlying in (variable, exp(variable)) else None

    def value_at(self, variable: Expr, price: Any) -> Any:
        """The value of a variable that stands for a price."""
        return np.log(price) if self.underlying == exp(variable) else price


class Rights(NamedTuple):
    """The rights of exercise that one event gives, in the numbers of a trade."""

    times: tuple[float, ...] | None
    """Its dates, or None for every moment."""
    strike: float
    sides: tuple[float, ...]


def factored(amount: Expr) -> tuple[Expr, Expr]:
    """An amount as a constant times the rest."""
    if amount.op is Op.MULTIPLY and amount.args[0].constant:
        return amount.args[0], amount.args[1]
    return ONE, amount


@functools.lru_cache(maxsize=256)
def gain_of(rule: Rule) -> Gain:
    sides, (gain, *_) = zip(*map(factored, rule.choices), strict=True)
    if len(sides) == 1 and gain.op is Op.SUBTRACT and gain.args[0].constant:
        return Gain(gain.args[1], gain.args[0], (-sides[0],))
    struck = gain.op is Op.SUBTRACT and gain.args[1].constant
    underlying, strike = gain.args if struck else (gain, ZERO)
    return Gain(underlying, strike, sides)


def rights(program: Program) -> Rights:
    """The rights of the first event that has choices."""
    event = next(event for event in program.events if event.rule.choices)
    gain = gain_of(event.rule)
    strike, *sides = (float(evaluate(part, program.terms)) for part in (gain.strike, *gain.sides))
    return Rights(event.times, strike, tuple(sides))
