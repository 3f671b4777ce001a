"""Smooths a program's conditions, so that what it pays has derivatives on every path.

A comparison becomes a ramp: a chance, which rises from 0 to 1 as the spots pass its level. Logic,
selects and stops already take chances, and so become blends (Savine, 2018, "fuzzy logic").

A ramp's width is how far the two sides part when log spot moves by a given reach. So it suits any
units, and a comparison that the spots do not move, as of a count or of a capped value with its cap,
stays sharp.

The mean is then that of the sharp program with its own noise on each comparison, so the bias is of
second order in the reach. That holds only if the payoff is linear in each ramp, and two that
multiply each other are never under way at once. Otherwise a term of first order comes in, which can
cancel the other in a measure of the bias. Such comparisons stay sharp, or their ramps keep apart.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.payoff.expressions import (
    OBSERVED,
    ONE,
    SIDES,
    VARIABLES,
    ZERO,
    Expr,
    Op,
    evaluate,
    maximum,
    minimum,
    nodes,
    real,
    rewrite,
    select,
    substitute,
    term,
)
from volkern.payoff.meetings import Test, may_be_undefined, meetings
from volkern.payoff.program import Event, Program, Rule

_REACH = term(("ramp", "reach"))
_NO_WIDTH = 1e-100  # added to a gap and to its width, so that a tie with no width is true
_LEAST_ROOM = 1e-3  # in log spot. A ramp that must be narrower than this is all but a jump
_TIE = 1e-12  # of a side's own move. Two sides that move alike within it are taken to be tied


class _Form(NamedTuple):
    rules: tuple[Rule, ...]
    moves: tuple[Expr, ...]
    """The variables that the rules add."""
    neighbours: set[tuple[Test, Test]]
    """Comparisons of one value with two levels, whose ramps must not overlap."""
    soft: set[Test]
    """The comparisons that have become ramps."""


def suits(program: Program) -> bool:
    """Whether it has a condition to smooth. A blend takes both branches, so no branch may be
    undefined."""
    rules = _rules(program)
    return not (program.has_choices or may_be_undefined(rules)) and _form(rules).rules != rules


def room(program: Program) -> NDArray[np.float64]:
    """The reach on each of its times up to which no two ramps overlap."""
    most = dict.fromkeys((0.0, *program.times), math.inf)
    for pair in _form(_rules(program)).neighbours:
        first, second = (_levels(program, test) for test in pair)
        for time in first.keys() & second.keys():
            a, b = first[time], second[time]
            most[time] = min(most[time], abs(a - b) / (abs(a) + abs(b) or 1))
    return np.array(list(most.values())[1:])


def _levels(program: Program, test: Test) -> dict[float, float]:
    event, (_, level) = program.events[test.place], _split(test.node)
    times = event.times or ()
    values = np.broadcast_to(evaluate(level, program.terms_of(event)), len(times))
    return dict(zip(times, values.tolist(), strict=True))


def leaves_no_jump(program: Program) -> bool:
    """Whether every condition is sure to become a ramp with some width, or a chance between dates.
    So it is for those that hold a date's spots against a level."""
    rules = _rules(program)
    if program.has_choices or may_be_undefined(rules) or (room(program) < _LEAST_ROOM).any():
        return False
    for place, (event, rule) in enumerate(zip(program.events, map(_going_on, rules), strict=True)):
        every = nodes(*rule.expressions())
        for node in (node for node in every if node.op is Op.AT_LEAST and not node.constant):
            other, level = _split(node)
            if not (level.constant and np.all(evaluate(level, program.terms_of(event)))):
                return False
            is_ramp = _is_on_level(node) and Test(place, node) in _form(rules).soft
            if not (is_ramp or (other.op in SIDES and program.assets == 1)):
                return False
    return True


