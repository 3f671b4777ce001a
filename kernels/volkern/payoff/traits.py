"""What can be read off a program without running it. Methods size and choose their work by it."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from volkern.market.market import Market
from volkern.payoff.cases import SPOT, crossing
from volkern.payoff.expressions import OBSERVED, ZERO, Expr, Op, evaluate, extreme, nodes, rewrite
from volkern.payoff.program import Event, Program, Rule, Terms


@functools.lru_cache(maxsize=256)
def _level_expressions(rule: Rule, *, with_choices: bool) -> tuple[Expr, ...]:
    worth_taking = (amount >= 0 for amount in rule.choices if with_choices)
    every = list(nodes(*rule.expressions(), *worth_taking))
    crossings = (crossing(node, seen) for node in every for seen in (SPOT, extreme(1), extreme(-1)))
    return tuple(crossed[1] for crossed in crossings if crossed)


def _levels(program: Program, events: Iterable[Event], *, with_choices: bool) -> tuple[float, ...]:
    values = (
        np.ravel(evaluate(level, program.terms_of(event))).tolist()
        for event in events
        for level in _level_expressions(event.rule, with_choices=with_choices)
    )
    return tuple(dict.fromkeys(level for listed in values for level in listed if level > 0))


def levels(program: Program) -> tuple[float, ...]:
    """The spots of the first asset at which a rule jumps or bends, or a choice starts to pay."""
    return _levels(program, program.events, with_choices=True)


def edges(program: Program) -> tuple[float, ...]:
    """The levels that count today, across which today's value is therefore not smooth."""
    today = (event for event in program.events if event.open_at(0.0))
    return _levels(program, today, with_choices=not program.expiry)


def barriers(program: Program) -> dict[float, int]:
    """The levels that are watched at every moment from today, each above (1) or below (-1)."""
    watched = (event for event in program.events if event.times is None and event.open_at(0.0))
    return {
        float(evaluate(crossed[1], program.terms)): side
        for event in watched
        for node in nodes(*event.rule.expressions())
        for side in (1, -1)
        if (crossed := crossing(node, extreme(side)))
    }


@functools.lru_cache(maxsize=256)
def break_even(amount: Expr) -> tuple[int, Expr] | None:
    """For an amount that is a line in the spot: the side on which it gains, and from what level."""
    return crossing(amount >= 0)


def strikes(program: Program) -> dict[int, float]:
    """Where its choices start to pay, for a call (1) and a put (-1), if they are of that form."""
    return {
        crossed[0]: float(evaluate(crossed[1], program.terms))
        for event, amount in _choices(program)
        if not event.each and (crossed := break_even(amount))
    }


@functools.lru_cache(maxsize=256)
def _compares(rule: Rule) -> bool:
    return any(node.op is Op.AT_LEAST for node in nodes(*rule.expressions()))


def jumps(program: Program) -> bool:
    """Whether what a program pays jumps where the spot crosses a level."""
    return any(_compares(event.rule) for event in program.events)


@functools.lru_cache(maxsize=256)
def turning(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """The nodes at which some expressions can jump or bend: comparisons, limits, and the variance,
    which bends with a slice. One that only a comparison reads bends nothing."""
    compared = dict.fromkeys(node for node in nodes(*roots) if node.op is Op.AT_LEAST)
    seen, stack = dict[Expr, None](), list(roots)
    while stack:
        if (node := stack.pop()) not in seen and node not in compared:
            seen[node] = None
            stack += node.args
    return *compared, *(node for node in seen if node.op in (Op.MAX, Op.MIN, Op.VARIANCE))


def smooth_pasting(program: Program) -> bool:
    """Whether a program's value meets its payoff with no jump, and no variable to reset."""
    return not (program.start or jumps(program))


def watches_levels(program: Program) -> bool:
    """Whether a barrier or an extreme is watched at every moment."""
    return program.continuous and not smooth_pasting(program)


class Curvature(NamedTuple):
    """What is sure of an amount as a function of the spots, while the variables stand still."""

    convex: bool = True
    concave: bool = True
    rising: frozenset[int] = frozenset()
    falling: frozenset[int] = frozenset()
    """The assets with whose spots it may rise, and fall."""

    def negated(self) -> "Curvature":
        return Curvature(self.concave, self.convex, self.falling, self.rising)

    def plus(self, other: "Curvature") -> "Curvature":
        bends = self.convex and other.convex, self.concave and other.concave
        return Curvature(*bends, self.rising | other.rising, self.falling | other.falling)


def shape(amount: Expr, terms: Terms) -> Curvature:
    if not amount.args or not any(node.op in OBSERVED for node in nodes(amount)):
        return Curvature(rising=frozenset([amount.label] if amount.op in OBSERVED else []))
    first, *rest = (shape(arg, terms) for arg in amount.args)
    both = functools.reduce(Curvature.plus, rest, first)
    if amount.op in (Op.ADD, Op.MAX, Op.EXP):
        return both if amount.op is Op.ADD else both._replace(concave=False)
    if amount.op in (Op.MIN, Op.LOG):
        return both._replace(convex=False)
    if amount.op is Op.SUBTRACT:
        return first.plus(rest[0].negated())
    if amount.op is Op.MULTIPLY and amount.args[0].constant:
        factors = np.ravel(evaluate(amount.args[0], terms)).tolist()
        if min(factors) >= 0 or max(factors) <= 0:
            return rest[0] if min(factors) >= 0 else rest[0].negated()
    moving = both.rising | both.falling
    return Curvature(False, False, moving, moving)


def _choices(program: Program) -> list[tuple[Event, Expr]]:
    return [(event, amount) for event in program.events for amount in event.rule.choices]


def convex(program: Program) -> bool:
    """Whether all that a program pays or offers is convex in the spots."""
    amounts = [*_choices(program), *((event, event.rule.pays) for event in program.events)]
    bends = (shape(amount, program.terms_of(event)) for event, amount in amounts)
    return not jumps(program) and all(bend.convex for bend in bends)


def needs_dates(program: Program, market: Market) -> bool:
    """Whether anything can happen between a program's times and the dividends.

    Where spots are martingales, a convex choice is only worth taking then to earn interest on its
    cash part, or the yield on its spots, sooner.
    """
    if any(event.times is None and not event.rule.choices for event in program.events):
        return True
    rates = market.rate.rates(program.expiry)
    yields = [asset.dividend_yield.rates(program.expiry) for asset in market.assets]
    for event, amount in (choice for choice in _choices(program) if choice[0].times is None):
        terms = program.terms_of(event)
        bend = shape(amount, terms)
        cash = rewrite(amount, lambda node: ZERO if node.op in OBSERVED else None)
        signs = [float(evaluate(cash, terms))] if cash.constant else [1.0, -1.0]
        if (
            not bend.convex
            or any(sign * rate > 0 for sign in signs for rate in rates)
            or any(max(yields[asset]) > 0 for asset in bend.rising)
            or any(min(yields[asset]) < 0 for asset in bend.falling)
        ):
            return True
    return False


def settled(program: Program) -> bool:
    """Whether all that a program pays is known today, since no later date reads the market."""
    later = (event for event in program.events if event.times is None or any(event.times))
    read = nodes(*(root for event in later for root in event.rule.expressions()))
    return not any(node.op in OBSERVED for node in read)
