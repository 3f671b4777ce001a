"""A program backward in time, as a grid runs it: its value is a few functions of the spot, the
layers, and each rule makes them from the layers just after it.

There is a layer for each setting of the flags that can be reached. The value is linear in a count,
so one more layer holds what a unit of it is worth. Layers that no rule tells apart are one.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

from volkern.payoff import numeraire
from volkern.payoff.cases import SPOT, cases, crossing, slope
from volkern.payoff.expressions import (
    OBSERVED,
    ZERO,
    Expr,
    Op,
    extreme,
    nodes,
    real,
    select,
    substitute,
    total,
)
from volkern.payoff.program import Program, Rule

EXTREMES = extreme(1), extreme(-1)
WATCHED = (SPOT, *EXTREMES)
"""What a rule may compare with levels."""

_MOST_STATES = 64
_MOST_COMPARISONS = 8  # in one rule. Its cases double with each

_Flags = frozenset[Expr]
"""A state, as the flags that are true in it."""


class _NoGrid(Exception):
    """A grid cannot hold the program's state."""


class _Key(NamedTuple):
    """The value with no counts (None), or that of a unit of one count, under some flags."""

    unit_of: Expr | None
    flags: _Flags


class Outcome(NamedTuple):
    """A layer just before a rule: pays + max(kept, *choices). Only `kept`, which reads the layers
    just after the rule, is in today's money."""

    pays: Expr
    kept: Expr
    choices: tuple[Expr, ...]

    def flat(self) -> tuple[Expr, ...]:
        return self.pays, self.kept, *self.choices


class Layers(NamedTuple):
    """The layers of a program. The first is the value in today's state, apart from its counts."""

    outcomes: tuple[tuple[Outcome, ...], ...]
    """What each event makes of each layer, as [event][layer]."""
    units: tuple[tuple[Expr, int], ...]
    """Each count, with the layer that holds a unit of it in today's state."""

    @property
    def size(self) -> int:
        return len(self.outcomes[0])


def layer(place: int | _Key) -> Expr:
    """A layer just after a rule."""
    return real(("layer", place))


def layers_of(program: Program) -> Layers:
    """The layers of a program that has a grid, and no numeraire."""
    layers = _layers(*_shape(program))
    assert layers
    return layers


def layer_count(program: Program) -> int:
    """How many layers a program that has a grid takes."""
    return layers_of(numeraire.without_extreme(program, 1.0)).size


def has_grid(program: Program, *, cash_dividends: bool = False) -> bool:
    """Whether a grid in one spot can run the program, in a market with or without cash dividends.

    Its variables must be flags, or counts that payments are linear in and no choice sees. Each of
    its conditions on the spot must compare it with a level. An event at every moment may only
    compare extremes, and may only pay as it stops. No other event may see extremes."""
    if program.paths_only:
        return False
    if program.numeraire and cash_dividends:  # they do not scale with the spot
        return False
    renewal = numeraire.watch(program) if program.numeraire else None
    program = numeraire.without_extreme(program, 1.0)
    return (
        program.finite_state
        and program.assets == 1
        and _layers(*_shape(program)) is not None
        and all(
            _timely(event.rule, event.times is None)
            for i, event in enumerate(program.events)
            if i != renewal
        )
    )


def _regions(values: tuple[Expr, ...]) -> list[tuple[Expr, ...]]:
    """What some expressions come to, for each way in which their comparisons can turn out."""
    split = [values]
    for watched in WATCHED:
        split = [
            case.values for part in split for case in cases(part, kinks=False, watched=watched)
        ]
    return split


def _shape(program: Program) -> tuple[tuple[Rule, ...], tuple[Expr, ...], _Flags]:
    flags = frozenset(v for v, value in program.start.items() if v.op is Op.FLAG and value)
    return tuple(event.rule for event in program.events), tuple(program.start), flags


@functools.lru_cache(maxsize=256)
def _timely(rule: Rule, at_every_moment: bool) -> bool:
    """Whether a finer mesh of dates leaves an event's meaning as it is."""
    if not at_every_moment:
        return not any(node in EXTREMES for node in nodes(*rule.expressions()))
    conditions = (node for node in nodes(*rule.expressions()) if node.op is Op.AT_LEAST)
    if SPOT in nodes(*conditions) or any(variable.op is Op.COUNT for variable, _ in rule.updates):
        return False
    return all(
        not any(node in EXTREMES for node in nodes(pays, *rest)) and pays * ~stops == ZERO
        for pays, stops, *rest in _regions((rule.pays, rule.stops, *rule.expressions()))
    )


