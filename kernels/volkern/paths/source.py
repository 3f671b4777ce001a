"""Where tiles come from: plain draws, low-discrepancy points, or resampled populations."""

from typing import NamedTuple

from volkern.devices.device import BLOCK, Array, Device
from volkern.paths.draws import Draws
from volkern.paths.joined import Launch, joined
from volkern.paths.populations import Populations
from volkern.paths.resampling import Resampling
from volkern.paths.simulation import Simulation, Tile
from volkern.paths.walks import walks


class Sampling(NamedTuple):
    sampler: str = "philox"
    resampling: Resampling | None = None

    @property
    def grouped(self) -> bool:
        """Whether only whole scramblings or populations are independent."""
        return self.sampler != "philox" or self.resampling is not None


class Source:
    """Paths `first` onward. Every simulation that it runs takes the same draws."""

    def __init__(
        self, device: Device, sampling: Sampling, draws: Draws, first: int, count: int
    ) -> None:
        self._device, self._sampler, self._draws = device, sampling.sampler, draws
        self._first, self._count = first, count
        self._walks: Array = None
        rule = sampling.resampling
        self._populations = rule and Populations(device, rule, draws, first, count)

    def tile(self, run: Simulation, starts: Array = None, walks_used: int | None = None) -> Tile:
        """`starts`, [variance, path], replaces v0. Walks past `walks_used` are held at zero."""
        if self._populations:
            return self._populations.tile(run)
        where = self._draws, self._first, -(-self._count // BLOCK) * BLOCK
        drivers = len(run.drivers.factors)
        if self._walks is None and (self._sampler != "philox" or run.drivers.mixing):
            counts = tuple(run.parts * count for count in run.counts)
            self._walks = walks(
                self._device, self._sampler, drivers * run.scheme.walks, counts, *where
            )
            if walks_used is not None:
                self._walks[walks_used:] = 0
        if drivers == 1 and run.drivers.martingale:
            return run.tile(self._device, *where, self._walks, starts).first(self._count)
        return joined(Launch(self._device, *where, self._walks, starts), run).first(self._count)
