"""Passes that give a script the form of a built-in contract, so that it has the same methods."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from volkern.payoff.cases import SPOT, cases, crossing, slope
from volkern.payoff.contracts.trigger import TOUCH
from volkern.payoff.expressions import (
    FUNCTIONS,
    ONE,
    VARIABLES,
    ZERO,
    Expr,
    Op,
    apply,
    count,
    flag,
    maximum,
    nodes,
    number,
)
from volkern.payoff.script.host import Listed
from volkern.payoff.script.values import choose, is_truth

_BRANCHES = (Op.AT_LEAST, Op.MAX, Op.MIN)
_MOST_BRANCHES, _MOST_NODES, _MOST_EVENTS, _MOST_VARIABLES = 7, 150, 12, 4
_MOST_CARRIED = 12  # nodes of a value that is carried from one event into the next


class Machine(NamedTuple):
    """A script's events from today on, and its variables' values before them."""

    events: tuple[Listed, ...]
    start: dict[Expr, float]

    def updates(self) -> Iterator[tuple[Expr, Expr]]:
        return (pair for event in self.events for pair in event.effect.updates.items())


def _rebuilt(node: Expr, args: list[Expr]) -> Expr:
    """A node on new arguments, in logic where they are truth values."""
    if node.op is Op.SELECT:
        return choose(*args)
    if node.op in (Op.MAX, Op.MIN) and all(map(is_truth, args)):
        return args[0] | args[1] if node.op is Op.MAX else args[0] & args[1]
    if node.op is Op.AT_LEAST and sum(arg.op is Op.NUMBER for arg in args) == 1:
        [other] = (arg for arg in args if arg.op is not Op.NUMBER)
        if is_truth(other):
            sides = ([end if arg is other else arg for arg in args] for end in (ONE, ZERO))
            return choose(other, *(apply(node.op, *side) for side in sides))
    return apply(node.op, *args)


def replaced(
    event: Listed, leaves: Mapping[Expr, Expr], then: Callable[[Expr], Expr] = lambda node: node
) -> Listed:
    """The event with some leaves replaced, simplified. `then` may change each new node."""
    new: dict[Expr, Expr] = {}
    for node in nodes(*event.effect.expressions()):
        is_built = node.op in FUNCTIONS
        args = [new[arg] for arg in node.args]
        new[node] = then(_rebuilt(node, args)) if is_built else leaves.get(node, node)
    return event._replace(effect=event.effect.mapped(new.__getitem__))


def _with_updates(event: Listed, updates: dict[Expr, Expr]) -> Listed:
    changed = {variable: value for variable, value in updates.items() if value != variable}
    return event._replace(effect=event.effect._replace(updates=changed))


def _retyped(machine: Machine, kinds: Mapping[Expr, Expr]) -> Machine:
    events = (replaced(event, kinds) for event in machine.events)
    renamed = (
        _with_updates(e, {kinds.get(v, v): value for v, value in e.effect.updates.items()})
        for e in events
    )
    return Machine(tuple(renamed), {kinds.get(v, v): x for v, x in machine.start.items()})


def carried(machine: Machine) -> Machine:
    """Where an event reads what an earlier one always works out from the spots on the same date,
    it works that out itself. The variable may then not need to last between dates."""
    fresh: dict[Expr, tuple[Expr, set[float]]] = {}
    events = []
    for event in machine.events:
        dates = set(event.times)
        events.append(replaced(event, {v: x for v, (x, on) in fresh.items() if dates <= on}))
        for variable, value in event.effect.updates.items():
            parts = list(nodes(value))
            fresh.pop(variable, None)
            if len(parts) <= _MOST_CARRIED and all(
                p.op not in (*VARIABLES, Op.TERM) for p in parts
            ):
                fresh[variable] = value, dates
    return machine._replace(events=tuple(events))


def pruned(machine: Machine) -> Machine:
    """The machine without the variables that never change, and those that no payment depends on."""
    while still := machine.start.keys() - {variable for variable, _ in machine.updates()}:
        values = {variable: number(machine.start[variable]) for variable in still}
        events = (replaced(event, values) for event in machine.events)
        start = {v: value for v, value in machine.start.items() if v not in still}
        machine = Machine(tuple(_with_updates(e, e.effect.updates) for e in events), start)
    effects = [event.effect._replace(updates={}) for event in machine.events]
    roots, live = [root for effect in effects for root in effect.expressions()], set[Expr]()
    while read := {node for node in nodes(*roots) if node.op in VARIABLES} - live:
        live, roots = live | read, [x for variable, x in machine.updates() if variable in read]
    kept = (
        _with_updates(event, {v: x for v, x in event.effect.updates.items() if v in live})
        for event in machine.events
    )
    return Machine(tuple(kept), {v: value for v, value in machine.start.items() if v in live})


def is_intricate(machine: Machine) -> bool:
    """Whether it is too large for the passes that split it into cases, whose work doubles with each
    condition and flag."""
    if len(machine.events) > _MOST_EVENTS or len(machine.start) > _MOST_VARIABLES:
        return True
    listed = [list(nodes(*event.effect.expressions())) for event in machine.events]
    branches = [
        {n for n in of_event if n.op in _BRANCHES and not n.constant} for of_event in listed
    ]
    return (
        max(map(len, listed), default=0) > _MOST_NODES
        or max(map(len, branches), default=0) > _MOST_BRANCHES
        or sum(map(len, branches)) > 2 * _MOST_BRANCHES
    )


def with_flags(machine: Machine) -> Machine:
    """The machine with a flag for each variable that is only ever true or false."""
    kinds = {v: flag(v.label) for v, value in machine.start.items() if value in (0, 1)}
    while kinds:
        typed = _retyped(machine, kinds)
        failed = {v for v, value in typed.updates() if v.op is Op.FLAG and not is_truth(value)}
        if not failed:
            return typed
        kinds = {variable: kind for variable, kind in kinds.items() if kind not in failed}
    return machine


def _with_tie(node: Expr) -> Expr:
    if node.op is not Op.AT_LEAST or node.constant:
        return node
    a, b = node.args
    if a.constant:
        return a + TOUCH * maximum(a, -a) >= b
    return a >= b - TOUCH * maximum(b, -b) if b.constant else node


def with_ties(machine: Machine) -> Machine:
    """The machine in which a value that only rounding parts from a constant is equal to it."""
    return machine._replace(events=tuple(replaced(e, {}, _with_tie) for e in machine.events))


def _as_level(node: Expr) -> Expr:
    if node.op is not Op.AT_LEAST or not (crossed := crossing(node)):
        return _with_tie(node)
    side, level = crossed[0], crossed[1] * (1 - crossed[0] * TOUCH)
    return level <= SPOT if side > 0 else level >= SPOT


def with_levels(machine: Machine) -> Machine:
    """The machine with ties as in `with_ties`, and each condition that is a line in the spot as one
    on a level."""
    return machine._replace(events=tuple(replaced(e, {}, _as_level) for e in machine.events))


def asks_if_zero(machine: Machine) -> bool:
    """Whether a condition parts a spot of 0 from all others, which no grid in its log can."""
    every = (node for event in machine.events for node in nodes(*event.effect.expressions()))
    return any(node.op is Op.AT_LEAST and {*node.args} == {SPOT, ZERO} for node in every)


def _slopes(value: Expr) -> list[Expr | None]:
    return [slope(case.values[0], SPOT) for case in cases((value,), kinks=True)]


def is_piecewise_linear(machine: Machine) -> bool:
    """Whether every amount is a line in the spot between levels, as a grid's far ends assume."""
    amounts = (amount for event in machine.events for amount in event.effect.amounts())
    return all(rate is not None for amount in amounts for rate in _slopes(amount))


def with_counts(machine: Machine) -> Machine | None:
    """The machine with its real variables as counts, if the spot moves them only through
    conditions. Whether payments are linear in them is for a grid to find."""
    for variable, value in machine.updates():
        if variable.op is Op.REAL and any(rate != ZERO for rate in _slopes(value)):
            return None
    return _retyped(machine, {v: count(v.label) for v in machine.start if v.op is Op.REAL})