@functools.lru_cache(maxsize=256)
def _layers(rules: tuple[Rule, ...], variables: tuple[Expr, ...], start: _Flags) -> Layers | None:
    counts = tuple(variable for variable in variables if variable.op is Op.COUNT)
    flags = tuple(variable for variable in variables if variable.op is Op.FLAG)
    if counts and any(rule.choices for rule in rules):
        return None
    outcomes: dict[_Key, tuple[Outcome, ...]] = {}
    states = [start]
    try:
        for state in states:  # it grows as it goes
            settled = [_under(rule, flags, state) for rule in rules]
            successors = [_successors(rule, flags) for rule in settled]
            states += dict.fromkeys(s for listed in successors for s in listed if s not in states)
            if len(states) > _MOST_STATES:
                raise _NoGrid
            wholes = [_whole(*pair, counts) for pair in zip(settled, successors, strict=True)]
            for count in (None, *counts):
                outcomes[_Key(count, state)] = tuple(_part(w, count, counts) for w in wholes)
    except _NoGrid:
        return None
    places = _merged(outcomes)
    firsts = {place: key for key, place in reversed(places.items())}
    by_layer = [_renamed(outcomes[firsts[place]], places) for place in range(len(firsts))]
    units = tuple((count, places[_Key(count, start)]) for count in counts)
    return Layers(tuple(zip(*by_layer, strict=True)), units)


def _under(rule: Rule, flags: tuple[Expr, ...], state: _Flags) -> Rule:
    """The rule where the flags are known. It then gives each of them a next value."""
    known = {flag: float(flag in state) for flag in flags}
    updates = {flag: flag for flag in flags} | dict(rule.updates)
    settled = Rule(
        substitute(rule.pays, known),
        tuple(substitute(amount, known) for amount in rule.choices),
        substitute(rule.stops, known),
        tuple((variable, substitute(value, known)) for variable, value in updates.items()),
    )
    every = nodes(*settled.expressions())
    seen = [n for n in every if n.op is Op.AT_LEAST and any(m.op in OBSERVED for m in nodes(n))]
    with_levels = all(any(crossing(node, watched) for watched in WATCHED) for node in seen)
    if len(seen) > _MOST_COMPARISONS or not with_levels:
        raise _NoGrid
    return settled


def _successors(rule: Rule, flags: tuple[Expr, ...]) -> list[_Flags]:
    """The states that a rule can lead to, if the trade goes on."""
    updates, reached = dict(rule.updates), dict[_Flags, None]()
    for stops, *truths in _regions((rule.stops, *(updates[flag] for flag in flags))):
        states = [_Flags()] if ~stops != ZERO else []
        for flag, truth in zip(flags, truths, strict=True):
            raised = [known | {flag} for known in states] if truth != ZERO else []
            states = raised + (states if ~truth != ZERO else [])
            if len(states) > _MOST_STATES:
                raise _NoGrid
        reached |= dict.fromkeys(states)
    return list(reached)


def _whole(rule: Rule, successors: list[_Flags], counts: tuple[Expr, ...]) -> Outcome:
    """The value just before a rule, with the counts still in it."""
    updates = {count: count for count in counts} | dict(rule.updates)

    def value(state: _Flags) -> Expr:
        units = (updates[count] * layer(_Key(count, state)) for count in counts)
        return layer(_Key(None, state)) + total(units)

    kept = _selected(successors, updates, value) if successors else ZERO
    return Outcome(rule.pays, select(rule.stops, 0, kept), rule.choices)


def _selected(
    states: list[_Flags], truths: Mapping[Expr, Expr], value: Callable[[_Flags], Expr]
) -> Expr:
    """The value of whichever state the flags' next truth values make."""
    for flag, truth in truths.items():
        raised, lowered = ([s for s in states if (flag in s) is up] for up in (True, False))
        if raised and lowered:
            return select(truth, *(_selected(part, truths, value) for part in (raised, lowered)))
    return value(states[0])


def _part(whole: Outcome, count: Expr | None, counts: tuple[Expr, ...]) -> Outcome:
    """What is left with no counts, or what a unit of one adds."""
    if count is None:
        none = dict.fromkeys(counts, 0.0)
        return Outcome(substitute(whole.pays, none), substitute(whole.kept, none), whole.choices)
    pays, kept = slope(whole.pays, count), slope(whole.kept, count)
    if pays is None or kept is None or any(node in counts for node in nodes(pays, kept)):
        raise _NoGrid
    return Outcome(pays, kept, ())


def _renamed(outcomes: tuple[Outcome, ...], places: Mapping[_Key, int]) -> tuple[Outcome, ...]:
    names = {layer(key): layer(place) for key, place in places.items()}
    return tuple(outcome._replace(kept=substitute(outcome.kept, names)) for outcome in outcomes)


def _merged(outcomes: Mapping[_Key, tuple[Outcome, ...]]) -> dict[_Key, int]:
    """A place for each layer. All start as one, and are parted until the rules part no more."""
    places = dict.fromkeys(outcomes, 0)
    while True:
        kinds: dict[tuple[int, tuple[Outcome, ...]], int] = {}
        parted = {
            key: kinds.setdefault((places[key], _renamed(by_rule, places)), len(kinds))
            for key, by_rule in outcomes.items()
        }
        if parted == places:
            return places
        places = parted
