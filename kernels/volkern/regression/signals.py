"""What a regression sees of a program that is no option: its state, and the signals of its rules.

A signal is an amount that the rules compare, limit, pay or offer, less its constant parts: the
worst performance, say, or a running total. A value bends where a signal nears one of its levels.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from volkern.payoff.expressions import (
    FUNCTIONS,
    ONE,
    VARIABLES,
    ZERO,
    Expr,
    Op,
    apply,
    exp,
    log,
    maximum,
    nodes,
    select,
    spot,
    sqrt,
    substitute,
    total,
    variance,
)
from volkern.regression.chain import Chain, State
from volkern.regression.symbols import REACHES, RUNNING

VARIANCE_ROW, FIRST_ROW = 1, 2  # of the features. Row 0 is an option's payoff, and 0 here
_MOST_SIGNALS = 4
_LARGEST = 1e30  # that the rows and their sums can hold
_SOFTNESS = 0.5
"""A best or a worst is rounded over this share of how far its parts may yet move apart."""
_LOGIC = (Op.AT_LEAST, Op.AND, Op.OR, Op.NOT, Op.SELECT)
_EXTREMES = {Op.MAX: 1, Op.MIN: -1}


class Signal(NamedTuple):
    amount: Expr
    levels: tuple[Expr, ...]
    """The constants at which the rules jump or bend."""


def is_finite(value: Expr) -> Expr:
    return maximum(value, -value) <= _LARGEST


def finite(value: Expr) -> Expr:
    return select(is_finite(value), value, 0)


def _as_line(amount: Expr) -> tuple[Expr, Expr, Expr]:
    """An amount as a constant slope, the rest, and a constant intercept."""
    constants = [arg for arg in amount.args if arg.constant]
    if len(constants) != 1 or amount.op not in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE):
        return ONE, amount, ZERO
    [constant], is_first = constants, amount.args[0].constant
    if amount.op is Op.DIVIDE and is_first:
        return ONE, amount, ZERO
    slope, rest, intercept = _as_line(amount.args[1 if is_first else 0])
    if amount.op in (Op.MULTIPLY, Op.DIVIDE):
        return apply(amount.op, slope, constant), rest, apply(amount.op, intercept, constant)
    if amount.op is Op.SUBTRACT and is_first:
        return -slope, rest, constant - intercept
    return slope, rest, apply(amount.op, intercept, constant)


def _parts(extreme: Expr) -> list[Expr]:
    """What a best or a worst is taken over."""
    return [p for arg in extreme.args for p in (_parts(arg) if arg.op is extreme.op else [arg])]


def _extreme(op: Op, parts: Iterable[Expr]) -> Expr:
    return functools.reduce(functools.partial(apply, op), parts)


def _branches(amount: Expr) -> Iterator[Expr]:
    """The amounts that one comes to between its conditions and limits."""
    _, rest, _ = _as_line(amount)
    is_limit = rest.op in _EXTREMES and any(arg.constant for arg in rest.args)
    if rest.op is Op.SELECT or is_limit:
        for arg in rest.args[-2:]:
            yield from _branches(arg)
    elif not rest.constant:
        yield rest


def _compared(chain: Chain) -> dict[Expr, list[Expr]]:
    """The amounts that the rules compare or limit, with their levels, and then those paid."""
    levels: dict[Expr, list[Expr]] = {}
    for node in nodes(*(root for rule in chain.rules for root in rule.expressions())):
        is_limit = node.op in _EXTREMES and any(arg.constant for arg in node.args)
        if not node.constant and (node.op is Op.AT_LEAST or is_limit):
            slope, rest, intercept = _as_line(node.args[0] - node.args[1])
            levels.setdefault(rest, []).append(-intercept / slope)
    for amount in (amount for rule in chain.rules for amount in (*rule.choices, rule.pays)):
        for rest in _branches(amount):
            levels.setdefault(rest, [])
    return levels


def _watching(chain: Chain) -> dict[Expr, Expr]:
    """What each variable that is a running extreme is the extreme of, in terms of the spots."""
    extreme_of, spots = {}, {extreme: spot(extreme.label) for extreme in chain.extremes}
    for variable, value in (update for rule in chain.rules for update in rule.updates):
        if (
            value.op in _EXTREMES
            and variable.op is Op.REAL
            and variable in (parts := _parts(value))
        ):
            others = [part for part in parts if part != variable]
            if others and all(node.op not in VARIABLES for node in nodes(*others)):
                extreme_of[variable] = substitute(_extreme(value.op, others), spots)
    return extreme_of


@functools.lru_cache(maxsize=256)
def _passed(chain: Chain) -> tuple[Expr, ...]:
    """Whether each running extreme is past its levels. The value jumps there, as no ridge can."""
    watching = _watching(chain).keys()
    kept = ((x, levels) for x, levels in _compared(chain).items() if watching & {*nodes(x)})
    return tuple(amount >= level for amount, levels in kept for level in levels)[:_MOST_SIGNALS]


@functools.lru_cache(maxsize=256)
def signals_of(chain: Chain) -> tuple[Signal, ...]:
    """The first few signals, those with levels first. A variable is one for free. In place of an
    extreme stands its spot, whose way to a level is what is still to come."""
    by_amount: dict[Expr, list[Expr]] = {}
    spots = _watching(chain) | {extreme: spot(extreme.label) for extreme in chain.extremes}
    for amount, levels in _compared(chain).items():
        by_amount.setdefault(substitute(amount, spots), []).extend(levels)
    smooth = [x for x in by_amount if not x.constant and all(n.op not in _LOGIC for n in nodes(x))]
    kept = [amount for amount in smooth if amount.op not in VARIABLES][:_MOST_SIGNALS]
    kept += [amount for amount in smooth if amount.op in VARIABLES]
    return tuple(Signal(amount, tuple(dict.fromkeys(by_amount[amount]))) for amount in kept)


def _softened(chain: Chain, amount: Expr, reach: Expr) -> tuple[Expr, Expr | None]:
    """An amount with each best or worst rounded, as a value to come sees it, and the variance of
    the spots that it then rests on."""

    @functools.cache
    def visit(node: Expr) -> tuple[Expr, Expr | None]:
        if node.op is Op.SPOT:
            lone = len(chain.pays_cash) == 1
            return node, total(map(variance, range(chain.factors) if lone else [node.label]))
        if node.constant or node.op not in FUNCTIONS:
            return node, None
        is_rounded = node.op in _EXTREMES and not any(part.constant for part in _parts(node))
        values, variances = zip(*map(visit, _parts(node) if is_rounded else node.args), strict=True)
        weights = [ONE] * len(values)
        if is_rounded:
            hard = _extreme(node.op, values)
            width = _EXTREMES[node.op] * _SOFTNESS * reach * (maximum(hard, -hard) + 1 / _LARGEST)
            weights = [exp((value - hard) * (1 / width)) for value in values]
        value = hard + width * log(total(weights)) if is_rounded else apply(node.op, *values)
        known = [(w, v) for w, v in zip(weights, variances, strict=True) if v is not None]
        return value, total(w * v for w, v in known) / total(w for w, _ in known) if known else None

    return visit(amount)


@functools.lru_cache(maxsize=256)
def seen_signals(chain: Chain) -> tuple[Signal, ...]:
    """A signal for each of the first rows of the features. A best or a worst comes twice: as the
    next date will see it, and as the last will."""
    rounded = (
        signal._replace(amount=_softened(chain, signal.amount, reach)[0])
        for signal in signals_of(chain)
        for reach in REACHES
    )
    return tuple(dict.fromkeys(rounded))


@functools.lru_cache(maxsize=256)
def _variance(chain: Chain) -> Expr:
    """The variance that moves the first signal, or failing that the mean one."""
    moving = (_softened(chain, signal.amount, REACHES[1])[1] for signal in signals_of(chain))
    mean = total(map(variance, range(chain.factors))) / len(chain.pays_cash)
    return next((of_signal for of_signal in moving if of_signal is not None), mean)


def _memories(chain: Chain) -> list[Expr]:
    """The variables that no signal stands for, and the levels that running extremes have passed."""
    shown = {RUNNING, *(signal.amount for signal in signals_of(chain))}
    return [*(variable for variable in chain.variables if variable not in shown), *_passed(chain)]


def features(chain: Chain, state: State) -> list[Expr]:
    """Zero, a variance, the signals, the log spots, the volatilities, any spike, and the other
    variables."""
    amounts = _variance(chain), *(signal.amount for signal in seen_signals(chain))
    rows = [finite(chain.seen(amount, state)) for amount in amounts]
    rows += [*map(log, state.spots), *map(sqrt, state.variances), *state.spikes]
    return [ZERO, *rows, *(finite(chain.seen(memory, state)) for memory in _memories(chain))]
