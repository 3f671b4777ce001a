"""The language's operators, on expressions. A truth value is an expression that is 1 or 0."""

import ast
import functools
from collections.abc import Callable

from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    Op,
    exp,
    log,
    maximum,
    select,
    sqrt,
)

_TRUTHS = (Op.AT_LEAST, Op.AND, Op.OR, Op.NOT, Op.FLAG)
_MOST_SQUARED = 64  # the largest whole power that is made by multiplying
_MOST_EXPONENT = 700.0  # the kernels hold exp still beyond it

Checked = tuple[Expr, Expr]
"""A value, and the condition under which it is undefined."""


def is_truth(value: Expr) -> bool:
    return value.op in _TRUTHS or value in (ZERO, ONE)


def equal(a: Expr, b: Expr) -> Expr:
    return (a >= b) & (b >= a)


def truth(value: Expr) -> Expr:
    return value if is_truth(value) else ~equal(value, ZERO)


def choose(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """A selection, in logic where both sides are truth values. The side that stays comes first,
    since that is how paths know a flag that moves only one way."""
    if not (is_truth(if_true) and is_truth(if_false)) or if_true == if_false:
        return select(condition, if_true, if_false)
    if_true = ONE if if_true == condition else if_true
    if if_true in (ZERO, ONE):
        return if_false | condition if if_true == ONE else if_false & ~condition
    if if_false in (ZERO, ONE):
        return if_true | ~condition if if_false == ONE else if_true & condition
    return (if_true & condition) | (if_false & ~condition)


def divided(a: Expr, b: Expr) -> Checked:
    return a / b, equal(b, ZERO)


def _whole_power(base: Expr, power: int) -> Expr:
    if power < 2:
        return base if power else ONE
    half = _whole_power(base, power // 2)
    return half * half * base if power % 2 else half * half


def raised(base: Expr, power: Expr) -> Checked:
    if power.op is Op.NUMBER and power.label.is_integer() and abs(power.label) <= _MOST_SQUARED:
        whole = _whole_power(base, int(abs(power.label)))
        return divided(ONE, whole) if power.label < 0 else (whole, ZERO)
    if power.op is Op.NUMBER and power.label == 0.5:
        return rooted(base)
    is_zero = base <= ZERO
    value, overflows = exponential(power * log(base))
    is_undefined = ~(base >= ZERO) | choose(is_zero, ~(power >= ZERO), overflows)
    return select(is_zero, power <= ZERO, value), is_undefined


def exponential(a: Expr) -> Checked:
    return exp(a), a >= _MOST_EXPONENT


def rooted(a: Expr) -> Checked:
    return sqrt(a), ~(a >= ZERO)


ARITHMETIC: dict[type[ast.AST], Callable[[Expr, Expr], Checked]] = {
    ast.Add: lambda a, b: (a + b, ZERO),
    ast.Sub: lambda a, b: (a - b, ZERO),
    ast.Mult: lambda a, b: (a * b, ZERO),
    ast.Div: divided,
    ast.Pow: raised,
}
FUNCTIONS: dict[str, Callable[[Expr], Checked]] = {
    "abs": lambda a: (maximum(a, -a), ZERO),
    "exp": exponential,
    "log": lambda a: (log(a), a <= ZERO),
    "sqrt": rooted,
}
COMPARISONS: dict[type[ast.AST], Callable[[Expr, Expr], Expr]] = {
    ast.GtE: lambda a, b: a >= b,
    ast.LtE: lambda a, b: b >= a,
    ast.Gt: lambda a, b: ~(b >= a),
    ast.Lt: lambda a, b: ~(a >= b),
    ast.Eq: equal,
    ast.NotEq: lambda a, b: ~equal(a, b),
}


def folded(combine: Callable[[Expr, Expr], Expr], *values: Expr) -> Expr:
    return functools.reduce(combine, values)
