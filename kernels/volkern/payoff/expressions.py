"""Expressions: the arithmetic of programs, as immutable trees that simplify as they are built."""

import enum
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import special


class Op(enum.IntEnum):
    """What a node does. Those up to STORE are the instructions of native/program.hpp."""

    COPY = 0
    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    DIVIDE = enum.auto()
    MULTIPLY_ADD = enum.auto()
    MIN = enum.auto()
    MAX = enum.auto()
    AT_LEAST = enum.auto()
    AND = enum.auto()
    OR = enum.auto()
    NOT = enum.auto()
    SELECT = enum.auto()
    EXP = enum.auto()
    LOG = enum.auto()
    SQRT = enum.auto()
    NORMAL = enum.auto()
    STEP = enum.auto()
    LOAD = enum.auto()
    STORE = enum.auto()

    NUMBER = enum.auto()
    TERM = enum.auto()
    """A constant with a name. Its value comes later, and may differ from date to date."""
    FLAG = enum.auto()
    COUNT = enum.auto()
    REAL = enum.auto()
    """A variable. A flag is true or false, payments are linear in a count, and a real is free."""
    SPOT = enum.auto()
    HIGHEST = enum.auto()
    LOWEST = enum.auto()
    """What is seen in the market: the spot, and its extremes since the event's last date."""
    VARIANCE = enum.auto()
    INTEGRATED = enum.auto()
    """The spot's mean variance over the years ahead that the argument gives, and the integral of
    its variance from today."""


VARIABLES = (Op.FLAG, Op.COUNT, Op.REAL)
OBSERVED = (Op.SPOT, Op.HIGHEST, Op.LOWEST, Op.VARIANCE, Op.INTEGRATED)
VARIANCES = (Op.VARIANCE, Op.INTEGRATED)
SIDES = {Op.HIGHEST: 1, Op.LOWEST: -1}


def _smooth_step(x: Any) -> Any:
    size = np.minimum(np.abs(x), 2)
    near = np.minimum(size, 1)
    tail = (size - near) * (2 - size + near)
    return 0.5 + np.sign(x) * (near - near**2 / 4 - near**3 / 3 + near**4 / 8 - tail**2 / 24)


FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.COPY: lambda a: a,
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.MULTIPLY_ADD: lambda a, b, c: a * b + c,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.AT_LEAST: lambda a, b: np.where(a >= b, 1.0, 0.0),
    Op.AND: np.multiply,
    Op.OR: lambda a, b: a + b - a * b,
    Op.NOT: lambda a: 1 - a,
    Op.SELECT: np.where,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.NORMAL: special.ndtr,
    Op.STEP: _smooth_step,
}

Operand: TypeAlias = "Expr | float"


