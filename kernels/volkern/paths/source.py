"""Where tiles come from: plain draws, low-discrepancy points, or resampled populations."""

from typing import NamedTuple

from volkern.devices.device import TEAM, Array, Device, Launch, resident, teams_for
from volkern.paths import walks
from volkern.paths.draws import Draws
from volkern.paths.populations import Populations
from volkern.paths.resampling import Resampling
from volkern.paths.simulation import Simulation
from volkern.paths.tile import Tile


class Sampling(NamedTuple):
    sampler: str = "philox"
    resampling: Resampling | None = None

    @property
    def grouped(self) -> bool:
        """Whether only whole scramblings or populations are independent."""
        return self.sampler != "philox" or self.resampling is not None

    def floats(self, run: Simulation) -> int:
        """The float32 values that one path of a simulation holds, in its tile and its walks."""
        drivers, steps = run.drivers, sum(run.counts) * run.parts
        stored = self.sampler != "philox" or drivers.mixing or self.resampling
        walked = len(drivers.factors) * run.scheme.walks * (steps + 1) if stored else 0
        return walked + len(run.slots) * len(run.tile_times)


class Source:
    """Paths `first` onward. Every simulation that it runs takes the same draws.

    Its tiles hold every path, unless it is `streamed`: then they hold only the paths that are under
    way, and whatever reads a tile must be in the same `Device.run` as the launches that fill it.
    """

    def __init__(
        self,
        device: Device,
        sampling: Sampling,
        draws: Draws,
        first: int,
        count: int,
        *,
        streamed: bool = False,
        steering: walks.Steering | None = None,
    ) -> None:
        self._device, self._sampler, self._draws = device, sampling.sampler, draws
        self._first, self._count, self.teams = first, count, teams_for(count)
        self.columns = TEAM * (resident(device, self.teams) if streamed else self.teams)
        self._steering = steering
        self._walks: Array = None
        self._bridge: Launch | None = None
        self._mixing: tuple[tuple[float, ...], ...] | None = None
        rule = sampling.resampling
        self._populations = rule and Populations(device, rule, draws, first, count)

    def launches(
        self, run: Simulation, starts: Array = None, reused: Tile | None = None, spots: Array = None
    ) -> tuple[Tile, list[Launch]]:
        """A tile, and the launches that fill it. `starts`, [factor, column], replaces v0.
        `reused` is a tile of the same shape that has been read by then. `spots`, [asset, column],
        are those from which the paths start, as a leverage function must know."""
        if self._populations:
            return self._populations.tile(run), []
        device, launches = self._device, []
        walked = self._sampler != "philox" or run.drivers.mixing
        if walked and (not self._bridge or run.drivers.mixing != self._mixing):
            self._bridge, self._mixing = self._bridge or self._bridge_for(run), run.drivers.mixing
            launches.append(walks.mixed(device, self._bridge, self._mixing))
        tile = reused or run.empty_tile(device, self.columns, self._count)
        where = self._draws, self._first, self._walks
        launches += run.launches(device, tile, *where, starts, spots=spots)
        return tile._replace(times=run.tile_times), launches

    def _bridge_for(self, run: Simulation) -> Launch:
        counts = tuple(run.parts * count for count in run.counts)
        count = len(run.drivers.factors) * (walks.NORMALS if self._steering else run.scheme.walks)
        self._walks = self._device.xp.empty((count, sum(counts) + 1, self.columns), "f4")
        where = self._draws, self._first, self.teams * TEAM, self._steering
        return walks.launch(self._device, self._walks, self._sampler, counts, *where)

    def tile(self, run: Simulation, starts: Array = None) -> Tile:
        """A tile that is filled at once."""
        tile, launches = self.launches(run, starts)
        self._device.run(self.teams, *launches)
        return tile
