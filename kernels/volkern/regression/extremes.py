"""The highest and the lowest spots of a period, and how it came to any knock-out, from the
Brownian bridges of its steps."""

import functools
import operator
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.models.model import Drivers
from volkern.paths.payoffs import bridges
from volkern.paths.payoffs.reading import ROW, read
from volkern.paths.tile import Plane
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    SIDES,
    ZERO,
    extreme,
    log,
    maximum,
    minimum,
    number,
    select,
    substitute,
    term,
)
from volkern.regression.chain import Chain
from volkern.regression.process import Process, refined
from volkern.regression.running import Memory
from volkern.regression.symbols import SINCE_HIT, crept, over_period
from volkern.regression.timetable import Timetable

_CARRY = term(("extremes", "carry"))
"""The integral of the rate less the yield, from the period's start to a step's end."""
_INTEREST_LEFT, _INTEREST = (term(("extremes", name)) for name in ("interest left", "interest"))
"""What 1 grows to from a step's end to the period's, and what the step itself adds to that."""


def _knocked_out(chain: Chain, bridge: bridges.Bridge) -> tuple[Block, Block]:
    """Blocks that start and update what is known of a period's first touch of a knock-out."""
    levels = chain.knock_outs.items()
    was_in = functools.reduce(
        operator.and_, (~(side * over_period(extreme(side)) >= side * x) for side, x in levels)
    )
    creeping = {side: was_in & bridge.creeps(side, level) for side, level in levels}
    share = number(0.5)  # where a jump crosses the level
    for side, level in levels:
        share = select(creeping[side], bridge.share_after(side, level), share)
    since = select(was_in, _INTEREST_LEFT + share * _INTEREST, SINCE_HIT)
    updates = (SINCE_HIT, since), *((crept(side), crept(side) | x) for side, x in creeping.items())
    return tuple((variable, ZERO) for variable, _ in updates), updates


@functools.lru_cache(maxsize=256)
def _blocks(chain: Chain, asset: int, drivers: Drivers) -> tuple[Block, Block]:
    """A block that starts one asset's extremes at its stored spot, and one that takes in a step."""
    bridge = bridges.Bridge(asset, len(chain.pays_cash))
    start = chain.state(Memory.STATES.load).spots[asset]
    end = log(start) + _CARRY + read(Plane.LOG_RETURN, asset)
    first: Block = (bridge.after, log(start)), (bridge.integrated, ZERO)
    step = dict(bridge.step(end, drivers)) | {bridge.after: end}
    every_step: Block = (bridge.after, end), (bridge.integrated, step[bridge.integrated])
    for node in (node for node in chain.extremes if node.label == asset):
        further, so_far = maximum if SIDES[node.op] > 0 else minimum, over_period(node)
        first += ((so_far, start),)
        every_step += ((so_far, further(so_far, substitute(bridge.extreme(SIDES[node.op]), step))),)
    if chain.knock_outs:
        unknown, updates = _knocked_out(chain, bridge)
        first += unknown
        every_step += tuple((variable, substitute(value, step)) for variable, value in updates)
    return first, every_step


def _interest(process: Process, dates: list[int], ends: list[Floats]) -> dict[Hashable, Floats]:
    growths = [
        process.market.discounts(tuple(process.dates[k - 1] + np.append(0, step_ends)))
        / process.discounts[k]
        for k, step_ends in zip(dates, ends, strict=True)
    ]
    return {
        _INTEREST_LEFT.label: np.concatenate([growth[1:] for growth in growths]),
        _INTEREST.label: -np.concatenate([np.diff(growth) for growth in growths]),
    }


def stages(timetable: Timetable, dates: Iterable[int], finer: int) -> list[Stage]:
    """Stages that leave each date's extremes in their variables, on a tile of its period that has
    `finer` times the process's steps. They come before that date's other stages."""
    process, later, listed = timetable.process, [k for k in dates if k], list[Stage]()
    if not (process.program.watched and later):
        return []
    ends = [np.array(refined(process.across(k), finer).tile_times) for k in later]
    positions, drivers = np.repeat(later, list(map(len, ends))), process.model.drivers
    for asset in process.program.watched:
        carry, starts = process.market.assets[asset].carry, (process.dates[k - 1] for k in later)
        periods = zip(starts, ends, strict=True)
        terms: dict[Hashable, Any] = {
            _CARRY.label: np.array(
                [carry(s + t) - carry(s) for s, step_ends in periods for t in step_ends]
            ),
            ROW.label: np.concatenate([np.arange(len(step_ends)) for step_ends in ends]),
            bridges.YEARS.label: np.concatenate(
                [np.diff(step_ends, prepend=0.0) for step_ends in ends]
            ),
        }
        if timetable.chain.knock_outs:
            terms |= timetable.lasting_terms | _interest(process, later, ends)
        first, every_step = _blocks(timetable.chain, asset, drivers)
        listed += (
            Stage(first, later),
            Stage(every_step, positions, terms | bridges.terms(asset, drivers)),
        )
    return listed
