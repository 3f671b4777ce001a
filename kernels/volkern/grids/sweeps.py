"""From a date's events to grid code: sweeps, each of which goes once over a trade's layers."""

import functools
from collections.abc import Callable, Hashable
from typing import NamedTuple

from volkern.grids import memory
from volkern.grids.memory import FORWARD, GROWTH, INTEREST, YIELD
from volkern.grids.smoothing import Comparison, Truths, between_dates, comparisons, smoothed
from volkern.payoff import numeraire, traits
from volkern.payoff.cases import SPOT, slope
from volkern.payoff.code import Block
from volkern.payoff.expressions import (
    ZERO,
    Expr,
    Op,
    maximum,
    nodes,
    real,
    rewrite,
    select,
    substitute,
    term,
    total,
)
from volkern.payoff.layers import EXTREMES, Outcome, layer

_NOISE = 1e-11  # what rounding may add to a gain, as a share of the strike plus the spot
_NEVER = -1e300  # an offer that nobody takes


class Floor(NamedTuple):
    """What holding on is sure to be worth. Testing a choice against that too keeps the grid's noise
    from being mistaken for a gain."""

    zero: bool
    """Nothing is ever paid but by the holder's choice."""
    still: bool
    """The program is convex, and so worth at least its value with no volatility."""

    def under(self, still: Expr) -> Expr | None:
        """The floor, where holding on is worth `still` with no volatility."""
        floors = [floor for floor, holds in zip((ZERO, still), self, strict=True) if holds]
        return functools.reduce(maximum, floors) if floors else None


class Turn(NamedTuple):
    """What one event does to each layer."""

    event: int
    """Its place in the program."""
    outcomes: tuple[Outcome, ...]
    dated: tuple[Hashable, ...]
    """The names of its terms that differ from date to date."""
    chooser: int = 1
    pasting: bool = False
    """Whether its choices stand for all the moments until the next date, and so meet the value
    with no kink."""


class Sweep(NamedTuple):
    """The code of one pass over the grid's points."""

    shared: Block
    """The block that works out what is the same in every row, once for all of them."""
    by_row: Block


class Sweeps(NamedTuple):
    """One date's sweeps in order, and the layers that they need beyond the trade's own."""

    sweeps: tuple[Sweep, ...]
    spare_layers: int


def _with_lead(discount: Expr, amount: Expr) -> Expr:
    """What a choice that is open at any moment pays on a mesh of dates.

    With dates h apart it loses, to first order, what it would gain by being taken h / 4 sooner:
    that is the variance of a Gaussian walk's overshoot. Paying it leaves an error of order h^1.5.
    """
    sooner = substitute(amount, {SPOT: (1 + YIELD) / (1 + INTEREST) * SPOT})
    return maximum(discount * amount, discount * (1 + INTEREST) * sooner)


@functools.lru_cache(maxsize=256)
def _parts(turn: Turn) -> tuple[tuple[Expr, ...], ...]:
    """The expressions of each of its outcomes, with terms that no other event has."""
    names = {term(name): memory.dated(turn.event, name) for name in turn.dated}
    return tuple(tuple(substitute(part, names) for part in o.flat()) for o in turn.outcomes)


@functools.lru_cache(maxsize=256)
def compared(turns: tuple[Turn, ...]) -> tuple[Comparison, ...]:
    """The comparisons that some turns make with levels."""
    return comparisons(*(part for turn in turns for parts in _parts(turn) for part in parts))


@functools.lru_cache(maxsize=256)
def of_turns(turns: tuple[Turn, ...], rising: tuple[Comparison, ...], floor: Floor) -> Sweeps:
    """The sweeps that take the layers from just after a date's turns to just before them. `rising`
    is what they have `compared`, in the order of the levels on that date.

    The turns are joined before they are smoothed, or one would bend or cut the other's steps."""
    kinks, layers = _Kinks(), [layer(i) for i in range(len(turns[0].outcomes))]

    def before(truths: Truths) -> list[Expr]:
        values, stills = layers, [memory.still(i) for i in range(len(layers))]
        for turn in turns:
            discount = memory.discount(turn.event)
            after, still_after = (dict(zip(layers, v, strict=True)) for v in (values, stills))
            values, stills = [], []
            for parts in _parts(turn):
                pays, kept, *choices = (substitute(part, truths) for part in parts)
                value, still = (
                    substitute(kinks.corrected(kept), after),
                    substitute(kept, still_after),
                )
                if choices and turn.pasting:
                    value = maximum(value, _offer(discount, choices, floor.under(still)))
                elif choices and turn.chooser < 0:
                    [offer] = choices
                    value -= kinks.positive(value - discount * kinks.corrected(offer))
                elif choices:
                    least = floor.under(still)
                    offers = (discount * kinks.corrected(o) for o in _rivals(choices, floor))
                    value += total(kinks.positive(_gain(offer, value, least)) for offer in offers)
                values.append(discount * kinks.corrected(pays) + value)
                stills.append(discount * pays + still)
        return values

    values = enumerate(smoothed(rising, before))
    changes = tuple((memory.to_layer(i), value) for i, value in values if value != layers[i])
    blocks = [*kinks.blocks(), changes] if changes else []
    return Sweeps(tuple(_sweep(block, len(layers)) for block in blocks), len(kinks.gains))


