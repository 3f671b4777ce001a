"""The chunk: simulate, run the payoffs and sum their powers, all in one `Device.run`."""

from dataclasses import dataclass
from typing import NamedTuple

from volkern.devices.device import TEAM, Device, Floats, resident, teams_for
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import Moments, PowerSums
from volkern.paths.payoffs import running
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Tile
from volkern.paths.walks import Steering
from volkern.payoff.code import Code


class Pass(NamedTuple):
    """A simulation, and the code that adds its part to the samples."""

    run: Simulation
    code: Code


@dataclass(frozen=True)
class Sample:
    """Paths `first` to `end`, through passes that all take the same draws."""

    place: int
    """Which of a round's pieces of work it belongs to."""
    passes: tuple[Pass, ...]
    sampling: Sampling
    steering: Steering | None
    draws: Draws
    rows: int
    first: int
    end: int

    def __call__(self, device: Device) -> tuple[int, Moments | Floats]:
        """Its place, and the moments of the samples. A pilot gives the samples themselves, as
        [row, path]."""
        purpose, count = self.draws.purpose, self.end - self.first
        where = self.draws, self.first, count
        source = Source(device, self.sampling, *where, streamed=True, steering=self.steering)
        tile, launches = source.launches(self.passes[0].run)
        paths, teams = tile.paths, teams_for(tile.paths)  # branching changes their number
        under_way = resident(device, teams)
        whole = purpose is Purpose.PILOT or self.sampling.resampling
        columns = TEAM * (teams if whole else under_way)
        samples = device.xp.zeros((self.rows, columns))
        largest = max((code for _, code in self.passes), key=lambda code: code.registers)
        registers = largest.spare_registers(device, under_way)
        for place, (run, code) in enumerate(self.passes):
            if place:
                tile, filling = source.launches(run, reused=tile if _fits(tile, run) else None)
                launches += filling
            launches.append(running.launch(device, code, tile, samples, registers, under_way))
            if self.sampling.resampling:  # each tile is whole, so only one is held at a time
                device.run(teams, *launches)
                launches = []
        if purpose is Purpose.PILOT:
            device.run(teams, *launches)
            return self.place, device.to_host(samples)[:, :paths]
        sums = PowerSums(device, samples, paths)
        device.run(teams, *launches, sums.launch)
        return self.place, sums.moments(count)


def _fits(tile: Tile, run: Simulation) -> bool:
    return (tile.slots, len(tile.times)) == (run.slots, len(run.tile_times))
