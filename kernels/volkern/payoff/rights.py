"""What a program's choices compare, read off their amounts."""

import math
from typing import NamedTuple

from volkern.payoff.expressions import ONE, ZERO, Expr, Op, evaluate, exp, nodes
from volkern.payoff.program import Event, Program


class Rights(NamedTuple):
    """Choices that each bring a multiple of the underlying less the strike. Of any other amount,
    the whole is the underlying, and the strike is zero."""

    event: Event
    underlying: Expr
    strike_term: Expr
    strike: float
    sides: tuple[float, ...]
    """The multiples: 1 for a call, and -1 for a put."""

    @property
    def weighted(self) -> bool:
        """Whether terms scale the underlying, so that its strike is no level of a spot."""
        return any(node.op is Op.TERM for node in nodes(self.underlying))

    def price(self, variable: Expr) -> Expr | None:
        """The price that a variable holds, or holds the logarithm of, if that is the underlying."""
        return self.underlying if self.underlying in (variable, exp(variable)) else None

    def value_at(self, variable: Expr, price: float) -> float:
        """The value of a variable that stands for a price."""
        return math.log(price) if self.underlying == exp(variable) else price


def factored(amount: Expr) -> tuple[Expr, Expr]:
    """An amount as a constant times the rest."""
    if amount.op is Op.MULTIPLY and amount.args[0].constant:
        return amount.args[0], amount.args[1]
    return ONE, amount


def rights(program: Program) -> Rights:
    """The rights that the first event with choices gives."""
    event = next(event for event in program.events if event.rule.choices)
    sides, (gain, *_) = zip(*map(factored, event.rule.choices), strict=True)
    struck = gain.op is Op.SUBTRACT and gain.args[1].constant
    underlying, strike = gain.args if struck else (gain, ZERO)
    level, *signs = (float(evaluate(part, program.terms)) for part in (strike, *sides))
    return Rights(event, underlying, strike, level, tuple(signs))
