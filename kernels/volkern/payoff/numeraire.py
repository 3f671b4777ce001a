"""Takes a running extreme out of a program, by a change of numeraire.

The value is homogeneous in the spot and the extreme, so a grid holds it for one extreme only: the
reference. Where the spot passes that, the trade is as good as ended, and pays so many units of a
new one whose spot stands on the reference.
"""

import functools
from dataclasses import replace

from volkern.payoff.expressions import Expr, real, substitute, term
from volkern.payoff.program import Event, Program, Rule

RENEWED = real(("numeraire", "renewed"))
"""The value, in today's money, just after the spot has set a new extreme at the reference."""

_REFERENCE, _LEVEL, _CASH = (term(("numeraire", name)) for name in ("reference", "level", "cash"))
_SOON = 1e-300  # after today


def watch(program: Program) -> int:
    """The place of the event that keeps the extreme, in a program that has a numeraire."""
    [place] = (i for i, event in enumerate(program.events) if _keeps_extreme(program, event))
    return place


def _keeps_extreme(program: Program, event: Event) -> bool:
    return bool(program.numeraire and program.numeraire.extreme in dict(event.rule.updates))


def reference(program: Program, spot: float) -> float | None:
    """The extreme for which a grid holds the value, if the program has one."""
    if not program.numeraire:
        return None
    extreme, side, _ = program.numeraire
    return (max if side > 0 else min)(program.start[extreme], spot)


def fixes_today(program: Program, spot: float) -> bool:
    """Whether today's spot becomes the extreme. One that only ties with it does not."""
    if not program.numeraire or program.start[program.numeraire.extreme] == spot:
        return False
    return reference(program, spot) == spot and program.events[watch(program)].open_at(0.0)


def first_extreme(program: Program, spot: float) -> float:
    """The extreme that the first date after today compares the spot with. It may be 0 or infinite.
    On later dates, scaling has made it the reference."""
    held = reference(program, spot)
    assert program.numeraire and held
    counts_today = program.events[watch(program)].open_at(0.0)
    return held if counts_today else program.start[program.numeraire.extreme]


def without_extreme(program: Program, spot: float) -> Program:
    """The program as a grid runs it, with its events in the same places and two more at the end.
    One with no numeraire stays as it is."""
    if not program.numeraire:
        return program
    held, (extreme, side, cash) = reference(program, spot), program.numeraire
    events = [replace(event, rule=_lowered(event.rule, extreme, side)) for event in program.events]
    place = watch(program)
    events[place] = replace(events[place], paid=0.0, since=_SOON)
    if times := events[place].times:
        times = tuple(time for time in times if time)
        levels = [first_extreme(program, spot), *[held] * len(times)][: len(times)]
        events[place] = replace(events[place], times=times, each={_LEVEL.label: levels})
    # The cash does not scale, so it is paid outside the grid.
    events += [
        Event((program.expiry,), Rule(pays=-_CASH)),
        Event((0.0,), Rule(pays=_CASH), paid=program.expiry),
    ]
    terms = {**program.terms, _REFERENCE.label: held, _LEVEL.label: held, _CASH.label: cash}
    start = {variable: value for variable, value in program.start.items() if variable != extreme}
    return Program(program.expiry, tuple(events), terms, start)


@functools.lru_cache(maxsize=64)
def _lowered(rule: Rule, extreme: Expr, side: int) -> Rule:
    if (kept := dict(rule.updates).get(extreme)) is None:
        return rule._replace(pays=substitute(rule.pays, {extreme: _REFERENCE}))
    [seen] = (arg for arg in kept.args if arg != extreme)
    passed = seen >= _LEVEL if side > 0 else seen <= _LEVEL
    return Rule(pays=passed * (1 / _REFERENCE * seen * RENEWED), stops=passed)
