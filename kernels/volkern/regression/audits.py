"""How far a fitted value of holding on may be from the true one, in given states.

Independent fits share their basis, so their spread cannot show what it fails to follow. Paths that
start in the states themselves bound the true value there, as those from today bound the price.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Device, Floats, teams_for
from volkern.regression import dual
from volkern.regression.process import Process
from volkern.regression.value import ValueFunction

MOST_STATES = 64
"""The most states of a surface that are audited on one date."""
_PATHS, _LEAST_PATHS = 16_384, 32  # for all the states together, and for each


class Claim(NamedTuple):
    """What a fit says that holding on is worth in some states on one date, in that date's money."""

    date: int
    rows: Sequence[Any]
    """The states' rows. Each is a number, or an array like `values`."""
    values: Floats


Audit = Callable[[Sequence[Claim]], list[Floats]]
"""Gives the most by which each claimed value may miss."""


def paths(states: int) -> int:
    """How many paths audit each of so many states."""
    return max(min(_PATHS // max(states, 1), TEAM), _LEAST_PATHS)


def misses(
    device: Device,
    process: Process,
    fit: ValueFunction,
    seed: int,
    successors: int,
    claims: Sequence[Claim],
    *,
    between_dates: bool = False,
) -> list[Floats]:
    """The most by which each claimed value may miss. The bias of the steps differs from state to
    state, so it counts, and if asked so does exercise between the dates. It waits once."""
    xp, hold, runs = device.xp, fit.on(device), []
    per_state = paths(sum(claim.values.size for claim in claims))
    for date, rows, values in claims:
        columns = TEAM * teams_for(per_state * values.size)
        repeated = (np.broadcast_to(row, values.shape).repeat(per_state) for row in rows)
        states = xp.asarray(np.array([np.resize(row, columns) for row in repeated], np.float32))
        parts = dual.bounds(device, process, hold, seed, 0, columns, successors, (date, states))
        runs.append(parts[:, : per_state * values.size])
    parts = device.to_host(xp.concatenate(runs, axis=1)).reshape(dual.PARTS, -1, per_state)
    discounts = np.concatenate([[process.discounts[c.date]] * c.values.size for c in claims])
    claimed = np.concatenate([claim.values.ravel() for claim in claims])
    on_steps = np.cumsum(parts[[dual.LOW, dual.GAP]], axis=0)
    if between_dates:
        on_steps[1] += parts[dual.DATES]
    unbiased = (on_steps - bias for bias in parts[[dual.STEPS, dual.TURNED]])
    bounds = np.concatenate([on_steps, *unbiased]) / discounts[:, None]
    reach = abs(bounds.mean(axis=2) - claimed) + 3 * bounds.std(axis=2, ddof=1) / np.sqrt(per_state)
    pieces = np.split(reach.max(axis=0), np.cumsum([c.values.size for c in claims])[:-1])
    return [piece.reshape(c.values.shape) for piece, c in zip(pieces, claims, strict=True)]
