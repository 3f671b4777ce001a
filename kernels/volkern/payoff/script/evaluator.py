"""Turns a script's expressions into the engine's, within the limits on their size."""

import ast
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NoReturn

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
    spot,
    variance,
)
from volkern.payoff.script import values
from volkern.payoff.script.effect import Fault
from volkern.payoff.script.syntax import Place, ScriptError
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
FUNCTIONS = (*_FOLDS, *values.FUNCTIONS, "expected_variance")
CHOICES = {"holder_may_stop": 1, "issuer_may_stop": -1}
VERBS = ("pay", "stop", *CHOICES)
RESERVED = frozenset({*_SEEN, "time", *FUNCTIONS, *VERBS})


@dataclass
class Path:
    """What is known at one point of the text."""

    names: dict[str, Value]
    reached: Expr = ONE
    """The conditions that it stands under."""
    has_stopped: bool = False
    partial: set[str] = field(default_factory=set)
    """Names that only some ways here have assigned."""


def refuse(node: ast.expr | ast.stmt, reason: str) -> NoReturn:
    raise ScriptError(Place.of(node), reason)


class Evaluator:
    def __init__(
        self, constants: Mapping[str, Value], state: Mapping[str, Value], assets: int, steps: int
    ) -> None:
        seen = {name: tuple(map(leaf, range(assets))) for name, leaf in _SEEN.items()}
        self.constants = {**seen, "time": (TIME,), **constants}
        self.path, self.steps = Path(dict(state)), steps
        self.stopped = ZERO
        """The condition under which a statement so far has ended the trade."""
        self.faults, self.read = list[Fault](), dict[str, Place]()
        self._assets, self._nesting = assets, 0
        self._sizes: dict[Expr, tuple[int, int]] = {}

    @property
    def running(self) -> Expr:
        return self.path.reached & ~self.stopped

    def limited(self, value: Expr, node: ast.expr | ast.stmt) -> Expr:
        """The value, if later passes can take it. They are recursive, and some share nothing."""

        def measure(part: Expr) -> tuple[int, int]:
            if part not in self._sizes:
                if part.op is Op.NUMBER and not math.isfinite(part.label):
                    refuse(node, "This is too large for a number.")
                depths, sizes = zip((0, 0), *map(measure, part.args), strict=True)
                self._sizes[part] = max(depths) + 1, sum(sizes) + 1
            return self._sizes[part]

        (depth, size), self.steps = measure(value), self.steps + 1
        if self.steps > MAX_STEPS:
            refuse(node, "The script is too long by here. Shorten it.")
        if depth > MAX_DEPTH or size > MAX_SIZE or len(self._sizes) > MAX_OPERATIONS:
            refuse(node, "The event is too intricate by here. Split it into several events.")
        return value

    @contextmanager
    def inside(self, node: ast.expr | ast.stmt, condition: Expr = ONE) -> Iterator[None]:
        outer, self._nesting = self.path.reached, self._nesting + 1
        if self._nesting > _MAX_NESTING:
            refuse(node, f"It is nested over {_MAX_NESTING} deep. Name some of its parts.")
        self.path.reached = self.limited(outer & condition, node)
        yield
        self.path.reached, self._nesting = outer, self._nesting - 1

    def arguments(self, name: str, call: ast.Call, count: int | None) -> list[ast.expr]:
        if call.keywords or (not call.args if count is None else len(call.args) != count):
            wanted = {None: "one or more arguments", 0: "no argument", 1: "one argument"}[count]
            refuse(call, f"{name} takes {wanted}.")
        return call.args

    def number(self, node: ast.expr) -> Expr:
        value, *others = self.value(node)
        if others:
            refuse(node, "This has a value for each asset. Take min, max, sum or mean, or [0].")
        return value

    def each(self, node: ast.expr | ast.stmt, apply: Callable[..., Expr], *parts: Value) -> Value:
        """An operation on numbers and lists, element by element."""
        length = max(map(len, parts))
        columns = zip(*(part * (length // len(part)) for part in parts), strict=True)
        return tuple(self.limited(apply(*column), node) for column in columns)

    def _checked(
        self, node: ast.expr | ast.stmt, apply: Callable[..., Checked], *parts: Value
    ) -> Value:
        def noted(*operands: Expr) -> Expr:
            value, undefined = apply(*operands)
            condition = self.limited(self.running & undefined, node)
            if condition == ONE:
                refuse(node, "This is undefined, or too large for a number.")
            if condition != ZERO:
                self.faults.append(Fault(condition, operands, Place.of(node)))
            return ZERO if undefined == ONE else value

        return self.each(node, noted, *parts)

    def arithmetic(
        self, node: ast.expr | ast.stmt, op: ast.operator, left: ast.expr, right: ast.expr
    ) -> Value:
        if type(op) not in values.ARITHMETIC:
            refuse(node, "The operators are +, -, *, / and **.")
        return self._checked(node, values.ARITHMETIC[type(op)], *map(self.value, (left, right)))

    def value(self, node: ast.expr, condition: Value = (ONE,)) -> Value:
        """The value of an expression of the text. `condition` is where it counts. That of a list
        holds where that of any asset does."""
        with self.inside(node, values.folded(Expr.__or__, *condition)):
            return self._evaluated(node)

    def _evaluated(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as value):
                return (self.limited(number(value if abs(value) < 1e308 else math.inf), node),)
            case ast.Name(name):
                return self._named(name, node)
            case ast.BinOp(left, op, right):
                return self.arithmetic(node, op, left, right)
            case ast.UnaryOp(ast.USub(), operand):
                return self.each(node, Expr.__neg__, self.value(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.value(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return self.each(node, lambda a: ~truth(a), self.value(operand))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                return self._logic(node)
            case ast.IfExp(test, body, orelse):
                holds = self.each(node, truth, self.value(test))
                sides = self.value(body, holds), self.value(orelse, tuple(~h for h in holds))
                return self.each(node, choose, holds, *sides)
            case ast.Call(ast.Name(name)):
                return self._call(name, node)
            case ast.Subscript(listed, index):
                return (self._element(self.value(listed), index),)
            case ast.List(elements):
                if len(elements) != self._assets:
                    refuse(node, f"A list has one number for each of {self._assets} assets.")
                return tuple(map(self.number, elements))
        refuse(node, "This is not part of the language.")

    def _named(self, name: str, node: ast.expr) -> Value:
        self.read.setdefault(name, Place.of(node))
        if value := self.path.names.get(name) or self.constants.get(name):
            return value
        if name in self.path.partial:
            refuse(node, f"{name} may have no value here. Assign it before the `if`.")
        if name in RESERVED:
            refuse(node, f"{name} needs brackets: {name}(...).")
        known = [*self.path.names, *self.constants]
        reason = f"{name[:60]} is not defined. To last between dates, a name must be in `state`."
        raise ScriptError(Place.of(node), reason, (name, known))

    def _comparison(self, node: ast.Compare) -> Value:
        holds: Value = (ONE,)
        left = self.value(node.left)
        for op, operand in zip(node.ops, node.comparators, strict=True):
            if type(op) not in values.COMPARISONS:
                refuse(node, "The comparisons are <, <=, ==, !=, >= and >.")
            right = self.value(operand, holds)
            compared = self.each(node, values.COMPARISONS[type(op)], left, right)
            holds, left = self.each(node, Expr.__and__, holds, compared), right
        return holds

    def _logic(self, node: ast.BoolOp) -> Value:
        """The value of `and` or `or`. As in Python, it is the operand that settles it."""
        is_and, result = isinstance(node.op, ast.And), self.value(node.values[0])

        def joined(a: Expr, b: Expr) -> Expr:
            if is_truth(a) and is_truth(b):
                return a & b if is_and else a | b
            return choose(truth(a), b, ZERO) if is_and else choose(truth(a), a, b)

        for operand in node.values[1:]:
            goes_on = tuple(truth(a) if is_and else ~truth(a) for a in result)
            result = self.each(node, joined, result, self.value(operand, goes_on))
        return result

    def _element(self, listed: Value, index: ast.expr) -> Expr:
        place = self.number(index)
        if len(listed) != self._assets:
            refuse(index, "Only a list has elements, and this is one number.")
        if place.op is not Op.NUMBER or place.label not in range(len(listed)):
            refuse(index, f"An asset's place is a whole number from 0 to {len(listed) - 1}.")
        return listed[int(place.label)]

    def _call(self, name: str, call: ast.Call) -> Value:
        if name in VERBS:
            refuse(call, f"{name} has no value. Give it a line of its own.")
        if name not in FUNCTIONS:
            reason = f"{name[:60]} is not a function."
            raise ScriptError(Place.of(call), reason, (name, list(FUNCTIONS)))
        self.read.setdefault(name, Place.of(call))
        if name in _FOLDS:
            return self._fold(name, call)
        [argument] = self.arguments(name, call, 1)
        if name in values.FUNCTIONS:
            return self._checked(call, values.FUNCTIONS[name], self.value(argument))
        years = self.number(argument)
        if years.op is not Op.NUMBER or years.label < 0:
            refuse(argument, f"{name} takes a constant number of years, from 0 up.")
        return tuple(variance(asset, years.label) for asset in range(self._assets))

    def _fold(self, name: str, call: ast.Call) -> Value:
        parts = [self.value(argument) for argument in self.arguments(name, call, None)]
        result, *others = parts if len(parts) > 1 else [(element,) for element in parts[0]]
        for other in others:
            result = self.each(call, _FOLDS[name], result, other)
        return tuple(a / (1 + len(others)) for a in result) if name == "mean" else result
