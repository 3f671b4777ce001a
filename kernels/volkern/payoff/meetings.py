"""Which of a program's comparisons it is linear in, and which of them multiply each other.

A chance can stand for a comparison's truth value only where the payoff is linear in that value, and
the other factors of each product are independent of it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from volkern.payoff.expressions import Expr, Op, nodes
from volkern.payoff.program import Rule

_SUMS, _PRODUCTS = (Op.ADD, Op.SUBTRACT, Op.NOT), (Op.MULTIPLY, Op.AND, Op.OR, Op.SELECT)


class Test(NamedTuple):
    """A truth value, with the place of the rule that works it out."""

    place: int
    node: Expr


class Meetings(NamedTuple):
    bent: set[Test]
    """The comparisons that go through a function that is not linear, or multiply their own value of
    one date."""
    pairs: set[tuple[Test, Test]]
    """The pairs of different comparisons that multiply each other."""
    recurring: set[Test]
    """The comparisons that multiply their own values of other dates."""


_Held = frozenset[tuple[Test, bool]]
"""The tests that a value depends on, each with whether that is through the state."""


def may_be_undefined(rules: Sequence[Rule]) -> bool:
    every = nodes(*(root for rule in rules for root in rule.expressions()))
    return any(node.op is Op.NUMBER and math.isnan(node.label) for node in every)


def meetings(rules: Sequence[Rule], tests: set[Test]) -> Meetings:
    met = Meetings(set(), set(), set())

    def multiply(left: _Held, right: _Held) -> None:
        for (a, a_is_kept), (b, b_is_kept) in itertools.product(left, right):
            if a != b:
                met.pairs.add((a, b))
            else:
                (met.bent if a_is_kept == b_is_kept else met.recurring).add(a)

    tables = _tables(rules, tests)
    alive = _kept(*(held[rule.stops] for rule, held in zip(rules, tables, strict=True)))
    for rule, held in zip(rules, tables, strict=True):
        multiply(alive, held[rule.pays] | held[rule.stops])
        for node in held:
            parts = [held[arg] for arg in node.args]
            if node.op in _PRODUCTS:
                multiply(parts[0], parts[1] | parts[-1])
            elif node.op not in _SUMS:
                bending = parts[1:] if node.op is Op.DIVIDE else parts
                met.bent.update(test for part in bending for test, _ in part)
                if node.op is Op.DIVIDE:
                    multiply(*parts)
    return met


def _kept(*parts: _Held) -> _Held:
    return frozenset((test, True) for part in parts for test, _ in part)


def _tables(rules: Sequence[Rule], tests: set[Test]) -> list[dict[Expr, _Held]]:
    """What each node of each rule holds."""
    state: dict[Expr, _Held] = {}
    while True:
        before, tables = dict(state), list(_passing(rules, tests, state))
        if state == before:
            return tables


def _passing(
    rules: Sequence[Rule], tests: set[Test], state: dict[Expr, _Held]
) -> Iterator[dict[Expr, _Held]]:
    """One pass through the rules, which adds to what the state holds."""
    for place, rule in enumerate(rules):
        held: dict[Expr, _Held] = {}
        for node in nodes(*rule.expressions()):
            itself = {(test, False)} if (test := Test(place, node)) in tests else ()
            held[node] = state.get(node, frozenset()).union(itself, *(held[a] for a in node.args))
        for variable, value in rule.updates:
            state[variable] = _kept(state.get(variable, frozenset()), held[value])
        yield held
