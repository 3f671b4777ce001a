"""The chunk: simulate, run the payoff forward and back, and sweep back through any leverage."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, Launch, resident, teams_for
from volkern.paths.draws import SCRAMBLINGS, Draws
from volkern.paths.payoffs import running
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Plane, Tile
from volkern.paths.walks import Steering
from volkern.payoff.code import Code

SWEPT = Plane.LOG_RETURN, Plane.UNLEVERED, Plane.UNLEVERED_INTEGRATED
"""The planes from which a sweep works each step out again."""
LEVERED = Plane.LOG_RETURN, Plane.INTEGRATED, Plane.LEVERAGE, Plane.TILT
"""The planes that a leverage function moves, in the order of their adjoints."""


class ReversePass(NamedTuple):
    """A simulation, and reversed code that is bound to its tile."""

    run: Simulation
    code: Code
    slots: int
    """The length of the code's tape."""
    planes: int
    """How many planes of adjoints each asset has."""
    rows: tuple[int, ...]
    """Where the code's rows of the sums end, and then each leverage function's."""

    @property
    def floats(self) -> int:
        """The float32 values that each path holds, besides its tile."""
        adjoints = self.planes * len(self.run.drivers.leverages) * len(self.run.tile_times)
        sums = self.rows[-1] * SCRAMBLINGS // TEAM
        return adjoints + 2 * (self.slots + self.code.registers + sums)


@dataclass(frozen=True)
class Gradient:
    """Paths `first` to `end`, which are whole teams, through passes that take the same draws."""

    passes: tuple[ReversePass, ...]
    sampling: Sampling
    steering: Steering | None
    draws: Draws
    first: int
    end: int

    def __call__(self, device: Device) -> list[Floats]:
        """Each pass's sums, [row, scrambling]: the value's, and then its slope's in each input."""
        where = self.draws, self.first, self.end - self.first
        source = Source(device, self.sampling, *where, streamed=True, steering=self.steering)
        teams, launches, sums = teams_for(self.end - self.first), [], []
        under_way = resident(device, teams)
        for one in self.passes:
            tile, filling = source.launches(one.run)
            sums.append(device.xp.zeros((under_way, one.rows[-1], SCRAMBLINGS)))
            launches += [*filling, *_launches(device, one, tile, filling, sums[-1])]
        device.run(teams, *launches)
        return [device.to_host(each.sum(axis=0)) for each in sums]


def _launches(
    device: Device, one: ReversePass, tile: Tile, filling: list[Launch], sums: Array
) -> list[Launch]:
    """`filling` are the launches that fill the tile."""
    (under_way, rows, _), count = sums.shape, len(one.run.drivers.leverages)
    shape = max(count, 1), one.planes, len(tile.times), tile.columns
    adjoints = device.xp.zeros(shape, np.float32) if count else None
    registers = one.code.spare_registers(device, under_way)
    fields = {
        "payoffs": running.launch(device, one.code, tile, None, registers, under_way).arguments,
        "tape": device.xp.empty((under_way, max(one.slots, 1), TEAM)),
        "sums": sums,
        "tile_adjoints": adjoints,
        "slots": one.slots,
        "rows": rows,
    }
    launches = [Launch("payoff_adjoints", fields)]
    for place, advance in enumerate(filling[len(filling) - count :]):
        assert adjoints is not None
        fields = {plane.name.lower(): tile.buffer(plane, place) for plane in SWEPT}
        fields |= {
            name: advance.arguments[name] for name in ("levers", "knots", "steps", "columns")
        }
        fields |= {
            "adjoints": adjoints[place],
            "sums": sums[0, one.rows[place] :],
            "planes": one.planes,
            "rows": rows,
            "resident_teams": under_way,
        }
        launches.append(Launch("leverage_adjoints", fields))
    return launches
