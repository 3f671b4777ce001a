"""How far an input can move before one of a script's conditions turns on every path at once.

That is so for a condition on what is known today: today's variance, a spot that was kept from
today, or a variance that is not random. The value jumps or bends there.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered
from volkern.models.model import Model
from volkern.parameters import Key, Parameter
from volkern.paths.payoffs.variances import on_mean_path
from volkern.payoff import replay, traits
from volkern.payoff.contracts.script import Script
from volkern.payoff.expressions import SIDES, VARIANCES, Expr, Op, nodes
from volkern.payoff.program import Rule
from volkern.risk import parameters
from volkern.risk.directions import Direction

_MOVES = 2.0 ** np.arange(-34, 1)
"""The moves that are tried, as shares of an input's scale. A turn within the least of them counts
as being at the input's value."""
_ROUNDING = 1e-13


def _has_known_variance(model: Model, asset: int) -> bool:
    drivers = model.drivers
    is_known = drivers.factors[asset].known if drivers.mixing else drivers.known_variance
    return is_known and not isinstance(model.marginals[asset], Levered)


@functools.lru_cache(maxsize=256)
def _may_be_known(rule: Rule) -> bool:
    """Whether it has a condition that reads the state or the variance, and no spot of its date."""
    read = (
        {part.op for part in nodes(node)}
        for node in traits.turning(rule.expressions())
        if node.op is not Op.VARIANCE
    )
    return any(
        ops & {Op.REAL, Op.INTEGRATED, Op.VARIANCE} and not ops & {Op.SPOT, *SIDES} for ops in read
    )


def _can_turn(scenario: Scenario, key: Key | Direction) -> bool:
    model, market, contract, _ = scenario
    if not isinstance(contract, Script) or key.name in ("rate", "correlation"):
        return False
    program = contract.program
    today = [event.rule for event in program.events if event.times and not event.times[0]]
    if any(node.op in VARIANCES for rule in today for node in nodes(*rule.expressions())):
        return True
    keeps_spot = key.name == "spot" and any(v.op is Op.REAL for r in today for v, _ in r.updates)
    knows_variance = (
        key.name != "spot"
        and program.reads_variance
        and any(_has_known_variance(model, asset) for asset in range(len(market.assets)))
    )
    return (keeps_spot or knows_variance) and any(_may_be_known(e.rule) for e in program.events)


def _piece(model: Model, asset: int) -> int:
    """Which straight piece of its first slice an asset's spot is on today."""
    marginal = model.marginals[asset]
    if not isinstance(marginal, Levered):
        return 0
    knots, _, slopes = marginal.leverage.slices.slices[0].table().T
    return int(knots[np.diff(slopes, prepend=0) != 0].searchsorted(marginal.leverage.today))


def _has_turned(scenarios: Sequence[Scenario]) -> Any:
    """Whether some condition is not as it is in the first scenario. NaN is a random value."""
    model, _, contract, _ = scenarios[0]

    def look(node: Expr, time: float) -> Floats | float:
        if node.op in VARIANCES and (not time or _has_known_variance(model, node.label)):
            times = (time and time - bumped.elapsed for bumped in scenarios)
            pairs = zip(scenarios, times, strict=True)
            return np.array([on_mean_path(bumped.model.drivers, node, t) for bumped, t in pairs])
        return (
            math.nan
            if time
            else np.array([bumped.market.spots[node.label] for bumped in scenarios])
        )

    def at_least(node: Expr, a: Any, b: Any) -> Any:
        return np.heaviside(a - b, 1)

    turned = np.zeros(len(scenarios), bool)
    for time, event, values in replay.walk(contract.program, look, at_least):
        for node in traits.turning(event.rule.expressions()):
            sides = values[node]
            if node.op is Op.VARIANCE:
                sides = 0 if time else np.array([_piece(s.model, node.label) for s in scenarios])
            elif node.op is not Op.AT_LEAST:
                a, b = (values[arg] for arg in node.args)
                sides = np.sign(a - b) * (abs(a - b) > _ROUNDING * abs(a))
            if np.ndim(sides):
                turned |= abs(sides - sides[0]) > 0
    return turned


@functools.lru_cache(maxsize=256)
def _rooms(scenario: Scenario, key: Key | Direction) -> tuple[float, ...]:
    """How far the input can go down and up with no turn, to within half of that."""
    parameter, rooms = parameters.listed(scenario, {key})[key], []
    for side, room in ((-1, parameter.room_down), (1, parameter.room_up)):
        moves = _MOVES * min(parameter.scale, 0.99 * room)
        moved = [parameters.moved(scenario, key, side * move) for move in moves.tolist()]
        with np.errstate(all="ignore"):
            turned = _has_turned([scenario, *moved])
        rooms.append(float(np.append(0, moves)[turned.argmax() - 1]) if turned.any() else math.inf)
    return tuple(rooms)


def is_at_turn(scenario: Scenario, key: Key | Direction) -> bool:
    return _can_turn(scenario, key) and not min(_rooms(scenario, key))


def short_of_turns(scenario: Scenario, key: Key | Direction, parameter: Parameter) -> Parameter:
    """An input with a range and a scale that keep its bumps short of any turn."""
    if not _can_turn(scenario, key) or not max(rooms := _rooms(scenario, key)):
        return parameter
    value, scale, low, high = parameter
    narrowed = Parameter(value, scale, max(low, value - rooms[0]), min(high, value + rooms[1]))
    longer = max(narrowed.room_down, narrowed.room_up)
    return narrowed._replace(scale=min(scale, longer or scale)) if min(rooms) < scale else parameter
