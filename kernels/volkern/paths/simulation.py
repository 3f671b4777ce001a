"""A scheme on a step grid, and the launches that fill a tile with its paths."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import Array, Device, Floats, Launch
from volkern.models.jumps import Jumps
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers
from volkern.models.spikes import surviving_share
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws
from volkern.paths.schemes.scheme import Dimensions, Scheme, Setting
from volkern.paths.tile import Plane, Slots, Tile

_FACTOR_SHIFT = 56  # each factor takes its draws from its own range of path numbers
_LONG_STEPS = 2e5  # of `ou`, which take a team some 0.15 s
_NEVER = 1e30  # years
_ROUNDING = 1e-12  # years


class Start(NamedTuple):
    """Where a simulation begins. Only a leverage function can tell."""

    time: float = 0.0
    """The years from today to the moment from which its times count."""
    forwards: tuple[float, ...] = ()
    """Each asset's forward then, in the units of any spots that its paths start from. Default 1."""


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
    """Each factor's d, over the simulations that share its draws."""
    unobserved: frozenset[int] = frozenset()
    """The places of the times that the tile leaves out. They only end a step."""
    start: Start = Start()  # noqa: RUF009 (it is immutable)

    def steps(self) -> Iterator[tuple[float, float, bool]]:
        """Each step's end, its length, and whether the tile holds it."""
        periods = itertools.pairwise((0.0, *self.times))
        for place, ((start, end), count) in enumerate(zip(periods, self.counts, strict=True)):
            step, observed = (end - start) / count, place not in self.unobserved
            for left in reversed(range(count)):
                yield end - left * step, step, self.every_step or (observed and not left)

    @functools.cached_property
    def tile_times(self) -> tuple[float, ...]:
        return tuple(end for end, _, observed in self.steps() if observed)

    @functools.cached_property
    def slots(self) -> Slots:
        """The planes of its tile: those asked for, and those that making them takes."""
        drivers, planes = self.drivers, set(self.planes)
        if drivers.spikes or len(drivers.factors) > drivers.assets:  # its parts are added up there
            planes.add(Plane.LOG_RETURN)
        planes |= {Plane.SPIKE} if drivers.spikes else set()
        planes |= {Plane.STOPPED} if self.scheme.weighted else set()
        return tuple(
            (plane, place)
            for plane in sorted(planes)
            for place in range(len(drivers.factors) if plane is Plane.VARIANCE else drivers.assets)
        )

    @functools.cached_property
    def _is_long(self) -> bool:
        step = max(map(self.scheme.cost, self.drivers.factors))
        return sum(self.counts) * self.parts * step > _LONG_STEPS

    def empty_tile(self, device: Device, columns: int, paths: int) -> Tile:
        values = device.xp.empty((len(self.slots), len(self.tile_times), columns), np.float32)
        weights = device.xp.empty(columns) if self.scheme.weighted else None
        return Tile(self.tile_times, self.slots, values, weights, paths)

    def launches(
        self,
        device: Device,
        tile: Tile,
        draws: Draws,
        first: int,
        walks: Array = None,
        starts: Array = None,
        stopped: Array = None,
        log_returns: Array = None,
        spots: Array = None,
    ) -> list[Launch]:
        """The launches that fill the tile with paths `first` onward.

        `walks` replaces the normal draws, `starts` [factor, column] replaces v0, and `stopped`
        says whose weights are frozen. `log_returns` [column] is where x starts, under one factor.
        With `spots` [asset, column], x is the return from those, and leverage is read there.
        """
        drivers, launches = self.drivers, []
        count = len(drivers.factors)
        for place, (kernel, constants) in enumerate(_constants(self, device)):
            asset = place if drivers.mixing else 0
            fields = {plane.name.lower(): tile.buffer(plane, asset) for plane in Plane}
            fields["variance"] = tile.buffer(Plane.VARIANCE, place)
            del fields["spike"]
            if not drivers.mixing and (drivers.spikes or place < count - 1):
                fields["growth"] = None  # x is not whole yet
            if place > asset:
                fields["log_uniform"] = fields["normal"] = None
            first_walk = place if drivers.mixing else place * self.scheme.walks
            fields |= {
                "weights": tile.weight_buffer,
                "columns": tile.columns,
                "adds": place > asset,
                "walks": None if walks is None else walks[first_walk:],
                "walk_count": 0 if walks is None else min(self.scheme.walks, len(walks)),
                "walk_spacing": count if drivers.mixing else 1,
                "start_variance": None if starts is None else starts[place],
                "start_stopped": stopped,
                "start_log_return": log_returns,
                "start_spot": None if spots is None else spots[asset],
                "first": draws.address(first + (place << _FACTOR_SHIFT)),
                "stop": 0,
            }
            launches.append(Launch(kernel, fields | constants, self._is_long))
        if drivers.spikes:
            planes = Plane.SPIKE, Plane.LOG_RETURN, Plane.GROWTH
            fields = {plane.name.lower(): tile.buffer(plane) for plane in planes}
            fields |= {"columns": tile.columns, "first": draws.address(first)}
            launches.append(Launch("spikes", fields | _spike_constants(self, device)))
        return launches


