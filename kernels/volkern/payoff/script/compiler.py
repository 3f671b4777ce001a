"""Runs one event's statements on expressions, which leaves what the event does to any state.

Both sides of a condition are followed, and their results selected between. Every expression that
comes out reads the state as it was before the event.
"""

import ast
from collections.abc import Mapping

import numpy as np

from volkern.payoff.expressions import ZERO, select
from volkern.payoff.script.effect import Choice, Effect, Segment
from volkern.payoff.script.evaluator import (
    CHOICES,
    FUNCTIONS,
    RESERVED,
    VERBS,
    Evaluator,
    Path,
    Value,
    refuse,
)
from volkern.payoff.script.syntax import Place, ScriptError, statements
from volkern.payoff.script.values import choose, truth

_NO_LOOPS = "The language has no loops. Give the event a schedule."
_NOT_HERE: dict[type[ast.AST], str] = {
    ast.While: _NO_LOOPS,
    ast.For: _NO_LOOPS,
    ast.Return: "Use pay(x) and stop().",
    ast.Expr: f"This does nothing. Assign it, or use one of: {', '.join(VERBS)}.",
}


def compiled(
    text: str, constants: Mapping[str, Value], state: Mapping[str, Value], assets: int, steps: int
) -> Effect:
    """The effect of one event's text. `state` gives the variables that each of its names stands
    for. `steps` are those taken by the events before."""
    with np.errstate(all="ignore"):  # constants are checked as they are folded
        return _Compiler(constants, state, assets, steps).run(statements(text))


class _Compiler:
    def __init__(
        self, constants: Mapping[str, Value], state: Mapping[str, Value], assets: int, steps: int
    ) -> None:
        self._eval, self._state = Evaluator(constants, state, assets, steps), state
        self._pays = self._stops = self._stopped_before = ZERO
        self._segments, self._assigned = list[Segment](), dict[str, Place]()

    def run(self, body: list[ast.stmt]) -> Effect:
        self._block(body)
        updates = {
            variable: value
            for name, variables in self._state.items()
            for variable, value in zip(variables, self._eval.path.names[name], strict=True)
            if value != variable
        }
        unread = {
            name: place
            for name, place in self._assigned.items()
            if name not in self._eval.read and name not in self._state
        }
        segments = (*self._segments, Segment(self._pays, self._stops, None))
        return Effect(
            segments, updates, tuple(self._eval.faults), self._eval.read, unread, self._eval.steps
        )

    def _block(self, body: list[ast.stmt]) -> None:
        for statement in body:
            if self._eval.path.has_stopped:
                refuse(statement, "This comes after stop(), so it never runs. Move it up.")
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets, value):
                assigned = self._eval.value(value)
                for target in targets:
                    self._assign(target, assigned)
            case ast.AugAssign(target, op, value):
                self._assign(target, self._eval.arithmetic(node, op, target, value))
            case ast.If():
                self._branch(node)
            case ast.Expr(ast.Call(ast.Name(name)) as call) if name not in FUNCTIONS:
                self._verb(name, call)
            case ast.Pass():
                pass
            case _:
                refuse(node, _NOT_HERE.get(type(node), "This is not part of the language."))

    def _assign(self, target: ast.expr, value: Value) -> None:
        if not isinstance(target, ast.Name):
            refuse(target, "Only a plain name can be assigned.")
        if (name := target.id) in self._eval.constants or name in RESERVED:
            refuse(target, f"{name} cannot be assigned. Use another name, or put it in `state`.")
        if name in self._state:
            if len(value) > len(self._state[name]):
                refuse(
                    target,
                    f"{name} holds one number, and this is one for each asset. Give it a list in "
                    "`state`, or take min, max, sum or mean.",
                )
            value *= len(self._state[name]) // len(value)
        self._eval.path.names[name] = value
        self._assigned.setdefault(name, Place.of(target))

    def _branch(self, node: ast.If) -> None:
        condition, before, ends = truth(self._eval.number(node.test)), self._eval.path, []
        for holds, body in ((condition, node.body), (~condition, node.orelse)):
            self._eval.path = Path(dict(before.names), before.reached, partial=set(before.partial))
            with self._eval.inside(node, holds):
                self._block(body)
            ends.append(self._eval.path)
        taken, other = ends
        if taken.has_stopped or other.has_stopped:  # the state after a stop is never read
            self._eval.path = other if taken.has_stopped else taken
            return
        names = {
            name: self._eval.each(node, choose, (condition,), value, other.names[name])
            for name, value in taken.names.items()
            if name in other.names
        }
        partial = {*taken.names, *other.names, *taken.partial, *other.partial} - names.keys()
        self._eval.path = Path(names, before.reached, partial=partial)

    def _verb(self, name: str, call: ast.Call) -> None:
        if name not in VERBS:
            raise ScriptError(Place.of(call), f"{name} is not a verb.", (name, list(VERBS)))
        self._eval.read.setdefault(name, Place.of(call))
        amounts = [
            self._eval.number(a) for a in self._eval.arguments(name, call, int(name != "stop"))
        ]
        if name == "pay":
            self._pays = self._eval.limited(
                self._pays + select(self._eval.running, amounts[0], 0), call
            )
        elif name == "stop":
            self._stops = self._eval.limited(self._stops | self._eval.path.reached, call)
            self._eval.path.has_stopped = True
            self._eval.stopped = self._stopped_before | self._stops
        else:
            choice = Choice(CHOICES[name], self._eval.path.reached, amounts[0], Place.of(call))
            self._segments.append(Segment(self._pays, self._stops, choice))
            self._stopped_before = self._eval.limited(self._stopped_before | self._stops, call)
            self._pays = self._stops = ZERO
