"""Tiles of the models with several variances. Each variance is a run of the one-factor kernels."""

import functools
import math
import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.models.model import Drivers
from volkern.models.spikes import Spikes, remembered
from volkern.paths.draws import Draws
from volkern.paths.simulation import Plane, Simulation, Tile

_DRIVER_SHIFT = 56  # each variance takes its draws from its own range of path numbers
_SUMMED = (Plane.LOG_RETURN, Plane.VARIANCE, Plane.NOISE, Plane.NOISE_VARIANCE, Plane.INTEGRATED)


class Launch(NamedTuple):
    device: Device
    draws: Draws
    first: int
    paths: int
    walks: Array | None
    starts: Array | None
    """[driver, path]"""

    def parts(self, run: Simulation) -> list[Tile]:
        tiles, count = [], run.scheme.walks
        for i, factor in enumerate(run.drivers.factors):
            own = replace(run, drivers=Drivers((factor,)), dimensions=run.dimensions[i : i + 1])
            walks = None if self.walks is None else self.walks[i * count : (i + 1) * count]
            starts = None if self.starts is None else self.starts[i : i + 1]
            first = self.first + (i << _DRIVER_SHIFT)
            tiles.append(own.tile(self.device, self.draws, first, self.paths, walks, starts))
        return tiles


def _with_growth(launch: Launch, parts: list[Tile], planes: dict[Plane, Array]) -> Tile:
    xp = launch.device.xp
    planes = parts[0].planes | planes
    planes[Plane.GROWTH] = xp.exp(xp.minimum(planes[Plane.LOG_RETURN], np.float32(20)))
    if parts[0].weights is None:
        return Tile(parts[0].times, planes, parts=tuple(parts))
    planes[Plane.STOPPED] = functools.reduce(xp.maximum, (p.planes[Plane.STOPPED] for p in parts))
    weights = functools.reduce(operator.mul, (part.weights for part in parts))
    return Tile(parts[0].times, planes, weights, tuple(parts))


def _summed(parts: list[Tile]) -> dict[Plane, Array]:
    held = (plane for plane in _SUMMED if plane in parts[0].planes)
    return {plane: sum(part.planes[plane] for part in parts) for plane in held}


def _independent(launch: Launch, run: Simulation) -> Tile:
    parts = launch.parts(
        replace(run, planes=tuple({*run.planes, Plane.LOG_RETURN} - {Plane.GROWTH}))
    )
    return _with_growth(launch, parts, _summed(parts))


def _basket(launch: Launch, run: Simulation) -> Tile:
    assert launch.walks is not None
    rows = np.arange(len(launch.walks)).reshape(2, -1).T.ravel()
    mixing = launch.device.xp.asarray(np.array(run.drivers.mixing, np.float32)[rows])
    walks = launch.walks
    mixed = (mixing @ walks.reshape(len(walks), -1)).reshape(walks.shape)
    parts = launch._replace(walks=mixed).parts(run)
    return parts[0]._replace(parts=tuple(parts))


def _spikes(launch: Launch, law: Spikes, times: tuple[float, ...]) -> Array:
    xp = launch.device.xp
    found = xp.zeros((len(times), launch.paths), np.float32)
    if not law.intensity:
        return found
    own_times, constants = (
        xp.asarray(np.array(each, np.float32)) for each in (times, (1 / law.intensity, *law[1:]))
    )
    arguments = own_times, np.int32(len(times)), constants, *launch.draws.arguments(launch.first)
    launch.device.launch("spikes_at", launch.paths, found, *arguments)
    means = [[law.moment(1) * time * remembered(law.reversion * time)] for time in times]
    return found - xp.asarray(np.array(means, np.float32))


def _commodity(launch: Launch, run: Simulation) -> Tile:
    """Each step's shock is scaled so that a constant variance gives X its exact law."""
    model = run.drivers
    assert model.spikes
    xp, steps = launch.device.xp, list(run.steps())
    planes = tuple({*run.planes, Plane.LOG_RETURN, Plane.INTEGRATED} - {Plane.GROWTH})
    parts = launch.parts(replace(run, planes=planes, every_step=True))
    sums = _summed(parts)
    sums[Plane.LOG_RETURN] = sums[Plane.LOG_RETURN] + sums[Plane.INTEGRATED] / 2
    for plane, power in ((Plane.LOG_RETURN, 1), (Plane.NOISE, 1), (Plane.NOISE_VARIANCE, 2)):
        if plane in sums:
            sums[plane] = _reverting(
                xp.diff(sums[plane], axis=0, prepend=np.float32(0)), model, steps, power
            )
    kept = xp.asarray(np.flatnonzero([observed for *_, observed in steps]))
    times = tuple(end for end, _, observed in steps if observed)
    parts = [Tile(times, {k: v[kept] for k, v in p.planes.items()}, p.weights) for p in parts]
    sums = {plane: values[kept] for plane, values in sums.items()}
    sums[Plane.SPIKE] = _spikes(launch, model.spikes, times)
    sums[Plane.LOG_RETURN] += sums[Plane.SPIKE]
    return _with_growth(launch, parts, sums)


def _reverting(
    changes: Array, model: Drivers, steps: list[tuple[float, float, bool]], power: int
) -> Array:
    for k, (_, length, _) in enumerate(steps):
        decay = (model.reversion or 0) * length
        changes[k] *= remembered(2 * decay) ** (power / 2)
        if k:
            changes[k] += math.exp(-power * decay) * changes[k - 1]
    return changes


def joined(launch: Launch, run: Simulation) -> Tile:
    if run.drivers.mixing:
        return _basket(launch, run)
    return (_independent if run.drivers.martingale else _commodity)(launch, run)
