"""Statistics of the weights of weighted paths, for a response's details and warnings."""

import math
from typing import Any, NamedTuple, Self

from volkern.devices.device import TEAM, Device, resident, teams_for
from volkern.messages import Notice
from volkern.paths.moments import Moments, PowerSums
from volkern.paths.payoffs import reading, running
from volkern.paths.tile import Plane, Tile
from volkern.payoff.code import Stage, link
from volkern.payoff.expressions import number

ROWS = 3
"""The number of samples that are taken from a path: its weight, whether it lives, and whether its
weight is frozen."""
_MANY_STOPPED = 0.005


def stage(first_row: int, last_time: int) -> Stage:
    """The stage of payoff code that adds the weight samples, read from the tile's row
    `last_time`."""
    alive = ~(reading.WEIGHT <= 0)
    stopped = alive & (reading.read(Plane.STOPPED, 0, number(last_time)) >= 1)
    samples = enumerate((reading.WEIGHT, alive, stopped), first_row)
    return Stage(tuple((running.sample(row), value) for row, value in samples), 0.0)


class WeightStats(NamedTuple):
    particles: float = 0
    weight: float = 0
    squares: float = 0
    stopped: float = 0
    smallest: float = math.inf
    largest: float = 0
    """The largest final size of a population, and `smallest` the least, where paths were
    resampled."""

    @classmethod
    def of(cls, moments: Moments, *, resampled: bool) -> Self:
        """The statistics from the moments of the samples that `stage` adds."""
        (weight, alive, stopped), squares = moments.sums[:, 0].tolist(), float(moments.sums[0, 1])
        sizes = moments.groups[1].tolist()
        return cls(
            alive, weight, squares, stopped, *([min(sizes), max(sizes)] if resampled else [])
        )

    @classmethod
    def of_tile(cls, device: Device, tile: Tile, *, resampled: bool) -> Self:
        """The statistics of a tile that holds all its paths. They are empty where the paths have no
        weights."""
        if tile.weights is None:
            return cls()
        teams = teams_for(tile.paths)
        code = reading.bound(link([stage(0, len(tile.times) - 1)]), tile.slots)
        samples = device.xp.zeros((ROWS, TEAM * resident(device, teams)))
        sums = PowerSums(device, samples, tile.paths)
        device.run(teams, running.launch(device, code, tile, samples, None, 1), sums.launch)
        return cls.of(sums.moments(tile.paths), resampled=resampled)

    def merged(self, other: Self) -> Self:
        sums = [a + b for a, b in zip(self[:4], other[:4], strict=True)]
        merged = [*sums, min(self.smallest, other.smallest), max(self.largest, other.largest)]
        return type(self)(*merged)

    def details(self, paths: int) -> dict[str, Any]:
        details = {
            "mean_weight": self.weight / paths,
            "effective_sample_size": self.weight**2 / (self.squares or 1),
            "stopped_share": self.stopped / (self.particles or 1),
            "particles": int(self.particles),
        }
        sizes = (
            {"population_sizes": [int(self.smallest), int(self.largest)]} if self.largest else {}
        )
        return details | sizes

    def notices(self) -> list[Notice]:
        if self.stopped <= _MANY_STOPPED * self.particles:
            return []
        message = (
            f"{self.stopped / self.particles:.1%} of the paths reached the stopping level, and "
            "followed the nearest explicit model from there on."
        )
        return [Notice(code="paths_stopped", message=message)]
