"""What grid code reads and writes. A kernel gives it these, as native/grid/sweep.hpp does."""

from collections.abc import Hashable

from volkern.devices import native
from volkern.payoff.expressions import Expr, Op, load, store, term

FORWARD, ROOT_STEP, ROOT_LAG, INTEREST, YIELD = (
    term(("grid", name)) for name in ("forward", "root step", "root lag", "interest", "yield")
)
"""Terms of a date: the spot at x = 0, the square roots of the time between dates and of the time
that goes unwatched, and the shares that cash and the spot earn in a quarter of the latter."""
SCALE, SHIFT = (term(("grid", name)) for name in ("scale", "shift"))
"""Terms of a date: just after its dividend, a point stands for a growth of scale exp(x) - shift."""

_LAYER, _STILL, _POSITIVE = (native.constant(f"kFrom{x}") for x in ("Layer", "Still", "Positive"))

GROWTH, X, PER_CELL = (load(native.constant(f"kFrom{x}")) for x in ("Growth", "X", "PerCell"))
"""At each point: the spot that it stands for over the forward, its x, and 1 over its width."""
VOLATILITY, DIFFUSING, ANCHOR = (
    load(native.constant(f"kFrom{name}")) for name in ("Volatility", "Diffusing", "Anchor")
)
"""In each row: the spot's volatility, whether a kink is smoothed before today, and the value that
the last anchor action read."""

_BY_ROW = {_LAYER, _POSITIVE, VOLATILITY.label, DIFFUSING.label, ANCHOR.label}


def discount(event: int) -> Expr:
    """The term for the discount factor of an event's payments."""
    return term(("grid", "discount", event))


def dated(event: int, name: Hashable) -> Expr:
    """The term for one of an event's `each`, which another event may name alike."""
    return term(("grid", "each", event, name))


def held(layer: int) -> Expr:
    return load(_LAYER, layer)


def still(layer: int) -> Expr:
    """A layer's value for a spot that never leaves its forward."""
    return load(_STILL, layer)


def positive(spare: int) -> Expr:
    """The positive part of a spare layer, corrected for where between two points its kinks lie."""
    return load(_POSITIVE, spare)


def to_layer(layer: int) -> Expr:
    return store(_LAYER, layer)


def to_spare(spare: int) -> Expr:
    return store(_POSITIVE, spare)


def varies_by_row(node: Expr) -> bool:
    """Whether a node is itself a load that differs from row to row."""
    return node.op is Op.LOAD and node.label in _BY_ROW