def smoothed(program: Program, reaches: Sequence[float]) -> Program:
    """The program with ramps that span these moves in log spot either way, one for each of its
    times. Today's conditions stay sharp, and those between dates are chances already."""
    rules, moves, *_ = _form(_rules(program))
    # An extreme and a spot that are equal must move alike.
    table = np.array([0.0, *([min(reaches)] * len(reaches) if program.continuous else reaches)])

    def ramped(event: Event, rule: Rule) -> Event:
        if event.times is None:
            return replace(event, rule=rule)
        on_dates = table[np.searchsorted((0.0, *program.times), event.times)]
        return replace(event, rule=rule, each={**event.each, _REACH.label: on_dates})

    return replace(
        program,
        events=tuple(map(ramped, program.events, rules)),
        terms={**program.terms, _REACH.label: table[-1]},
        start={**program.start, **dict.fromkeys(moves, 0.0)},
    )


def _rules(program: Program) -> tuple[Rule, ...]:
    return tuple(event.rule for event in program.events)


def _feeding(rules: Sequence[Rule], roots: Sequence[Expr]) -> set[Expr]:
    """The nodes that some roots depend on, on their own date or through the state."""
    read = set[Expr]()
    while added := set(nodes(*roots)) - read:
        read |= added
        roots = [value for rule in rules for variable, value in rule.updates if variable in added]
    return read


def _move_of(variable: Expr) -> Expr:
    return real(("ramp", "move", variable))


def _moves(roots: Sequence[Expr], moving: set[Expr]) -> dict[Expr, Expr]:
    """By how much each node changes, to first order, when each log spot rises by its reach.
    `moving` are the variables that then change."""
    moves: dict[Expr, Expr] = {}
    for node in nodes(*roots):
        if node in moving:
            moves[node] = _move_of(node)
        elif _scales(node):
            moves[node] = _REACH * node
        else:
            parts = [moves[arg] for arg in node.args]
            moves[node] = ZERO if all(part == ZERO for part in parts) else _chain(node, *parts)
    return moves


@functools.lru_cache(maxsize=4096)
def _scales(node: Expr) -> bool:
    """Whether it doubles with the spots of its date."""
    match node.op:
        case Op.ADD | Op.SUBTRACT | Op.MIN | Op.MAX:
            return all(map(_scales, node.args))
        case Op.MULTIPLY:
            return node.args[0].constant and _scales(node.args[1])
        case Op.DIVIDE:
            return node.args[1].constant and _scales(node.args[0])
    return node.op is Op.SPOT or node.op in SIDES


def _chain(node: Expr, first: Expr, *rest: Expr) -> Expr:
    """A node's move, from those of its arguments."""
    a, b, last = node.args[0], node.args[-1], (first, *rest)[-1]
    match node.op:
        case Op.ADD:
            return first + last
        case Op.SUBTRACT:
            return first - last
        case Op.MULTIPLY:
            return first * b + a * last
        case Op.DIVIDE:
            return (first - node * last) / b
        case Op.MAX | Op.MIN:
            return select(a >= b if node.op is Op.MAX else b >= a, first, last)
        case Op.SELECT:
            return select(a, *rest)
        case Op.EXP:
            return node * first
        case Op.LOG:
            return first / maximum(a, _NO_WIDTH)
        case Op.SQRT:
            return 0.5 * first / maximum(node, _NO_WIDTH)
    return ZERO


def _size(value: Expr) -> Expr:
    return maximum(value, -value)


def _split(comparison: Expr) -> tuple[Expr, Expr]:
    """A comparison's two sides, with any constant one last."""
    a, b = comparison.args
    return (b, a) if a.constant else (a, b)


def _is_on_level(comparison: Expr) -> bool:
    other, level = _split(comparison)
    return level.constant and _scales(other)


def _ramp(comparison: Expr, moving: set[Expr]) -> Expr:
    (a, b), (other, level) = comparison.args, _split(comparison)
    moves = _moves((a, b), moving)
    if _is_on_level(comparison):  # its move on the level, which is the same on every path
        place = (ONE / (_REACH * _size(level) + _NO_WIDTH)) * (a - b + _NO_WIDTH)
    else:
        tie = _TIE * _size(moves[other]) * float(moves[level] != ZERO) + _NO_WIDTH
        place = (a - b + tie) / maximum(_size(moves[a] - moves[b]), tie)
    return rising(place)


