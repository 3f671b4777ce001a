"""Tiles of weighted paths that are resampled after every step, with their whole ancestry.

A tile is 32 populations that never mix, since paths of one population are not independent.
Its path p belongs to population p % 32. An empty slot is a path with no weight.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Launch, teams_for
from volkern.paths.draws import SCRAMBLINGS, Draws
from volkern.paths.resampling import Particles, Resampling
from volkern.paths.simulation import Simulation
from volkern.paths.tile import Plane, Tile

MOST_STEPS = 16_000  # each takes a replicate of the draws
_SUMMED = (Plane.LOG_RETURN, Plane.NOISE, Plane.NOISE_VARIANCE, Plane.INTEGRATED)
_ROOM = 256  # addresses of draws for each path that a tile begins with


class Generation(NamedTuple):
    parents: Array
    factors: Array
    """A child's weight over its parent's."""


class Populations:
    """The populations of one tile, which several runs share. The first run decides who branches.
    Later ones, of bumped models, follow its ancestry with weights of their own, which keeps their
    paths together and leaves them without bias."""

    def __init__(
        self, device: Device, rule: Resampling, draws: Draws, first: int, paths: int
    ) -> None:
        self._device, self._rule, self._draws, self._first = device, rule, draws, first * _ROOM
        sizes = (paths - np.arange(SCRAMBLINGS)[:, None] - 1) // SCRAMBLINGS + 1
        self._sizes, self._slots = device.xp.asarray(sizes), _padded(int(sizes.max()))
        self._generations: list[Generation] = []

    def tile(self, run: Simulation) -> Tile:
        device, xp = self._device, self._device.xp
        planes = tuple(
            sorted({*run.planes, Plane.VARIANCE, Plane.STOPPED, Plane.LOG_RETURN} - {Plane.GROWTH})
        )
        weights = (xp.arange(self._slots) < self._sizes).reshape(-1) * 1.0
        times, rows = [], []
        links: list[Array] = []
        state: dict[Plane, Array] = {}
        for k, (end, length, observed) in enumerate(run.steps()):
            draws, starts, stopped = self._draws._replace(replicate=k + 1), None, None
            if k:
                parents, factors = self._generation(k, weights, draws)
                state = {plane: values[parents] for plane, values in state.items()}
                weights = weights[parents] * factors
                starts, stopped = state[Plane.VARIANCE][None], state[Plane.STOPPED]
                links[-1:] = [link[parents] for link in links[-1:]]
            step = replace(run, times=(length,), counts=(1,), planes=planes)
            moved = step.empty_tile(device, len(weights), len(weights))
            launches = step.launches(device, moved, draws, self._first, None, starts, stopped)
            device.run(teams_for(len(weights)), *launches)
            weights = weights * moved.weights
            state = {
                plane: values[0] + state[plane] if k and plane in _SUMMED else values[0]
                for plane, values in zip(planes, moved.values, strict=True)
            }
            if observed:
                times.append(end)
                rows.append(state)
                links.append(xp.arange(len(weights)))
        order = xp.arange(len(weights)).reshape(SCRAMBLINGS, -1).transpose().reshape(-1)
        lines = list(zip(rows, reversed(list(_ancestors(order, links))), strict=True))
        held = {plane: xp.stack([row[plane][line] for row, line in lines]) for plane in planes}
        held[Plane.GROWTH] = xp.exp(xp.minimum(held[Plane.LOG_RETURN], np.float32(20)))
        values = xp.stack([held[plane] for plane, _ in run.slots])
        return Tile(tuple(times), run.slots, values, weights[order], len(order))

    def _generation(self, k: int, weights: Array, draws: Draws) -> Generation:
        if k <= len(self._generations):
            return self._generations[k - 1]
        device, xp = self._device, self._device.xp
        uniforms = xp.empty((2, len(weights)), np.float32)
        fields = {"out": uniforms, "paths": len(weights), "first": draws.address(self._first)}
        device.run(teams_for(len(weights)), Launch("resampling_uniforms", fields))
        particles = Particles(
            xp, weights.reshape(SCRAMBLINGS, -1), self._sizes, uniforms.reshape(2, SCRAMBLINGS, -1)
        )
        counts, children = self._rule.offspring(particles)
        totals = counts.sum(axis=1, keepdims=True)
        slots = xp.arange(_padded(int(device.to_host(totals.max()))))
        births = xp.cumsum(totals, axis=0) - totals + slots
        parents = xp.searchsorted(xp.cumsum(counts.reshape(-1)), births.reshape(-1), side="right")
        parents = xp.minimum(parents, len(weights) - 1)
        factors = (children.reshape(-1) / (weights + 1e-200))[parents]
        self._generations.append(Generation(parents, factors * (slots < totals).reshape(-1)))
        return self._generations[-1]


def _padded(slots: int) -> int:
    return max(-(-slots * SCRAMBLINGS // TEAM), 1) * TEAM // SCRAMBLINGS


def _ancestors(last: Array, links: list[Array]) -> Iterator[Array]:
    """The slots of each final path's ancestors, from the last time to the first. Each link leads
    from a later time's slots to its own."""
    for link in reversed(links):
        last = link[last]
        yield last
