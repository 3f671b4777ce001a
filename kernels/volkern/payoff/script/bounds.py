"""What is sure of a script's values: their range, and how fast they can grow with the spots.

That proves most operations defined, and says which moments of the spot the payoff's variance needs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volkern.payoff.contracts.script import TIME
from volkern.payoff.expressions import VARIABLES, Expr, Op, nodes
from volkern.payoff.script.host import Listed
from volkern.payoff.script.values import equal

_SLOW = 1e-6  # stands for growth that is slower than any power, as a logarithm's is
_ROUNDS = 3  # of all the events, after which what still spreads is taken to have no end


class Growth(NamedTuple):
    """At most a constant times the highest spot to one power, over the lowest to another."""

    high: float = 0.0
    low: float = 0.0

    def plus(self, other: "Growth") -> "Growth":
        return Growth(self.high + other.high, self.low + other.low)

    def times(self, factor: float) -> "Growth":
        return Growth(*(factor * power if power else 0.0 for power in self))


BOUNDED, WILD, _LOGARITHMIC = Growth(), Growth(math.inf, math.inf), Growth(_SLOW, _SLOW)


def faster(*growths: Growth) -> Growth:
    return Growth(*map(max, zip(BOUNDED, BOUNDED, *growths, strict=True)))


def _slower(a: Growth, b: Growth) -> Growth:
    return min(a, b, key=sum)


class Bounds(NamedTuple):
    low: float
    high: float
    up: Growth = BOUNDED
    """The growth of the value's positive part."""
    down: Growth = BOUNDED
    inverse: Growth = WILD
    """The growth of one over the value's size. Unless it is wild, the value is never 0."""

    @property
    def size(self) -> Growth:
        return faster(self.up, self.down)

    @property
    def is_never_zero(self) -> bool:
        return math.isfinite(sum(self.inverse))

    def tightened(self) -> "Bounds":
        up = self.up if self.high == math.inf else BOUNDED
        down = self.down if self.low == -math.inf else BOUNDED
        inverse = BOUNDED if self.low > 0 or self.high < 0 else self.inverse
        return Bounds(self.low, self.high, up, down, inverse)

    def negated(self) -> "Bounds":
        return Bounds(-self.high, -self.low, self.down, self.up, self.inverse)

    def either(self, other: "Bounds") -> "Bounds":
        growths = (faster(a, b) for a, b in zip(self[2:], other[2:], strict=True))
        return Bounds(min(self.low, other.low), max(self.high, other.high), *growths)


def _between(low: float, high: float) -> Bounds:
    return Bounds(low, high, WILD, WILD).tightened()


def _added(a: Bounds, b: Bounds) -> Bounds:
    is_one_sided = min(a.low, b.low) >= 0 or max(a.high, b.high) <= 0
    inverse = _slower(a.inverse, b.inverse) if is_one_sided else WILD
    growths = faster(a.up, b.up), faster(a.down, b.down), inverse
    return Bounds(a.low + b.low, a.high + b.high, *growths)


def _multiplied(a: Bounds, b: Bounds) -> Bounds:
    def upward(a: Bounds, b: Bounds) -> Growth:
        both_up = a.up.plus(b.up) if min(a.high, b.high) > 0 else BOUNDED
        return faster(both_up, a.down.plus(b.down) if max(a.low, b.low) < 0 else BOUNDED)

    ends = [x * y if x and y else 0.0 for x in a[:2] for y in b[:2]]
    growths = upward(a, b), upward(a, b.negated()), a.inverse.plus(b.inverse)
    return Bounds(min(ends), max(ends), *growths)


def _inverted(a: Bounds) -> Bounds:
    if a.low < 0:
        unsure = Bounds(-math.inf, math.inf, a.inverse, a.inverse, a.size)
        return _inverted(a.negated()).negated() if a.high <= 0 else unsure
    ends = (1 / end if end else math.inf for end in (a.high, a.low))
    return Bounds(next(ends), next(ends), a.inverse, BOUNDED, a.size)


def _larger(a: Bounds, b: Bounds) -> Bounds:
    positive = [side.inverse for side in (a, b) if side.low >= 0]
    inverse = min([*positive, faster(a.inverse, b.inverse)], key=sum)
    growths = faster(a.up, b.up), _slower(a.down, b.down), inverse
    return Bounds(max(a.low, b.low), max(a.high, b.high), *growths)


def _powered(a: Bounds, power: float) -> Bounds:
    """The bounds of a power of a value, which is not negative wherever that power is defined."""
    a = a._replace(low=max(a.low, 0), high=max(a.high, 0))
    a = a if power > 0 else _inverted(a)
    low, high = np.power(a[:2], abs(power)).tolist()
    return Bounds(low, high, a.up.times(abs(power)), BOUNDED, a.inverse.times(abs(power)))


def _exponential(a: Bounds) -> Bounds:
    low, high = np.exp(a[:2]).tolist()
    up, inverse = (BOUNDED if growth == BOUNDED else WILD for growth in (a.up, a.down))
    return Bounds(low, high, up, BOUNDED, inverse)