def rising(place: Expr) -> Expr:
    """A ramp from 0 at -1 to 1 at 1: the integral of Epanechnikov's kernel."""
    x = minimum(maximum(place, -1), 1)
    return x * (-0.25 * (x * x) + 0.75) + 0.5


def _moving(rules: Sequence[Rule]) -> set[Expr]:
    """The variables that the spots move."""
    updates, moving = [update for rule in rules for update in rule.updates], set[Expr]()
    while True:
        moves = _moves([value for _, value in updates], moving)
        if not (more := {v for v, value in updates if moves[value] != ZERO} - moving):
            return moving
        moving |= more


def _tests(rules: Sequence[Rule], moving: set[Expr]) -> Iterator[Test]:
    """The comparisons that the spots move, but for those between dates."""
    for place, rule in enumerate(rules):
        moves = _moves(rule.expressions(), moving)
        for node in (node for node in moves if node.op is Op.AT_LEAST):
            a, b = node.args
            if moves[a] != moves[b] and a.op not in SIDES and b.op not in SIDES:
                yield Test(place, node)


def _assets(test: Test) -> set[int] | None:
    """The assets whose spots a comparison reads, if it reads no state."""
    leaves = list(nodes(test.node))
    is_fresh = not any(node.op in VARIABLES for node in leaves)
    return {node.label for node in leaves if node.op in OBSERVED} if is_fresh else None


def _sorted(rules: Sequence[Rule], tests: set[Test]) -> tuple[set[Test], set[tuple[Test, Test]]]:
    """The tests that can be ramps, and the pairs that must then be kept apart."""
    met, assets = meetings(rules, tests), {test: _assets(test) for test in tests}
    sharp, neighbours = met.bent | {t for t in met.recurring if assets[t] is None}, set()
    for a, b in met.pairs:
        if _is_on_level(a.node) and _is_on_level(b.node) and _split(a.node)[0] == _split(b.node)[0]:
            neighbours.add((a, b))
        elif not ((first := assets[a]) and (second := assets[b]) and first.isdisjoint(second)):
            sharp |= {a, b}
    return tests - sharp, {pair for pair in neighbours if not sharp.issuperset(pair)}


def _going_on(rule: Rule) -> Rule:
    """The same rule, with the state that it leaves where it does not stop."""
    stops = rule.stops
    known = {stops.args[0]: ONE} if stops.op is Op.NOT else {stops: ZERO}
    return rule._replace(updates=tuple((v, substitute(value, known)) for v, value in rule.updates))


@functools.lru_cache(maxsize=256)
def _form(written: tuple[Rule, ...]) -> _Form:
    rules = tuple(map(_going_on, written))
    moving = _moving(rules)
    soft, neighbours = _sorted(rules, set(_tests(rules, moving)))
    if not soft:
        return _Form(written, (), set(), soft)
    moving &= _feeding(rules, [test.node for test in soft])

    def with_ramps(place: int, rule: Rule) -> Rule:
        def ramped(root: Expr) -> Expr:
            return rewrite(root, lambda x: _ramp(x, moving) if Test(place, x) in soft else None)

        moves = _moves(rule.expressions(), moving)
        state = [(variable, ramped(value)) for variable, value in rule.updates]
        state += [(_move_of(v), moves[value]) for v, value in rule.updates if v in moving]
        return Rule(ramped(rule.pays), (), ramped(rule.stops), tuple(state))

    added = dict.fromkeys(_move_of(v) for rule in rules for v, _ in rule.updates if v in moving)
    return _Form(
        tuple(itertools.starmap(with_ramps, enumerate(rules))), tuple(added), neighbours, soft
    )
