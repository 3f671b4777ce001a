"""What trying a script on made-up paths shows: its size, and where today's conditions turn."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.payoff import traits
from volkern.payoff.expressions import VARIANCES, Expr, Op, nodes
from volkern.payoff.script import host
from volkern.payoff.script.effect import Effect
from volkern.payoff.script.host import Turn
from volkern.payoff.script.simplify import Machine

_PATHS, _VOL, _CORRELATION = 64, 0.25, 0.5
_REACH, _POINTS, _ROUNDS = 0.7, 65, 10  # of the search for a turning point, in log spot


def _of_variance(node: Expr, time: float) -> float:
    return _VOL**2 * (time if node.op is Op.INTEGRATED else 1)


def size(machine: Machine, spots: Sequence[float], wildness: float) -> float:
    """The most that it pays in all on a few lognormal paths. `wildness` multiplies their vol."""
    turns, random = host.turns(machine.events), np.random.default_rng(0)
    times = np.unique([turn.time for turn in turns])
    draws = random.standard_normal((len(times), len(spots) + 1, _PATHS))
    shocks = _CORRELATION**0.5 * draws[:, :1] + (1 - _CORRELATION) ** 0.5 * draws[:, 1:]
    moves = wildness * _VOL * np.sqrt(np.diff(times, prepend=0))[:, None, None] * shocks
    paths = dict(zip(times.tolist(), np.exp(moves.cumsum(axis=0)), strict=True))

    def look(node: Expr, turn: Turn) -> Any:
        if node.op in VARIANCES:
            return wildness**2 * _of_variance(node, turn.time)
        return spots[node.label] * paths[turn.time][node.label]

    total, going = np.zeros(_PATHS), np.ones(_PATHS, bool)
    with np.errstate(all="ignore"):
        for taken in host.run(machine.events, turns, dict(machine.start), look):
            amounts = machine.events[taken.turn.event].effect.amounts()
            total += np.where(going, sum(np.abs(taken.read(amount)) for amount in amounts), 0)
            going &= ~taken.stopped
    return float(total[np.isfinite(total)].max(initial=0))


def _nearest(turned: Callable[[Floats], Any], spot: float, side: int) -> float | None:
    """The first spot on one side at which `turned` differs from what it is at `spot`."""
    near, far = spot, spot * np.exp(side * _REACH)
    for _ in range(_ROUNDS):
        tried = np.linspace(near, far, _POINTS)
        truths = turned(np.append(spot, tried))
        if not (differs := (truths[:, 1:] != truths[:, :1]).any(axis=0)).any():
            return None
        near, far = tried[differs.argmax() - 1 : differs.argmax() + 1]
    return float(far)


def _turning(effect: Effect) -> list[Expr]:
    """Truth values that change with the spot where what an event does jumps or bends."""
    bends = (n for n in traits.turning(tuple(effect.expressions())) if n.op is not Op.VARIANCE)
    return [node.args[0] >= node.args[1] for node in bends]


def _on_extremes(machine: Machine) -> dict[int, list[Expr]]:
    """Each event's conditions that depend on a running extreme, which today's spot moves."""
    moved = {variable for variable in machine.start if isinstance(variable.label[0], Expr)}
    while more := {v for v, x in machine.updates() if not moved.isdisjoint(nodes(x))} - moved:
        moved |= more
    conditions: dict[int, list[Expr]] = {}
    for place, event in enumerate(machine.events if moved else ()):
        reading = set(moved)
        for node in nodes(*event.effect.expressions()):
            if not reading.isdisjoint(node.args):
                reading.add(node)
                conditions.setdefault(place, []).extend([node] if node.op is Op.AT_LEAST else [])
    return conditions


def edges_today(machine: Machine, spots: Sequence[float]) -> tuple[tuple[float, ...], ...]:
    """For each asset, the nearest spots above and below at which today's value jumps or bends:
    where today's events do, and at levels that are watched at every moment."""
    every, watching = host.turns(machine.events), _on_extremes(machine)
    conditions = {t: _turning(machine.events[t.event].effect) for t in every if not t.time}
    for turn in (t for t in every if t.time and t.event in watching):
        if not turn.date or (turn.date == 1 and not machine.events[turn.event].times[0]):
            conditions[turn] = watching[turn.event]
    turns = sorted(conditions)

    def turned(asset: int, tried: Floats) -> Any:
        def look(node: Expr, turn: Turn) -> Any:
            if node.op in VARIANCES:
                return _of_variance(node, 0)
            return tried if node.label == asset else spots[node.label]

        return np.array([
            np.broadcast_to(taken.read(condition), len(tried))
            for taken in host.run(machine.events, turns, dict(machine.start), look)
            for condition in conditions[taken.turn]
        ]).reshape(-1, len(tried))  # fmt: skip

    def edges(asset: int) -> tuple[float, ...]:
        nearest = (
            _nearest(functools.partial(turned, asset), spots[asset], side) for side in (1, -1)
        )
        return tuple(edge for edge in nearest if edge) if any(conditions.values()) else ()

    with np.errstate(all="ignore"):
        return tuple(map(edges, range(len(spots))))