def _at_least(a: Bounds, b: Bounds) -> Bounds:
    is_apart = any(x.low == x.high == 0 and y.is_never_zero for x, y in ((a, b), (b, a)))
    can_hold = a.high > b.low or (a.high == b.low and not is_apart)
    return _between(float(a.low >= b.high), float(can_hold))


def _logic(node: Expr, known: Mapping[Expr, Bounds]) -> Bounds:
    a, b = known[node.args[0]], known[node.args[-1]]
    if node.op is Op.NOT:
        return _between(1 - a.high, 1 - a.low)
    first = node.args[0]
    if node.op is Op.AND and first.op is Op.AT_LEAST and node == equal(*first.args):
        x, y = (known[arg] for arg in first.args)
        if any(p.low == p.high == 0 and q.is_never_zero for p, q in ((x, y), (y, x))):
            return _between(0, 0)
    pick = min if node.op is Op.AND else max
    return _between(pick(a.low, b.low), pick(a.high, b.high))


def _of_node(node: Expr, known: Mapping[Expr, Bounds]) -> Bounds:
    a, *rest = (known[arg] for arg in node.args)
    first, last = node.args[0], node.args[-1]
    match node.op:
        case Op.ADD:
            return _added(a, rest[0])
        case Op.SUBTRACT:
            return _added(a, rest[0].negated())
        case Op.MULTIPLY:
            product = _multiplied(a, rest[0])
            return product._replace(low=max(product.low, 0)) if first == last else product
        case Op.DIVIDE:
            return _multiplied(a, _inverted(rest[0]).tightened())
        case Op.MAX:
            larger = _larger(a, rest[0])
            return larger._replace(low=max(larger.low, 0)) if last == -first else larger
        case Op.MIN:
            return _larger(a.negated(), rest[0].negated()).negated()
        case Op.SELECT:
            return rest[0].either(rest[1]) if a.low < a.high else rest[0 if a.low else 1]
        case Op.AT_LEAST:
            return _at_least(a, rest[0])
        case Op.SQRT:
            return _powered(a, 0.5)
        case Op.LOG:
            low, high = np.log(np.maximum(a[:2], 0)).tolist()
            return Bounds(low, high, WILD if a.up == WILD else _LOGARITHMIC, _LOGARITHMIC)
        case Op.EXP:
            if first.op is Op.MULTIPLY and first.args[0].op is Op.NUMBER:
                power, factor = first.args
                if factor.op is Op.LOG:
                    return _powered(known[factor.args[0]], power.label)
            return _powered(known[first.args[0]], 1) if first.op is Op.LOG else _exponential(a)
    return _logic(node, known)


def _sane(bounds: Bounds) -> Bounds:
    """Where an end has overflowed, nothing is known of it."""
    is_sane = bounds.low < math.inf and bounds.high > -math.inf
    return bounds.tightened() if is_sane else _between(-math.inf, math.inf)


def _widened(before: Bounds, after: Bounds) -> Bounds:
    """Bounds that hold however long a variable goes on as it did between these two."""
    low, high = after[:2]
    if low < before.low:
        low = 0 if low >= 0 else -math.inf
    if high > before.high:
        high = 0 if high <= 0 else math.inf
    growths = (a if a == b else WILD for a, b in zip(after[2:], before[2:], strict=True))
    return Bounds(low, high, *growths)


class Known:
    """The bounds of every expression in a script's events, whatever the order of their dates."""

    def __init__(
        self, events: Sequence[Listed], start: Mapping[Expr, float], *, spot_can_vanish: bool
    ) -> None:
        self._spot = Bounds(0, math.inf, Growth(1, 0), BOUNDED, Growth(0, 1))
        self._spot_can_vanish = spot_can_vanish
        self._state = {variable: _between(value, value) for variable, value in start.items()}
        for done in range(4 * _ROUNDS + len(start)):
            before = dict(self._state)
            for event in events:
                values = self.of(event, *event.effect.updates.values())
                for variable, bounds in zip(event.effect.updates, values, strict=True):
                    self._state[variable] = self._state[variable].either(bounds)
            if self._state == before:
                return
            if done >= _ROUNDS:
                self._state = {v: _widened(before[v], now) for v, now in self._state.items()}
        self._state = dict.fromkeys(start, _between(-math.inf, math.inf))

    def _leaf(self, node: Expr, event: Listed) -> Bounds:
        if node.op is Op.NUMBER:
            return _between(node.label, node.label)
        if node.op in VARIABLES:
            return self._state[node]
        if node.op is Op.TERM:
            values = event.times if node == TIME else event.each[node.label]
            return _between(min(values), max(values))
        if node.op in (Op.VARIANCE, Op.INTEGRATED):
            return Bounds(0, math.inf, _LOGARITHMIC)
        return self._spot._replace(inverse=WILD) if self._spot_can_vanish else self._spot

    def of(self, event: Listed, *roots: Expr) -> list[Bounds]:
        known: dict[Expr, Bounds] = {}
        with np.errstate(all="ignore"):
            for node in nodes(*roots):
                is_leaf = not node.args or node.op is Op.VARIANCE
                known[node] = self._leaf(node, event) if is_leaf else _sane(_of_node(node, known))
        return [known[root] for root in roots]
