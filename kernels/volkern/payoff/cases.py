"""Splits expressions by where the spot of one asset lies, so that each part has no condition."""

from typing import NamedTuple

from volkern.payoff.expressions import ONE, ZERO, Expr, Op, nodes, select, spot, substitute

SPOT = spot()


class Case(NamedTuple):
    """What some expressions come to while the spot is above some levels and below others."""

    above: tuple[Expr, ...]
    below: tuple[Expr, ...]
    values: tuple[Expr, ...]


def slope(expr: Expr, leaf: Expr) -> Expr | None:
    """The derivative in a leaf, or None unless the expression is linear in it."""
    if leaf not in nodes(expr):
        return ZERO
    if expr == leaf:
        return ONE
    slopes = [slope(arg, leaf) for arg in expr.args]
    if expr.op is Op.SELECT and slopes[0] == ZERO and slopes[1] is not None:
        return None if slopes[2] is None else select(expr.args[0], slopes[1], slopes[2])
    if len(slopes) != 2 or slopes[0] is None or slopes[1] is None:
        return None
    (first, second), left, right = expr.args, slopes[0], slopes[1]
    if expr.op in (Op.ADD, Op.SUBTRACT):
        return left + right if expr.op is Op.ADD else left - right
    if expr.op is Op.MULTIPLY and ZERO in slopes:
        return left * second + first * right
    return left / second if expr.op is Op.DIVIDE and right == ZERO else None


def crossing(node: Expr, watched: Expr = SPOT) -> tuple[int, Expr] | None:
    """Where the arguments of a comparison, a maximum or a minimum cross as `watched` rises.

    It gives the side on which the first is the larger (1 above, -1 below), and the level.
    """
    if node.op not in (Op.AT_LEAST, Op.MAX, Op.MIN):
        return None
    gap = node.args[0] - node.args[1]
    rate = slope(gap, watched)
    if rate is None or rate.op is not Op.NUMBER or rate == ZERO:
        return None
    level = (-1 / rate.label) * substitute(gap, {watched: 0})
    return (1 if rate.label > 0 else -1, level) if level.constant else None


def cases(values: tuple[Expr, ...], *, kinks: bool, watched: Expr = SPOT) -> list[Case]:
    """The cases that settle every comparison of `watched` with a level, and with `kinks`, every
    maximum and minimum too. On a given date, some of them may be empty."""
    for node in nodes(*values):
        if (kinks or node.op is Op.AT_LEAST) and (crossed := crossing(node, watched)):
            break
    else:
        return [Case((), (), values)]
    (side, level), split = crossed, []
    outcomes = {Op.AT_LEAST: (ONE, ZERO), Op.MAX: node.args, Op.MIN: node.args[::-1]}[node.op]
    for is_above, outcome in zip((True, False), outcomes[::side], strict=True):
        settled = tuple(substitute(value, {node: outcome}) for value in values)
        for above, below, rest in cases(settled, kinks=kinks, watched=watched):
            bounds = ((level, *above), below) if is_above else (above, (level, *below))
            split.append(Case(*bounds, rest))
    return split
