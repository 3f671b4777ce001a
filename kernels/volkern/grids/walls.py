"""What a program does at every moment, as a solver between dates needs it: the walls at which a
layer's value is given, and the offers that it never falls below."""

import functools
import graphlib
from typing import NamedTuple

from volkern.grids.smoothing import comparisons
from volkern.payoff import numeraire
from volkern.payoff.cases import SPOT
from volkern.payoff.expressions import ZERO, Expr, maximum, nodes, substitute, term
from volkern.payoff.layers import EXTREMES, Layers, Outcome, layer, layers_of
from volkern.payoff.program import Program


class Wall(NamedTuple):
    """A level at which an event pays, and the trade ends or goes on as another layer."""

    event: int
    level: Expr
    pays: Expr | None
    """A constant. None where the spot instead sets a new extreme: see payoff/numeraire.py."""
    source: int | None


class Between(NamedTuple):
    """What happens to one layer between dates."""

    layer: int
    walls: dict[int, Wall]
    """By side: -1 below the spot, and 1 above."""
    offer: Expr | None
    """The best of its choices, with the spot as a term."""


class _NoWalls(Exception):
    """Walls and offers cannot say what happens."""


def between_dates(program: Program) -> tuple[Between, ...] | None:
    """What happens to each layer of a program with no numeraire, each after those that it reads.
    None where that takes more than one wall a side, or offers that change with time."""
    constant = [(place, e) for place, e in enumerate(program.events) if e.times is None]
    if any(e.rule.choices and (e.since or e.paid is not None) for _, e in constant):
        return None
    return _between_dates(layers_of(program), tuple(place for place, _ in constant))


@functools.lru_cache(maxsize=256)
def _between_dates(layers: Layers, events: tuple[int, ...]) -> tuple[Between, ...] | None:
    try:
        listed = [_between(layers, place, events) for place in range(layers.size)]
        sources = {
            between.layer: [w.source for w in between.walls.values() if w.source is not None]
            for between in listed
        }
        return tuple(listed[place] for place in graphlib.TopologicalSorter(sources).static_order())
    except (_NoWalls, graphlib.CycleError):
        return None


def _between(layers: Layers, place: int, events: tuple[int, ...]) -> Between:
    walls, choices = dict[int, Wall](), list[Expr]()
    for event in events:
        outcome = layers.outcomes[event][place]
        compared = comparisons(*outcome.flat())
        sides = [1 if comparison.watched == EXTREMES[0] else -1 for comparison in compared]
        inside = {c.node: float(c.side != side) for c, side in zip(compared, sides, strict=True)}
        pays, kept, *offered = (substitute(part, inside) for part in outcome.flat())
        if (pays, kept) != (ZERO, layer(place)):
            raise _NoWalls
        choices += offered
        for comparison, side in zip(compared, sides, strict=True):
            if side in walls:
                raise _NoWalls
            truths = inside | {comparison.node: 1 - inside[comparison.node]}
            beyond = Outcome(substitute(outcome.pays, truths), substitute(outcome.kept, truths), ())
            walls[side] = _wall(event, comparison.level, beyond, layers.size)
    offers = [substitute(amount, {SPOT: term(SPOT)}) for amount in choices]
    return Between(place, walls, functools.reduce(maximum, offers) if offers else None)


def _wall(event: int, level: Expr, beyond: Outcome, layers: int) -> Wall:
    if numeraire.RENEWED in nodes(beyond.pays):
        return Wall(event, level, None, None)
    sources = {ZERO: None} | {layer(place): place for place in range(layers)}
    if beyond.kept not in sources:
        raise _NoWalls
    return Wall(event, level, substitute(beyond.pays, {SPOT: level}), sources[beyond.kept])
