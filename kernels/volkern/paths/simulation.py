"""Runs a scheme over a step grid, and returns a tile."""

import enum
import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.models.dynamics import Dynamics
from volkern.paths.draws import Draws
from volkern.paths.schemes import SCHEMES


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
    LOG_UNIFORM = 6
    """A spare draw, for the extreme between this time and the last."""


class Tile(NamedTuple):
    times: tuple[float, ...]
    planes: dict[Plane, Array]
    """Each is [time, path], in float32."""


@dataclass(frozen=True)
class Simulation:
    dynamics: Dynamics
    scheme: str
    times: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps before each time."""
    planes: tuple[Plane, ...] = (Plane.LOG_RETURN,)
    """In rising order."""
    every_step: bool = False
    """Whether the tile holds every step, and not only `times`."""
    parts: int = 1
    """Each step is driven by the draws of this many steps of a finer simulation."""
    lowest_dimension: float = math.inf
    """Among the simulations that share its draws."""

    def tile(
        self, device: Device, draws: Draws, first: int, paths: int, walks: Array = None
    ) -> Tile:
        """Paths `first` onward. `walks` replaces the normal draws."""
        kernel, times, rows, table, jump_law = _inputs(self, device)
        tile = device.xp.empty((len(self.planes), len(times), paths), np.float32)
        device.launch(
            kernel,
            paths,
            tile,
            np.int32(sum(1 << plane for plane in self.planes)),
            np.int32(len(times)),
            rows,
            np.int32(len(rows)),
            np.int32(self.parts),
            table,
            jump_law,
            table if walks is None else walks,
            np.int32(walks is not None),
            np.float32(self.dynamics.factor.v0),
            *draws.arguments(first),
        )
        return Tile(times, {plane: tile[i] for i, plane in enumerate(self.planes)})


@functools.lru_cache(maxsize=128)
def _inputs(run: Simulation, device: Device) -> tuple[str, tuple[float, ...], Array, Array, Array]:
    """The kernel, the tile's times, and the constants on the device."""
    scheme, factor, jumps = SCHEMES[run.scheme], run.dynamics.factor, run.dynamics.jumps
    kernel, quantiles = scheme.kernel(factor, run.lowest_dimension)
    times, rows = [], []
    for (start, end), count in zip(itertools.pairwise((0.0, *run.times)), run.counts, strict=True):
        step = (end - start) / count
        constants = jumps.compensator * step, *scheme.constants(factor, step, run.parts)
        for left in reversed(range(count)):
            observed = run.every_step or not left
            rows.append((end - left * step, observed, *constants))
            times += [end - left * step] * observed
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
