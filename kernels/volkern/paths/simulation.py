"""Runs a scheme over a step grid, and returns a tile."""

import enum
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.models.model import Drivers
from volkern.paths.draws import Draws
from volkern.paths.schemes.scheme import Dimensions, Scheme, Setting

_MOST_LOG_WEIGHT = 60  # keeps the fourth powers of weighted payoffs finite


class Plane(enum.IntEnum):
    """What a tile can hold at each time."""

    LOG_RETURN = 0
    """x = log(spot / forward)."""
    GROWTH = 1
    """exp(x)."""
    VARIANCE = 2
    NOISE = 3
    """The part of x that is normal, given the variance path and the jump times."""
    NOISE_VARIANCE = 4
    INTEGRATED = 5
    """The integral of the variance."""
    LOG_WEIGHT = 6
    STOPPED = 7
    """1 once a weight is frozen. Only a weighted scheme has these two."""
    LOG_UNIFORM = 8
    """A spare draw, for the extreme between this time and the last."""
    SPIKE = 9
    """The part of x that a commodity's spikes make."""


class Tile(NamedTuple):
    times: tuple[float, ...]
    planes: dict[Plane, Array]
    """Each is [time, path], in float32."""
    weights: Array | None = None
    """[path]"""
    parts: "tuple[Tile, ...]" = ()
    """One for each variance, where there are several."""

    def variances(self, xp: Any) -> Array:
        """[driver, time, path]"""
        if not self.parts:
            return self.planes[Plane.VARIANCE][None]
        return xp.stack([part.planes[Plane.VARIANCE] for part in self.parts])

    def first(self, count: int) -> "Tile":
        planes = {name: plane[:, :count] for name, plane in self.planes.items()}
        weights = None if self.weights is None else self.weights[:count]
        return Tile(self.times, planes, weights, tuple(part.first(count) for part in self.parts))


@dataclass(frozen=True)
class Simulation:
    drivers: Drivers
    scheme: Scheme
    times: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps before each time."""
    planes: tuple[Plane, ...] = (Plane.LOG_RETURN,)
    every_step: bool = False
    """Whether the tile holds every step, and not only `times`."""
    parts: int = 1
    """Each step is driven by the draws of this many steps of a finer simulation."""
    dimensions: tuple[Dimensions, ...] = ()
    """For each variance, over the simulations that share its draws."""

    def steps(self) -> Iterator[tuple[float, float, bool]]:
        """Each step's end, its length, and whether the tile holds it."""
        periods = itertools.pairwise((0.0, *self.times))
        for (start, end), count in zip(periods, self.counts, strict=True):
            step = (end - start) / count
            for left in reversed(range(count)):
                yield end - left * step, step, self.every_step or not left

    def tile(
        self,
        device: Device,
        draws: Draws,
        first: int,
        paths: int,
        walks: Array = None,
        starts: Array = None,
    ) -> Tile:
        """Paths `first` onward. `walks` replaces the normal draws, and `starts`, which is
        [variance and perhaps stopped, path], replaces v0."""
        kernel, times, rows, table, jump_law = _inputs(self, device)
        xp, weighted = device.xp, self.scheme.weighted
        planes = sorted({*self.planes, *(Plane.LOG_WEIGHT, Plane.STOPPED) * weighted})
        tile = xp.empty((len(planes), len(times), paths), np.float32)
        device.launch(
            kernel,
            paths,
            tile,
            np.int32(sum(1 << plane for plane in planes)),
            np.int32(len(times)),
            rows,
            np.int32(len(rows)),
            np.int32(self.parts),
            table,
            jump_law,
            table if walks is None else walks,
            np.int32(0 if walks is None else len(walks)),
            table if starts is None else starts,
            np.int32(0 if starts is None else len(starts)),
            np.float32(self.drivers.v0s[0]),
            *draws.arguments(first),
        )
        found = {plane: tile[i] for i, plane in enumerate(planes)}
        if not weighted:
            return Tile(times, found)
        logs = found[Plane.LOG_WEIGHT][-1].astype(np.float64)
        return Tile(times, found, xp.exp(xp.clip(logs, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)))


def shared_dimensions(models: Sequence[Drivers]) -> tuple[Dimensions, ...]:
    """The first is the request's own."""
    columns = zip(*([factor.dimension for factor in each.factors] for each in models), strict=True)
    return tuple(Dimensions(column[0], min(column)) for column in columns)


@functools.lru_cache(maxsize=1024)
def _inputs(run: Simulation, device: Device) -> tuple[str, tuple[float, ...], Array, Array, Array]:
    """The kernel, the tile's times, and the constants on the device."""
    [factor], jumps, steps = run.drivers.factors, run.drivers.jumps, list(run.steps())
    [dimensions] = run.dimensions or shared_dimensions([run.drivers])
    lengths = tuple({length for _, length, _ in steps})
    setting = Setting(factor, dimensions, run.parts, lengths, run.times[-1])
    kernel, quantiles = run.scheme.kernel(setting)
    constants = {h: (jumps.compensator * h, *run.scheme.constants(setting, h)) for h in lengths}
    rows = [(end, observed, *constants[length]) for end, length, observed in steps]
    times = [end for end, _, observed in steps if observed]
    jump_law = (
        1 / max(jumps.intensity, 1e-30) if jumps.intensity else 0.0,
        jumps.mean,
        jumps.std**2,
        jumps.variance_mean,
        jumps.correlation,
        factor.kappa,
    )
    rows_, table, law = (
        device.xp.asarray(np.array(each, np.float32)) for each in (rows, quantiles, jump_law)
    )
    return kernel, tuple(times), rows_, table, law
