"""From a script's events to a contract's."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volkern.payoff.contracts.script import TIME, Clause, Form, program_of
from volkern.payoff.expressions import (
    VARIANCES,
    ZERO,
    Expr,
    Op,
    maximum,
    minimum,
    nodes,
    real,
    select,
    spot,
)
from volkern.payoff.layers import has_grid
from volkern.payoff.program import Rule
from volkern.payoff.script import simplify
from volkern.payoff.script.bounds import Growth, Known, faster
from volkern.payoff.script.effect import Fault
from volkern.payoff.script.host import Listed
from volkern.payoff.script.simplify import Machine
from volkern.payoff.script.syntax import Place
from volkern.payoff.script.values import folded

UNSEEN = {1: 0.0, -1: 1e300}
"""The highest (1) and the lowest (-1) spot of a period in which none has been seen."""
_FURTHER = {Op.HIGHEST: maximum, Op.LOWEST: minimum}
_NEVER_TAKEN = 1e120  # what a choice offers, or asks, where it is not open


class Lowered(NamedTuple):
    machine: Machine
    clauses: tuple[Clause, ...]
    form: Form
    growth: Growth
    """How fast all that the script pays can grow with the spots."""
    most: float
    """A bound on any one amount, which may be infinite."""
    risks: tuple[tuple[int, Place], ...]
    """The event and the place of each operation that may be undefined on some path."""


def _watching(machine: Machine, so_far: Mapping[tuple[int, Expr], float]) -> Machine:
    """The machine with a variable for each extreme that an event reads. `_watch` moves them between
    dates."""
    events, start = list(machine.events), dict(machine.start)
    for (place, seen), value in so_far.items():
        event, variable, now = events[place], real((seen, place)), spot(seen.label)
        event = simplify.replaced(event, {seen: _FURTHER[seen.op](variable, now)})
        # It is started again at a spot, so the passes know that it changes, and how large it gets.
        updates = event.effect.updates | {variable: now}
        events[place] = event._replace(effect=event.effect._replace(updates=updates))
        start[variable] = value
    return Machine(tuple(events), start)


def _watch(machine: Machine) -> Iterator[Clause]:
    updates = tuple(
        (variable, _FURTHER[seen.op](variable, seen))
        for variable in machine.start
        if isinstance(seen := variable.label[0], Expr)
    )
    if updates and any(event.times[-1] for event in machine.events):
        yield Clause(None, Rule(updates=updates))


def _rules(event: Listed) -> Iterator[tuple[Rule, int]]:
    """An event's rules, each with who makes its choice. All read the state as it was, so the last
    updates it. An undefined operation pays NaN, which no mean can hide."""
    is_undefined = folded(Expr.__or__, ZERO, *(fault.condition for fault in event.effect.faults))
    for pays, stops, choice in event.effect.segments:
        updates = () if choice else tuple(event.effect.updates.items())
        yield Rule(select(is_undefined, math.nan, pays), (), stops, updates), 1
        if choice:
            offer = select(choice.is_open, choice.amount, -choice.side * _NEVER_TAKEN)
            yield Rule(choices=(offer,)), choice.side


def _clauses(event: Listed) -> Iterator[Clause]:
    """Where a day count gives several of its dates one time, the later ones come in copies."""
    repeats, copies = Counter[float](), list[int]()
    for time in event.times:
        copies.append(repeats[time])
        repeats[time] += 1
    for copy in range(max(copies) + 1):
        dates = event.on([date for date, its_copy in enumerate(copies) if its_copy == copy])
        for rule, chooser in _rules(event):
            read = {node.label for node in nodes(*rule.expressions()) if node.op is Op.TERM}
            rows = {**dates.each, TIME.label: dates.times}
            each = tuple((name, row) for name, row in rows.items() if name in read)
            if rule != Rule():
                yield Clause(dates.times, rule, each, dates.paid, chooser)


def _unproved(event: Listed, known: Known) -> tuple[Fault, ...]:
    faults = event.effect.faults
    bounds = known.of(event, *(fault.condition for fault in faults))
    return tuple(fault for fault, chance in zip(faults, bounds, strict=True) if chance.high)


def _all_clauses(machine: Machine, owed: Sequence[Clause]) -> tuple[Clause, ...]:
    return *owed, *_watch(machine), *(c for event in machine.events for c in _clauses(event))


def lowered(
    machine: Machine,
    places: Sequence[int],
    owed: Sequence[Clause],
    extremes: Mapping[tuple[int, Expr], float],
    *,
    spot_can_vanish: bool,
) -> Lowered:
    """A script's clauses, and what is known of them. `places` are those of the events in the
    script, and `owed` pays what the past has promised. `extremes` are those so far that events
    read, by the event's place in `machine` and the leaf."""
    with np.errstate(all="ignore"):  # a constant that is undefined has its fault
        machine = simplify.pruned(simplify.carried(simplify.pruned(_watching(machine, extremes))))
        known = Known(machine.events, machine.start, spot_can_vanish=spot_can_vanish)
        amounts = [b for e in machine.events for b in known.of(e, *e.effect.amounts())]
        most = max((abs(end) for bounds in amounts for end in bounds[:2]), default=0.0)
        growth = faster(*(bounds.size for bounds in amounts))
        checked = (
            event._replace(effect=event.effect._replace(faults=_unproved(event, known)))
            for event in machine.events
        )
        machine = simplify.pruned(machine._replace(events=tuple(checked)))
        risks = {
            (place, fault.place)
            for place, event in zip(places, machine.events, strict=True)
            for fault in event.effect.faults
        }
        is_plain = not (risks or (spot_can_vanish and simplify.asks_if_zero(machine)))
        machine, paths_only = _typed(machine, owed, is_plain=is_plain)
    clauses = _all_clauses(machine, owed)
    has_choices = any(clause.rule.choices for clause in clauses)
    form = Form(paths_only, has_choices)
    return Lowered(machine, clauses, form, growth, most, tuple(sorted(risks)))


def _typed(machine: Machine, owed: Sequence[Clause], *, is_plain: bool) -> tuple[Machine, bool]:
    """The machine with the flags and counts that it can have, and whether it is only for paths."""
    read = {n.op for event in machine.events for n in nodes(*event.effect.expressions())}
    if not is_plain or read & {*VARIANCES} or simplify.is_intricate(machine):
        return simplify.with_ties(machine), True
    machine = simplify.with_levels(simplify.pruned(simplify.with_flags(machine)))
    if not any(_watch(machine)) and (counted := simplify.with_counts(machine)):
        expiry = max((event.times[-1] for event in machine.events), default=0.0)
        if simplify.is_piecewise_linear(counted) and has_grid(
            program_of(expiry, _all_clauses(counted, owed), counted.start, Form())
        ):
            return counted, False
    return machine, all(variable.op is Op.FLAG for variable in machine.start)
