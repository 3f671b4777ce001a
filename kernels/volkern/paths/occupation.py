"""Where paths under a leverage function spend their time, and with what variance: the host's half
of native/occupation.hpp."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices import native
from volkern.devices.device import TEAM, Device, Floats, Launch, Workload
from volkern.executors import Executor
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers
from volkern.models.slices import Slices
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws
from volkern.paths.schemes.ou import Ou
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Plane

GROUPS = 16
"""The independent groups of paths. Their spread gives the noise."""
BINS = native.constant("kBins")

_SCHEME = Ou("ou")
PATH_STEP_WORK = 7.0
"""The nanoseconds of one step of one path, with its binning."""


class Periods(NamedTuple):
    """Spans of time, each with its bins in x. Each field is by period."""

    ends: Floats
    pairs: Floats
    """The pairs of steps that cross it."""
    medians: Floats
    scales: Floats
    """Half of the bins lie within this of the median."""

    @property
    def lengths(self) -> Floats:
        return np.diff(self.ends, prepend=0)

    def _places(self, bins: Floats) -> Floats:
        shares = (2 * bins / BINS - 1).clip(1 / BINS - 1, 1 - 1 / BINS)
        return np.asarray(self.medians[:, None] + self.scales[:, None] * shares / (1 - abs(shares)))

    @property
    def edges(self) -> Floats:
        """[period, bin + 1]. The outer two stand for infinity."""
        return self._places(np.arange(BINS + 1.0))

    @property
    def centres(self) -> Floats:
        return self._places(np.arange(BINS) + 0.5)

    def halved(self) -> Self:
        """Each as two, with steps half as long."""
        ends = np.column_stack([self.ends - self.lengths / 2, self.ends]).ravel()
        return type(self)(ends, *(np.repeat(column, 2) for column in self[1:]))


class Occupation(NamedTuple):
    """Each field is [group, period, bin]."""

    shares: Floats
    """The share of a period that a path spends in a bin."""
    variances: Floats
    """The same, weighted by the variance before leverage."""


@dataclass(frozen=True)
class _Chunk:
    run: Simulation
    periods: Periods
    draws: Draws
    first: int
    groups: int
    group_paths: int

    def __call__(self, device: Device) -> Floats:
        """The sums of its groups, [group, period, bin, 2]."""
        paths, steps = self.groups * self.group_paths, self.run.counts
        source = Source(device, Sampling(), self.draws, self.first, paths, streamed=True)
        tile, launches = source.launches(self.run)
        binned = native.layout("Binned").columns(
            first_step=np.cumsum(steps) - steps,
            steps=steps,
            centre=self.periods.medians,
            scale=self.periods.scales,
        )
        shape = self.groups, tile.columns // (self.groups * TEAM), len(steps), BINS, 2
        sums = device.xp.zeros(shape, np.float32)
        fields = {
            "log_return": tile.buffer(Plane.LOG_RETURN),
            "variance": tile.buffer(Plane.VARIANCE),
            "periods": device.xp.asarray(binned),
            "sums": sums,
            "count": len(steps),
            "columns": tile.columns,
        }
        device.run(source.teams, *launches, Launch("occupation", fields))
        return device.to_host(sums.sum(axis=1))


def occupation(
    executor: Executor,
    factor: VarianceFactor,
    leverage: Slices,
    periods: Periods,
    draws: Draws,
    paths: int,
) -> Occupation:
    """`paths` is a multiple of GROUPS * TEAM. Slices may change only where periods end."""
    drivers = Drivers((factor,), leverages=(Leverage(leverage, None),))
    counts, planes = tuple(2 * int(n) for n in periods.pairs), (Plane.LOG_RETURN, Plane.VARIANCE)
    times = tuple(periods.ends.tolist())
    run = Simulation(drivers, _SCHEME, times, counts, planes, every_step=True)
    work = PATH_STEP_WORK * paths * sum(counts)
    executor, group_paths = executor.suited(Workload.PATHS, lambda: work), paths // GROUPS
    together = GROUPS if executor.device.concurrent else 1
    floats = group_paths * (2 * sum(counts) + len(counts))
    while together > 1 and together * floats > executor.device.tile_floats:
        together //= 2
    chunks = (
        _Chunk(run, periods, draws, group * group_paths, together, group_paths)
        for group in range(0, GROUPS, together)
    )
    sums = np.concatenate(list(executor.map(chunks))) / (group_paths * periods.pairs)[:, None, None]
    return Occupation(sums[..., 0], sums[..., 1])
