"""The value of holding on, by backward least squares on dispersed states.

Each state's target is its mean over a few successors on Sobol points, so it carries little noise.
The states start spread around today's, so the fit also holds for bumps, slices and surfaces.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device
from volkern.models.model import as_affine
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.source import Sampling, Source
from volkern.regression.process import Process, State
from volkern.regression.ridges import Ridges

_PUSHED = 0.25

Worth = Callable[[int, State], Array]


class Detail(NamedTuple):
    states: int
    ridges: int
    successors: int
    """Of each state, in the fit. The bounds take twice as many."""


class Reach(NamedTuple):
    """What the states must cover besides today's: the first asset's spots, and its variances."""

    spots: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()


def expected(
    device: Device,
    process: Process,
    k: int,
    state: State,
    worth: Worth,
    draws: Draws,
    first: int,
    successors: int,
    **changes: Any,
) -> Array:
    """The mean worth on date k, for paths `first` onward. A path's successors are consecutive
    points of its own scrambling, so groups stay independent."""
    xp, paths, means = device.xp, len(state.reward), []
    rows = 4 * process.counts[k - 1] * len(state.variances)
    size = max(device.tile_floats // (successors * max(rows, 16)) // TEAM, 1) * TEAM
    zeros = xp.zeros((successors, 1), np.float32)
    for start in range(0, paths, size):
        count = min(size, paths - start) * successors

        def copies(array: Array, own: slice = slice(start, start + size)) -> Array:
            front = array.shape[:-1]
            return (array[..., own].reshape(*front, -1, 1, SCRAMBLINGS) + zeros).reshape(*front, -1)

        where = draws._replace(replicate=k), (first + start) * successors, count
        moved = process.step(
            device, k, state.each(copies), Source(device, Sampling("sobol"), *where), **changes
        )
        sums = worth(k, moved).reshape(-1, successors, SCRAMBLINGS).sum(axis=1, dtype=np.float64)
        means.append(sums.reshape(-1) / successors)
    return xp.concatenate(means)


def dispersed(device: Device, process: Process, reach: Reach, seed: int, paths: int) -> list[State]:
    """Paths from spots between today's and the strike, and from variances around today's."""
    xp, model, option = device.xp, process.model, process.option
    random = Draws(seed, Purpose.DISPERSION).generator()
    spots = np.array([[asset.spot] for asset in process.market.assets])
    deviations = np.array([[asset.deviation(option.expiry)] for asset in model.marginals])
    spreads = np.minimum(0.35 * deviations, 0.5) * random.choice([0.4, 1, 2], paths) + 1e-3
    logs = spreads * random.normal(size=(len(spots), paths))
    outlook = float(process.outlook(np, 0, process.today(np, 1))[0])
    if option.strike > 0 and outlook > 0:
        far = np.clip(math.log(option.strike / outlook), -4 * deviations, 4 * deviations)
        logs += far * np.maximum(random.uniform(-1, 1, paths), 0)
    levels = np.array([[max(f.v0, f.theta / 4)] for f in model.drivers.factors])
    moving = np.array(
        [[bool(f.sigma or f.kappa or f.v0 != model.drivers.v0s[0])] for f in model.drivers.factors]
    )
    noise = random.normal(0, 0.25, (len(levels), paths)) * (moving | (as_affine(model) is None))
    variances = (np.sqrt(np.array(model.drivers.v0s))[:, None] + np.sqrt(levels) * noise) ** 2
    wide = random.random(paths) < 0.5
    if reach.spots:
        ends = np.log(np.array([min(reach.spots), max(reach.spots)]) / spots[0])
        logs[0] = np.where(wide, random.uniform(ends[0] - 0.02, ends[1] + 0.02, paths), logs[0])
    if len({*reach.variances, model.drivers.v0s[0]}) > 1:
        roots = random.uniform(
            0.8 * min(reach.variances) ** 0.5, 1.1 * max(reach.variances) ** 0.5, paths
        )
        variances[0] = np.where(wide, roots**2, variances[0])
    states = [
        process.start(
            xp, *(xp.asarray(a.astype(np.float32)) for a in (spots * np.exp(logs), variances))
        )
    ]
    for k in process.periods[:-1]:
        source = Source(device, Sampling(), Draws(seed, Purpose.FIT, k), 0, paths)
        state = process.step(device, k, states[-1], source)
        # A few are pushed to high variances, which rare paths reach and few states would cover.
        pushed = (
            random.random((len(levels), paths)) < _PUSHED * process.period(k) ** 0.5
        ) * random.exponential(size=paths)
        reaches = np.array(
            [[f.sigma**2 * f.horizon(process.dates[k]) / 2] for f in model.drivers.factors]
        )
        extra = xp.asarray((pushed * reaches).astype(np.float32))
        states.append(state._replace(variances=state.variances + extra))
    return states


@dataclass(frozen=True)
class ValueFunction:
    holds: dict[int, Ridges]
    """For each date but the last, in that date's money."""

    @classmethod
    def fit(
        cls,
        device: Device,
        process: Process,
        detail: Detail,
        reach: Reach,
        seed: int,
        reward: Worth | None = None,
    ) -> Self:
        """`reward` takes the place of the states' own."""
        found, states = cls({}), dispersed(device, process, reach, seed, detail.states)

        def worth(k: int, state: State) -> Array:
            own = state._replace(reward=reward(k, state)) if reward else state
            return found.value(device, process, k, own)

        for k in reversed(process.periods):
            state, draws = states.pop(), Draws(seed, Purpose.FIT_INNER)
            means = expected(device, process, k, state, worth, draws, 0, detail.successors)
            targets = (means * (process.discounts[k] / process.discounts[k - 1])).astype(np.float32)
            found.holds[k - 1] = Ridges.fit(device, process, k - 1, state, targets, detail.ridges)
        return found

    def hold(self, device: Device, process: Process, k: int, state: State) -> Array:
        if k not in self.holds:
            return device.xp.zeros_like(state.reward)
        return self.holds[k](device, process, state)

    def value(self, device: Device, process: Process, k: int, state: State) -> Array:
        return device.xp.maximum(state.reward, self.hold(device, process, k, state))
