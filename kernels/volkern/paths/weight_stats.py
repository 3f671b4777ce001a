"""What weighted paths show about their weights."""

import math
from typing import Any, NamedTuple, Self

from volkern.devices.device import Device
from volkern.messages import Notice
from volkern.paths.draws import SCRAMBLINGS
from volkern.paths.simulation import Plane, Tile

_MANY_STOPPED = 0.005


class WeightStats(NamedTuple):
    particles: float = 0
    weight: float = 0
    squares: float = 0
    stopped: float = 0
    smallest: float = math.inf
    largest: float = 0
    """The last sizes of populations, where paths were resampled."""

    @classmethod
    def of(cls, device: Device, tile: Tile, *, resampled: bool) -> Self:
        assert tile.weights is not None
        xp, weights, alive = device.xp, tile.weights, (tile.weights > 0) * 1.0
        sums = [each.sum() for each in (alive, weights, weights**2)]
        sums.append((alive * tile.planes[Plane.STOPPED][-1]).sum())
        if resampled:
            sizes = alive.reshape(-1, SCRAMBLINGS).sum(axis=0)
            sums += [sizes.min(), sizes.max()]
        return cls(*device.to_host(xp.stack(sums)).tolist())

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
