"""Smooths a program's conditions, so that what it pays has derivatives on every path.

A comparison becomes a ramp: a chance, which rises from 0 to 1 as the spots pass its level. Logic,
selects and stops already take chances, and so become blends (Savine, 2018, "fuzzy logic").

A ramp's width is how far the two sides part when log spot moves by a given reach. So it suits any
units, and a comparison that the spots do not move, as of a count or of a capped value with its cap,
stays sharp. The bias is of second order in the reach, but only of first where two conditions at one
level meet in a product, or a blend goes through a function that bends.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volkern.payoff.expressions import (
    ONE,
    SIDES,
    ZERO,
    Expr,
    Op,
    maximum,
    minimum,
    nodes,
    real,
    rewrite,
    select,
    term,
)
from volkern.payoff.program import Event, Program, Rule

_REACH = term(("ramp", "reach"))
_NO_WIDTH = 1e-100  # added to a gap and to its width, so that a tie with no width is true
_TIE = 1e-12  # of a side's own move. Two sides that move alike within it are taken to be tied


def suits(program: Program) -> bool:
    """Whether it has a condition to smooth. A blend takes both branches, so no branch may be
    undefined."""
    if program.has_choices or any(
        math.isnan(n.label) for n in program.nodes() if n.op is Op.NUMBER
    ):
        return False
    return _smoothed(rules := _rules(program))[0] != rules


def smoothed(program: Program, reaches: Sequence[float]) -> Program:
    """The program with ramps that span these moves in log spot either way, one for each of its
    times. Today's conditions stay sharp, and those between dates are chances already."""
    rules, moves = _smoothed(_rules(program))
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


def _compared(rules: Sequence[Rule]) -> set[Expr]:
    """The nodes that some comparison depends on, on its own date or through the state."""
    every = nodes(*(root for rule in rules for root in rule.expressions()))
    roots, read = [a for node in every if node.op is Op.AT_LEAST for a in node.args], set[Expr]()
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


def _ramp(comparison: Expr, moving: set[Expr]) -> Expr:
    a, b = comparison.args
    moves = _moves((a, b), moving)
    if moves[a] == moves[b] or any(side.op in SIDES for side in (a, b)):
        return comparison
    level, other = (a, b) if a.constant else (b, a)
    if level.constant and _scales(other):  # its move on the level, which is the same on every path
        place = (ONE / (_REACH * _size(level) + _NO_WIDTH)) * (a - b + _NO_WIDTH)
    else:
        tie = _TIE * _size(moves[other]) * float(moves[level] != ZERO) + _NO_WIDTH
        place = (a - b + tie) / maximum(_size(moves[a] - moves[b]), tie)
    x = minimum(maximum(place, -1), 1)
    return x * (-0.25 * (x * x) + 0.75) + 0.5  # the integral of Epanechnikov's kernel


@functools.lru_cache(maxsize=256)
def _smoothed(rules: tuple[Rule, ...]) -> tuple[tuple[Rule, ...], tuple[Expr, ...]]:
    """The rules with ramps, and the variables that they add. What a comparison reads stays sharp,
    since the least part of a blend would carry a count past its level."""
    compared, moving = _compared(rules), set[Expr]()
    updates = [(v, value) for rule in rules for v, value in rule.updates if v in compared]
    while True:
        moves = _moves([value for _, value in updates], moving)
        if not (more := {v for v, value in updates if moves[value] != ZERO} - moving):
            break
        moving |= more

    def soft(root: Expr) -> Expr:
        return rewrite(root, lambda node: _ramp(node, moving) if node.op is Op.AT_LEAST else None)

    def with_ramps(rule: Rule) -> Rule:
        state = [(v, value if v in compared else soft(value)) for v, value in rule.updates]
        state += [(_move_of(v), moves[value]) for v, value in rule.updates if v in moving]
        return Rule(soft(rule.pays), (), soft(rule.stops), tuple(state))

    added = dict.fromkeys(_move_of(variable) for variable, _ in updates if variable in moving)
    return tuple(map(with_ramps, rules)), tuple(added)
