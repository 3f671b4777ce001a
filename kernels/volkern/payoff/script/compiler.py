"""Runs one event's statements on expressions, which leaves what the event does to any state.

Both sides of a condition are followed, and their results selected between. Every expression that
comes out reads the state as it was before the event.
"""

import ast
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from volkern.payoff.contracts.script import TIME
from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    Op,
    extreme,
    integrated_variance,
    maximum,
    minimum,
    number,
    select,
    spot,
    variance,
)
from volkern.payoff.script import values
from volkern.payoff.script.syntax import Place, ScriptError, statements
from volkern.payoff.script.values import Checked, choose, is_truth, truth

MAX_DEPTH, MAX_SIZE, MAX_OPERATIONS = 64, 5000, 1500
"""The limits on one value's operations in a row, on all of them if it were written out in full, and
on those of an event."""
MAX_STEPS = 30_000
"""The most steps that reading a whole script may take: a few for each operation and asset."""
_MAX_NESTING = 50

Value = tuple[Expr, ...]
"""A number, or one for each asset."""

_SEEN: dict[str, Callable[[int], Expr]] = {
    "spot": spot,
    "variance": variance,
    "integrated_variance": integrated_variance,
    "highest": lambda asset: extreme(1, asset),
    "lowest": lambda asset: extreme(-1, asset),
}
_FOLDS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "min": minimum,
    "max": maximum,
    "sum": Expr.__add__,
    "mean": Expr.__add__,
}
_FUNCTIONS = (*_FOLDS, *values.FUNCTIONS, "expected_variance")
_CHOICES = {"holder_may_stop": 1, "issuer_may_stop": -1}
_VERBS = ("pay", "stop", *_CHOICES)
RESERVED = frozenset({*_SEEN, "time", *_FUNCTIONS, *_VERBS})

_NO_LOOPS = "The language has no loops. Give the event a schedule."
_NOT_HERE: dict[type[ast.AST], str] = {
    ast.While: _NO_LOOPS,
    ast.For: _NO_LOOPS,
    ast.Return: "Use pay(x) and stop().",
    ast.Expr: f"This does nothing. Assign it, or use one of: {', '.join(_VERBS)}.",
}


class Fault(NamedTuple):
    """Where an operation is reached and undefined."""

    condition: Expr
    operands: tuple[Expr, ...]
    place: Place


class Choice(NamedTuple):
    side: int
    """1 for the holder's, and -1 for the issuer's."""
    is_open: Expr
    amount: Expr
    place: Place


class Stretch(NamedTuple):
    """The statements up to a choice, or up to the event's end."""

    pays: Expr
    stops: Expr
    choice: Choice | None


class Effect(NamedTuple):
    stretches: tuple[Stretch, ...]
    updates: dict[Expr, Expr]
    faults: tuple[Fault, ...]
    read: dict[str, Place]
    """Where each name is first read."""
    unread: dict[str, Place]
    """The names that last for one date, and are assigned but never read."""
    steps: int

    def amounts(self) -> list[Expr]:
        """What it pays and offers."""
        offered = (stretch.choice.amount for stretch in self.stretches if stretch.choice)
        return [*(stretch.pays for stretch in self.stretches), *offered]

    def expressions(self) -> list[Expr]:
        listed = [*self.amounts(), *self.updates.values(), *(f.condition for f in self.faults)]
        for _, stops, choice in self.stretches:
            listed += [stops, choice.is_open] if choice else [stops]
        return listed

    def mapped(self, new: Callable[[Expr], Expr]) -> "Effect":
        """The same with each of its `expressions` replaced."""

        def stretch(pays: Expr, stops: Expr, choice: Choice | None) -> Stretch:
            if choice:
                choice = choice._replace(is_open=new(choice.is_open), amount=new(choice.amount))
            return Stretch(new(pays), new(stops), choice)

        return self._replace(
            stretches=tuple(stretch(*each) for each in self.stretches),
            updates={variable: new(value) for variable, value in self.updates.items()},
            faults=tuple(fault._replace(condition=new(fault.condition)) for fault in self.faults),
        )


@dataclass
class _Path:
    """What is known at one point of the text."""

    names: dict[str, Value]
    reached: Expr = ONE
    """The conditions that it stands under."""
    has_stopped: bool = False
    partial: set[str] = field(default_factory=set)
    """Names that only some ways here have assigned."""