class Expr:
    """A node. `==` compares trees, while `>=`, `<=`, `&`, `|` and `~` build truth values."""

    __slots__ = ("_hash", "args", "constant", "label", "op")

    def __init__(self, op: Op, args: "tuple[Expr, ...]" = (), label: Any = None) -> None:
        self.op, self.args, self.label = op, args, label
        self.constant: bool = op in (Op.NUMBER, Op.TERM) or (
            op in FUNCTIONS and all(arg.constant for arg in args)
        )
        """Whether its value is the same on every path."""
        self._hash = hash((op, args, label))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and (self._hash, self.op, self.label) == (other._hash, other.op, other.label)
            and self.args == other.args
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.label)  # another process has other hashes

    def __repr__(self) -> str:
        parts = [*map(repr, self.args), *([] if self.label is None else [str(self.label)])]
        return f"{self.op.name.lower()}({', '.join(parts)})"

    def __bool__(self) -> bool:
        raise TypeError("An expression has no truth value yet. Use `select`.")

    def __add__(self, other: Operand) -> "Expr":
        return apply(Op.ADD, self, other)

    def __radd__(self, other: float) -> "Expr":
        return apply(Op.ADD, other, self)

    def __sub__(self, other: Operand) -> "Expr":
        return apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: float) -> "Expr":
        return apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> "Expr":
        return apply(Op.MULTIPLY, self, other)

    def __rmul__(self, other: float) -> "Expr":
        return apply(Op.MULTIPLY, other, self)

    def __truediv__(self, other: Operand) -> "Expr":
        return apply(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply(Op.DIVIDE, other, self)

    def __neg__(self) -> "Expr":
        return -1 * self

    def __ge__(self, other: Operand) -> "Expr":
        return apply(Op.AT_LEAST, self, other)

    def __le__(self, other: Operand) -> "Expr":
        return apply(Op.AT_LEAST, other, self)

    def __and__(self, other: "Expr") -> "Expr":
        return apply(Op.AND, self, other)

    def __or__(self, other: "Expr") -> "Expr":
        return apply(Op.OR, self, other)

    def __invert__(self) -> "Expr":
        return apply(Op.NOT, self)


def number(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else Expr(Op.NUMBER, label=float(value))


ZERO, ONE = number(0), number(1)


def apply(op: Op, *operands: Operand) -> Expr:
    """A node, or something simpler with the same value."""
    args = tuple(map(number, operands))
    if all(arg.op is Op.NUMBER for arg in args):
        return number(FUNCTIONS[op](*(arg.label for arg in args)))
    simpler = _simplified(op, *args)
    return Expr(op, args) if simpler is None else simpler


def _simplified(op: Op, first: Expr, *rest: Expr) -> Expr | None:
    if op is Op.SELECT:
        if first.op is Op.NUMBER or rest[0] == rest[1]:
            return rest[1] if first == ZERO else rest[0]
        return None
    if not rest:
        inverse = {Op.NOT: Op.NOT, Op.LOG: Op.EXP}.get(op)
        return first.args[0] if first.op is inverse else None
    second = rest[0]
    if (op, second) in ((Op.SUBTRACT, ZERO), (Op.DIVIDE, ONE)):
        return first
    if op in (Op.MIN, Op.MAX) and first == second:
        return first
    neutral, absorbing = _NEUTRAL_AND_ABSORBING.get(op, (None, None))
    if absorbing in (first, second) or (op, first) == (Op.DIVIDE, ZERO):
        return ZERO if absorbing is None else absorbing
    if neutral in (first, second):
        return second if first == neutral else first
    if op is Op.MULTIPLY:  # gather constants, so that they are multiplied once and not on each path
        if second.constant and not first.constant:
            return second * first
        if first.constant and second.op is op and second.args[0].constant and not second.constant:
            return (first * second.args[0]) * second.args[1]
    return None


_NEUTRAL_AND_ABSORBING: dict[Op, tuple[Expr, Expr | None]] = {
    Op.ADD: (ZERO, None),
    Op.MULTIPLY: (ONE, ZERO),
    Op.AND: (ONE, ZERO),
    Op.OR: (ZERO, ONE),
}


def term(name: Hashable) -> Expr:
    return Expr(Op.TERM, label=name)


def flag(name: Hashable) -> Expr:
    return Expr(Op.FLAG, label=name)


def count(name: Hashable) -> Expr:
    return Expr(Op.COUNT, label=name)


def real(name: Hashable) -> Expr:
    return Expr(Op.REAL, label=name)


def spot(asset: int = 0) -> Expr:
    return Expr(Op.SPOT, label=asset)


def extreme(side: int, asset: int = 0) -> Expr:
    """The highest (side 1) or lowest (-1) spot at any moment since the event's last date."""
    return Expr(Op.HIGHEST if side > 0 else Op.LOWEST, label=asset)


def variance(asset: int = 0, years: float = 0.0) -> Expr:
    return Expr(Op.VARIANCE, (number(years),), asset)


def integrated_variance(asset: int = 0) -> Expr:
    return Expr(Op.INTEGRATED, label=asset)


def load(source: int, index: Operand = 0) -> Expr:
    """Row `index` of one of a kernel's arrays. The index must be constant."""
    return Expr(Op.LOAD, (number(index),), source)


def store(target: int, index: Operand = 0) -> Expr:
    """Row `index` of one of a kernel's arrays, as what an assignment writes to."""
    return Expr(Op.STORE, (number(index),), target)


def minimum(a: Operand, b: Operand) -> Expr:
    return apply(Op.MIN, a, b)


def maximum(a: Operand, b: Operand) -> Expr:
    return apply(Op.MAX, a, b)


def select(condition: Expr, if_true: Operand, if_false: Operand) -> Expr:
    return apply(Op.SELECT, condition, if_true, if_false)


def exp(a: Operand) -> Expr:
    return apply(Op.EXP, a)


def log(a: Operand) -> Expr:
    return apply(Op.LOG, a)


def sqrt(a: Operand) -> Expr:
    return apply(Op.SQRT, a)


def normal(a: Operand) -> Expr:
    """The chance that a standard normal variable is below `a`."""
    return apply(Op.NORMAL, a)


def smooth_step(a: Operand) -> Expr:
    """From 0 at -2 to 1 at 2: the integral of the kernel of cubic interpolation. Summed over whole
    numbers, it stands for a step to fourth order. On its way it overshoots both ends."""
    return apply(Op.STEP, a)


def total(parts: Iterable[Expr]) -> Expr:
    return sum(parts, ZERO)


def nodes(*roots: Expr) -> Iterator[Expr]:
    """Every distinct node under the roots, each after its arguments."""
    seen: set[Expr] = set()

    def visit(node: Expr) -> Iterator[Expr]:
        if node not in seen:
            seen.add(node)
            for arg in node.args:
                yield from visit(arg)
            yield node

    for root in roots:
        yield from visit(root)


def rewrite(root: Expr, replace: Callable[[Expr], Expr | None]) -> Expr:
    """The tree with each outermost node that `replace` answers for replaced, and simplified."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            new = replace(node)
            if new is None:
                args = tuple(map(visit, node.args))
                built = node.op in FUNCTIONS
                new = apply(node.op, *args) if built else Expr(node.op, args, node.label)
            done[node] = new
        return done[node]

    return visit(root)


def substitute(root: Expr, values: Mapping[Expr, Operand]) -> Expr:
    return rewrite(root, lambda node: number(values[node]) if node in values else None)


def evaluate(root: Expr, terms: Mapping[Hashable, Any]) -> Any:
    """The value of a constant expression on the host. Terms may be arrays over dates."""
    if root.op is Op.NUMBER:
        return root.label
    if root.op is Op.TERM:
        return terms[root.label]
    return FUNCTIONS[root.op](*(evaluate(arg, terms) for arg in root.args))