def shared_dimensions(sharing: Sequence[Drivers]) -> tuple[Dimensions, ...]:
    """Each factor's d over drivers that share their draws. The first are the request's own."""
    columns = zip(*([f.dimension for f in drivers.factors] for drivers in sharing), strict=True)
    return tuple(Dimensions(column[0], min(column) < 1) for column in columns)


def _mean_wait(intensity: float) -> float:
    return 1 / max(intensity, 1 / _NEVER)


@functools.lru_cache(maxsize=1024)
def _constants(run: Simulation, device: Device) -> list[tuple[str, dict[str, Any]]]:
    """Each factor's kernel, and the fields of struct Advance that no tile changes."""
    drivers, steps, constants = run.drivers, list(run.steps()), []
    lengths, reversion = tuple({length for _, length, _ in steps}), drivers.reversion or 0.0
    dimensions = run.dimensions or shared_dimensions([drivers])
    for place, factor in enumerate(drivers.factors):
        jumps = Jumps() if place else drivers.jumps
        setting = Setting(factor, dimensions[place], run.parts, lengths, run.times[-1])
        kernel, table = run.scheme.kernel(setting)
        by_length = {
            h: (
                jumps.compensator * h,
                math.exp(-reversion * h),
                math.sqrt(surviving_share(2 * reversion * h)),
                *run.scheme.constants(setting, h),
            )
            for h in lengths
        }
        rows = [(end, observed, *by_length[length]) for end, length, observed in steps]
        law = {
            "mean_wait": _mean_wait(jumps.intensity) if jumps.intensity else 0.0,
            "mean": jumps.mean,
            "variance": jumps.std**2,
            "variance_jump_mean": jumps.variance_mean,
            "correlation": jumps.correlation,
            "kappa": factor.kappa,
        }
        fields = {
            "rows": device.xp.asarray(np.array(rows, np.float32)),
            "table": device.xp.asarray(np.array(table, np.float32)),
            "steps": len(rows),
            "parts": run.parts,
            "reverts": drivers.reversion is not None,
            "jumps": law,
            "v0": factor.v0,
            "start_forward": run.start.forwards[place] if run.start.forwards else 1.0,
            "levers": None,
            "knots": None,
        }
        if drivers.leverages:
            kernel, leverage = kernel + "_levered", drivers.leverages[place]
            fields["levers"] = device.xp.asarray(_levers(leverage, factor, run.start.time, steps))
            fields["knots"] = device.xp.asarray(leverage.slices.table.astype(np.float32))
        constants.append((kernel, fields))
    return constants


def shifts_and_cash(
    leverage: Leverage, since: float, steps: Sequence[tuple[float, float, bool]]
) -> tuple[Floats, Floats]:
    """Those fields of the kernels' struct Lever for each step, whose times count from `since`."""
    ends, lengths, _ = np.transpose(steps)
    ends += since
    shifts, cash = np.zeros((2, len(steps)))
    if placement := leverage.placement:
        shifts[:] = [placement.shift(time) for time in (ends - lengths / 2).tolist()]
        for time, amount, _ in placement.asset.dividends:
            if abs(ends[step := abs(ends - time).argmin()] - time) < _ROUNDING:
                cash[step] = amount / placement.asset.forward(time)
    return shifts, cash


def _levers(
    leverage: Leverage,
    factor: VarianceFactor,
    since: float,
    steps: Sequence[tuple[float, float, bool]],
) -> NDArray[np.uint8]:
    ends, lengths, _ = np.transpose(steps)
    shifts, cash = shifts_and_cash(leverage, since, steps)
    firsts, counts = leverage.slices.spans_at(ends + since - lengths / 2)
    leans = (
        factor.rho * factor.sigma / 4 * np.array([factor.decayed_time(h) for h in lengths.tolist()])
    )
    return native.layout("Lever").columns(
        first_knot=firsts, knots=counts, shift=shifts, cash=cash, lean=leans
    )


@functools.lru_cache(maxsize=1024)
def _spike_constants(run: Simulation, device: Device) -> dict[str, Any]:
    spikes = run.drivers.spikes
    assert spikes
    law = spikes._asdict()
    law["mean_wait"] = _mean_wait(law.pop("intensity"))
    times = np.array([(time, spikes.mean(time)) for time in run.tile_times], np.float32)
    return {"times": device.xp.asarray(times), "count": len(times), "law": law}