def compiled(
    text: str, constants: Mapping[str, Value], state: Mapping[str, Value], assets: int, steps: int
) -> Effect:
    """`state` gives the variables that each of its names stands for. `steps` are those taken by
    the events before."""
    with np.errstate(all="ignore"):  # constants are checked as they are folded
        return _Compiler(constants, state, assets, steps).run(statements(text))


def _refuse(node: ast.expr | ast.stmt, reason: str) -> NoReturn:
    raise ScriptError(Place.of(node), reason)


class _Compiler:
    def __init__(
        self, constants: Mapping[str, Value], state: Mapping[str, Value], assets: int, steps: int
    ) -> None:
        seen = {name: tuple(map(leaf, range(assets))) for name, leaf in _SEEN.items()}
        self._constants, self._state = {**seen, "time": (TIME,), **constants}, state
        self._assets, self._path = assets, _Path(dict(state))
        self._pays = self._stops = self._stopped_before = ZERO
        self._stretches, self._faults = list[Stretch](), list[Fault]()
        self._read, self._assigned = dict[str, Place](), dict[str, Place]()
        self._sizes: dict[Expr, tuple[int, int]] = {}
        self._nesting, self._steps = 0, steps

    def run(self, body: list[ast.stmt]) -> Effect:
        self._block(body)
        updates = {
            variable: value
            for name, variables in self._state.items()
            for variable, value in zip(variables, self._path.names[name], strict=True)
            if value != variable
        }
        unread = {
            name: place
            for name, place in self._assigned.items()
            if name not in self._read and name not in self._state
        }
        stretches = (*self._stretches, Stretch(self._pays, self._stops, None))
        return Effect(stretches, updates, tuple(self._faults), self._read, unread, self._steps)

    @property
    def _running(self) -> Expr:
        return self._path.reached & ~(self._stopped_before | self._stops)

    def _limited(self, value: Expr, node: ast.expr | ast.stmt) -> Expr:
        """The value, if later passes can take it. They are recursive, and some share nothing."""

        def measure(part: Expr) -> tuple[int, int]:
            if part not in self._sizes:
                if part.op is Op.NUMBER and not math.isfinite(part.label):
                    _refuse(node, "This is too large for a number.")
                depths, sizes = zip((0, 0), *map(measure, part.args), strict=True)
                self._sizes[part] = max(depths) + 1, sum(sizes) + 1
            return self._sizes[part]

        (depth, size), self._steps = measure(value), self._steps + 1
        if self._steps > MAX_STEPS:
            _refuse(node, "The script is too long by here. Shorten it.")
        if depth > MAX_DEPTH or size > MAX_SIZE or len(self._sizes) > MAX_OPERATIONS:
            _refuse(node, "The event is too intricate by here. Split it into several events.")
        return value

    @contextmanager
    def _inside(self, node: ast.expr | ast.stmt, condition: Expr = ONE) -> Iterator[None]:
        outer, self._nesting = self._path.reached, self._nesting + 1
        if self._nesting > _MAX_NESTING:
            _refuse(node, f"It is nested over {_MAX_NESTING} deep. Name some of its parts.")
        self._path.reached = self._limited(outer & condition, node)
        yield
        self._path.reached, self._nesting = outer, self._nesting - 1

    # Statements

    def _block(self, body: list[ast.stmt]) -> None:
        for statement in body:
            if self._path.has_stopped:
                _refuse(statement, "This comes after stop(), so it never runs. Move it up.")
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets, value):
                assigned = self._value(value)
                for target in targets:
                    self._assign(target, assigned)
            case ast.AugAssign(target, op, value):
                self._assign(target, self._arithmetic(node, op, target, value))
            case ast.If():
                self._branch(node)
            case ast.Expr(ast.Call(ast.Name(name)) as call) if name not in _FUNCTIONS:
                self._verb(name, call)
            case ast.Pass():
                pass
            case _:
                _refuse(node, _NOT_HERE.get(type(node), "This is not part of the language."))

    def _assign(self, target: ast.expr, value: Value) -> None:
        if not isinstance(target, ast.Name):
            _refuse(target, "Only a plain name can be assigned.")
        if (name := target.id) in self._constants or name in RESERVED:
            _refuse(target, f"{name} cannot be assigned. Use another name, or put it in `state`.")
        if name in self._state:
            if len(value) > len(self._state[name]):
                _refuse(
                    target,
                    f"{name} holds one number, and this is one for each asset. Give it a list in "
                    "`state`, or take min, max, sum or mean.",
                )
            value *= len(self._state[name]) // len(value)
        self._path.names[name] = value
        self._assigned.setdefault(name, Place.of(target))

    def _branch(self, node: ast.If) -> None:
        condition, before, ends = truth(self._number(node.test)), self._path, []
        for holds, body in ((condition, node.body), (~condition, node.orelse)):
            self._path = _Path(dict(before.names), before.reached, partial=set(before.partial))
            with self._inside(node, holds):
                self._block(body)
            ends.append(self._path)
        taken, other = ends
        if taken.has_stopped or other.has_stopped:  # the state after a stop is never read
            self._path = other if taken.has_stopped else taken
            return
        names = {
            name: self._each(node, choose, (condition,), value, other.names[name])
            for name, value in taken.names.items()
            if name in other.names
        }
        partial = {*taken.names, *other.names, *taken.partial, *other.partial} - names.keys()
        self._path = _Path(names, before.reached, partial=partial)

    def _arguments(self, name: str, call: ast.Call, count: int | None) -> list[ast.expr]:
        if call.keywords or (not call.args if count is None else len(call.args) != count):
            wanted = {None: "one or more arguments", 0: "no argument", 1: "one argument"}[count]
            _refuse(call, f"{name} takes {wanted}.")
        return call.args

    def _verb(self, name: str, call: ast.Call) -> None:
        if name not in _VERBS:
            raise ScriptError(Place.of(call), f"{name} is not a verb.", (name, list(_VERBS)))
        self._read.setdefault(name, Place.of(call))
        amounts = [self._number(a) for a in self._arguments(name, call, int(name != "stop"))]
        if name == "pay":
            self._pays = self._limited(self._pays + select(self._running, amounts[0], 0), call)
        elif name == "stop":
            self._stops = self._limited(self._stops | self._path.reached, call)
            self._path.has_stopped = True
        else:
            choice = Choice(_CHOICES[name], self._path.reached, amounts[0], Place.of(call))
            self._stretches.append(Stretch(self._pays, self._stops, choice))
            self._stopped_before = self._limited(self._stopped_before | self._stops, call)
            self._pays = self._stops = ZERO

    # Expressions

    def _number(self, node: ast.expr) -> Expr:
        value, *others = self._value(node)
        if others:
            _refuse(node, "This has a value for each asset. Take min, max, sum or mean, or [0].")
        return value

    def _each(self, node: ast.expr | ast.stmt, apply: Callable[..., Expr], *parts: Value) -> Value:
        """An operation on numbers and lists, element by element."""
        length = max(map(len, parts))
        columns = zip(*(part * (length // len(part)) for part in parts), strict=True)
        return tuple(self._limited(apply(*column), node) for column in columns)

    def _checked(
        self, node: ast.expr | ast.stmt, apply: Callable[..., Checked], *parts: Value
    ) -> Value:
        def noted(*operands: Expr) -> Expr:
            value, undefined = apply(*operands)
            condition = self._limited(self._running & undefined, node)
            if condition == ONE:
                _refuse(node, "This is undefined, or too large for a number.")
            if condition != ZERO:
                self._faults.append(Fault(condition, operands, Place.of(node)))
            return ZERO if undefined == ONE else value

        return self._each(node, noted, *parts)

    def _arithmetic(
        self, node: ast.expr | ast.stmt, op: ast.operator, left: ast.expr, right: ast.expr
    ) -> Value:
        if type(op) not in values.ARITHMETIC:
            _refuse(node, "The operators are +, -, *, / and **.")
        return self._checked(node, values.ARITHMETIC[type(op)], *map(self._value, (left, right)))

    def _value(self, node: ast.expr, condition: Value = (ONE,)) -> Value:
        """`condition` is where it counts. That of a list holds where that of any asset does."""
        with self._inside(node, values.folded(Expr.__or__, *condition)):
            return self._evaluated(node)

    def _evaluated(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as value):
                return (self._limited(number(value if abs(value) < 1e308 else math.inf), node),)
            case ast.Name(name):
                return self._named(name, node)
            case ast.BinOp(left, op, right):
                return self._arithmetic(node, op, left, right)
            case ast.UnaryOp(ast.USub(), operand):
                return self._each(node, Expr.__neg__, self._value(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._value(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return self._each(node, lambda a: ~truth(a), self._value(operand))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                return self._logic(node)
            case ast.IfExp(test, body, orelse):
                holds = self._each(node, truth, self._value(test))
                sides = self._value(body, holds), self._value(orelse, tuple(~h for h in holds))
                return self._each(node, choose, holds, *sides)
            case ast.Call(ast.Name(name)):
                return self._call(name, node)
            case ast.Subscript(listed, index):
                return (self._element(self._value(listed), index),)
            case ast.List(elements):
                if len(elements) != self._assets:
                    _refuse(node, f"A list has one number for each of {self._assets} assets.")
                return tuple(map(self._number, elements))
        _refuse(node, "This is not part of the language.")

    def _named(self, name: str, node: ast.expr) -> Value:
        self._read.setdefault(name, Place.of(node))
        if value := self._path.names.get(name) or self._constants.get(name):
            return value
        if name in self._path.partial:
            _refuse(node, f"{name} may have no value here. Assign it before the `if`.")
        if name in RESERVED:
            _refuse(node, f"{name} needs brackets: {name}(...).")
        known = [*self._path.names, *self._constants]
        reason = f"{name[:60]} is not defined. To last between dates, a name must be in `state`."
        raise ScriptError(Place.of(node), reason, (name, known))

    def _comparison(self, node: ast.Compare) -> Value:
        holds: Value = (ONE,)
        left = self._value(node.left)
        for op, operand in zip(node.ops, node.comparators, strict=True):
            if type(op) not in values.COMPARISONS:
                _refuse(node, "The comparisons are <, <=, ==, !=, >= and >.")
            right = self._value(operand, holds)
            compared = self._each(node, values.COMPARISONS[type(op)], left, right)
            holds, left = self._each(node, Expr.__and__, holds, compared), right
        return holds

    def _logic(self, node: ast.BoolOp) -> Value:
        """As in Python, it gives the operand that settles it."""
        is_and, result = isinstance(node.op, ast.And), self._value(node.values[0])

        def joined(a: Expr, b: Expr) -> Expr:
            if is_truth(a) and is_truth(b):
                return a & b if is_and else a | b
            return choose(truth(a), b, ZERO) if is_and else choose(truth(a), a, b)

        for operand in node.values[1:]:
            goes_on = tuple(truth(a) if is_and else ~truth(a) for a in result)
            result = self._each(node, joined, result, self._value(operand, goes_on))
        return result

    def _element(self, listed: Value, index: ast.expr) -> Expr:
        place = self._number(index)
        if len(listed) != self._assets:
            _refuse(index, "Only a list has elements, and this is one number.")
        if place.op is not Op.NUMBER or place.label not in range(len(listed)):
            _refuse(index, f"An asset's place is a whole number from 0 to {len(listed) - 1}.")
        return listed[int(place.label)]

    def _call(self, name: str, call: ast.Call) -> Value:
        if name in _VERBS:
            _refuse(call, f"{name} has no value. Give it a line of its own.")
        if name not in _FUNCTIONS:
            reason = f"{name[:60]} is not a function."
            raise ScriptError(Place.of(call), reason, (name, list(_FUNCTIONS)))
        self._read.setdefault(name, Place.of(call))
        if name in _FOLDS:
            return self._fold(name, call)
        [argument] = self._arguments(name, call, 1)
        if name in values.FUNCTIONS:
            return self._checked(call, values.FUNCTIONS[name], self._value(argument))
        years = self._number(argument)
        if years.op is not Op.NUMBER or years.label < 0:
            _refuse(argument, f"{name} takes a constant number of years, from 0 up.")
        return tuple(variance(asset, years.label) for asset in range(self._assets))

    def _fold(self, name: str, call: ast.Call) -> Value:
        parts = [self._value(argument) for argument in self._arguments(name, call, None)]
        result, *others = parts if len(parts) > 1 else [(element,) for element in parts[0]]
        for other in others:
            result = self._each(call, _FOLDS[name], result, other)
        return tuple(a / (1 + len(others)) for a in result) if name == "mean" else result