@functools.lru_cache(maxsize=64)
def of_boundary(amount: Expr, floor: Floor) -> Sweeps:
    """Leaves what a choice of the first event offers, and the least that holding on is worth, in
    the still planes of two spare layers."""
    crossed, least = traits.break_even(amount), floor.under(memory.still(0))
    assert crossed and least is not None
    discount = memory.discount(0)
    offer = _with_lead(discount, amount) - _NOISE * discount * (crossed[1] + SPOT)
    block = (memory.to_spare(0), _lowered(offer, 1)), (memory.to_spare(1), least)
    return Sweeps((Sweep(block, ()),), 2)


def _offer(discount: Expr, choices: list[Expr], least: Expr | None) -> Expr:
    best = functools.reduce(maximum, (_with_lead(discount, amount) for amount in choices))
    return best if least is None else select(least >= best, _NEVER, best)


def _gain(offer: Expr, held: Expr, least: Expr | None) -> Expr:
    """What a choice gains. It must beat the floor too, but once it does it replaces all that is
    held, with the ripples of an earlier kink that dip below the floor."""
    if least is None:
        return offer - held
    return offer - select(least >= offer, maximum(held, least), held)


def _rivals(choices: list[Expr], floor: Floor) -> list[Expr]:
    """Offers whose gains over holding on add up, since no two are ever worth taking together. That
    is so for the two sides of one strike. Otherwise there is one offer, the best."""
    first, *others = map(traits.break_even, choices)
    if floor.zero and first and others == [(-first[0], first[1])]:
        return choices
    return [functools.reduce(maximum, choices)]


class _Kinks:
    """Gains whose positive parts are needed. A point's correction reads its neighbours' gains, so
    an earlier sweep stores each in a spare layer."""

    def __init__(self) -> None:
        self.gains: dict[Expr, int] = {}

    def positive(self, gain: Expr) -> Expr:
        return memory.positive(self.gains.setdefault(gain, len(self.gains)))

    def corrected(self, amount: Expr) -> Expr:
        """The amount, with each of its maxima and minima as a positive part."""

        def unbent(node: Expr) -> Expr | None:
            if node.op not in (Op.MAX, Op.MIN) or node.constant:
                return None
            first, second = map(self.corrected, node.args)
            excess = self.positive(first - second)
            return second + excess if node.op is Op.MAX else first - excess

        return rewrite(amount, unbent)

    def blocks(self) -> list[Block]:
        """They store the gains, each after those that it reads."""
        depths: dict[Expr, int] = {}
        blocks: dict[int, Block] = {}
        for gain, spare in self.gains.items():
            depth = max((depths[node] + 1 for node in nodes(gain) if node in depths), default=0)
            depths[memory.positive(spare)] = depth
            blocks[depth] = (*blocks.get(depth, ()), (memory.to_spare(spare), gain))
        return [blocks[depth] for depth in sorted(blocks)]


def _above_any(value: Expr, is_marked: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes of a value that are marked, or have a marked one under them."""
    marked: set[Expr] = set()
    for node in nodes(value):
        if is_marked(node) or not marked.isdisjoint(node.args):
            marked.add(node)
    return marked


def _lowered(value: Expr, layers: int) -> Expr:
    """The value in terms of the kernel's memory. A line in the spot takes one instruction."""
    loads = {layer(i): memory.held(i) for i in range(layers)} | {numeraire.RENEWED: memory.ANCHOR}
    loads |= {extreme: FORWARD * GROWTH * between_dates(extreme) for extreme in EXTREMES}
    impure = _above_any(value, lambda node: node in loads or node.op is Op.LOAD)

    def loaded(node: Expr) -> Expr | None:
        if node in impure or (units := slope(node, SPOT)) is None or not units.constant:
            return loads.get(node)
        return units * FORWARD * GROWTH + substitute(node, {SPOT: 0})

    return rewrite(value, loaded)


def _sweep(block: Block, layers: int) -> Sweep:
    shared: dict[Expr, Expr] = {}

    def hoisted(value: Expr) -> Expr:
        by_row = _above_any(value, memory.varies_by_row)

        def kept_in_a_register(node: Expr) -> Expr | None:
            if node in by_row:
                return None
            return node if node.constant else shared.setdefault(node, real(("shared", len(shared))))

        return rewrite(value, kept_in_a_register)

    by_row = tuple((target, hoisted(_lowered(value, layers))) for target, value in block)
    return Sweep(tuple((variable, value) for value, variable in shared.items()), by_row)
