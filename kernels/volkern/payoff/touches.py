"""Turns a running extreme that is only compared with one level into the chance of a touch.

Paths then need not draw the extreme, which is noisy and jumps at the level. The chance can stand
for the truth value wherever the payoff is linear in it, since given the steps' ends, touches in
different periods are independent.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

from volkern.payoff.cases import SPOT, crossing
from volkern.payoff.expressions import (
    SIDES,
    ZERO,
    Expr,
    Op,
    apply,
    flag,
    nodes,
    substitute,
)
from volkern.payoff.meetings import Test, may_be_undefined, meetings
from volkern.payoff.program import Program, Rule

_TOUCHED = flag(("touches", "since the last date"))


class _Watch(NamedTuple):
    rules: tuple[Rule, ...]
    """The program's rules, with the flag in place of the extreme."""
    extreme: Expr
    side: int
    level: float


def with_chances(program: Program) -> Program:
    """A program with the same mean on paths. It is the very same one unless it is of that form."""
    watching = [place for place, event in enumerate(program.events) if event.times is None]
    if len(watching) != 1 or program.has_choices:
        return program
    watch = _watch(tuple(event.rule for event in program.events), *watching)
    if not watch:
        return program
    pairs = list(zip(program.events, watch.rules, strict=True))
    if any(event.times and not event.times[0] and rule != event.rule for event, rule in pairs):
        return program  # today has had no step
    start = dict(program.start)
    start[_TOUCHED] = float(watch.side * (start.pop(watch.extreme) - watch.level) >= 0)
    return replace(program, events=tuple(replace(e, rule=rule) for e, rule in pairs), start=start)


@functools.lru_cache(maxsize=256)
def _watch(rules: tuple[Rule, ...], watching: int) -> _Watch | None:
    if len(rules[watching].updates) != 1 or rules[watching]._replace(updates=()) != Rule():
        return None
    [(extreme, further)] = rules[watching].updates
    if further.op not in (Op.MAX, Op.MIN) or further.args[0] != extreme:
        return None
    seen = further.args[1]
    readers = [i for i, rule in enumerate(rules) if extreme in nodes(*rule.expressions())]
    if seen.op not in SIDES or seen.label or len(readers) != 2:
        return None
    [reading], side = set(readers) - {watching}, SIDES[seen.op]
    rule, whole = rules[reading], apply(further.op, extreme, SPOT)
    tests = (node for node in nodes(*rule.expressions()) if node.op is Op.AT_LEAST)
    test = next((node for node in tests if crossing(node, whole)), None)
    if test is None or (extreme, SPOT) not in rule.updates:
        return None
    holds_above, level = crossing(test, whole) or (0, ZERO)
    if level.op is not Op.NUMBER or level.label <= 0:
        return None

    def flagged(root: Expr) -> Expr:
        return substitute(root, {test: _TOUCHED if holds_above == side else ~_TOUCHED})

    state = ((v, flagged(value)) for v, value in rule.updates if v != extreme)
    new = list(rules)
    new[reading] = Rule(flagged(rule.pays), (), flagged(rule.stops), (*state, (_TOUCHED, ZERO)))
    if extreme in nodes(*new[reading].expressions()) or not _is_linear(
        new, Test(reading, _TOUCHED)
    ):
        return None
    touch = seen >= level if side > 0 else seen <= level
    new[watching] = Rule(updates=((_TOUCHED, _TOUCHED | touch),))
    return _Watch(tuple(new), extreme, side, level.label)


def _is_linear(rules: list[Rule], touch: Test) -> bool:
    """A chance is seldom quite 0, so no branch may be undefined either."""
    return not (may_be_undefined(rules) or meetings(rules, {touch}).bent)
