"""Paths for users' own payoffs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api import fields
from volkern.api.clock import Clock, Timeline, distinct
from volkern.api.fixings import Fixings
from volkern.api.market import market_notices, with_drift
from volkern.api.methods import resolve_resampling, resolve_scheme
from volkern.api.models import model_until
from volkern.api.resolve import market_until
from volkern.devices.device import TEAM, Array, Device, Floats, resident, teams_for
from volkern.executors import Executor, watch
from volkern.methods.method import Cost
from volkern.methods.monte_carlo.sizes import MAX_STEPS, MAX_WORK, STEP_NANOSECONDS
from volkern.models.levered import in_market
from volkern.paths import choices
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.payoffs import plain, reading, running
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Plane, Tile
from volkern.paths.weight_stats import WeightStats
from volkern.payoff.code import Code, link
from volkern_schema.problems import refusal

MAX_VALUES = 2_000_000_000
"""The limit on the number of paths multiplied by the number of times."""
_MOST_FLOATS = 2**24  # in one plane of a tile of populations
_PLANES = (Plane.GROWTH, Plane.VARIANCE)


@dataclass(frozen=True)
class Paths:
    """Simulated paths. The arrays are CuPy's on a GPU, and NumPy's otherwise."""

    times: Floats
    """The reported times in years, always as a NumPy array."""
    spot: Array
    """The spots after any dividend, [path, time], in float32. Several assets add a last axis."""
    variance: Array
    """The variances, [path, time], in float32. Several assets or factors add a last axis."""
    weights: Array | None = None
    """Each path's weight, [path], under a weighted scheme. An expectation is sum(weights * f) /
    sum(weights)."""
    population: Array | None = None
    """Each path's population, [path], after resampling. Only paths of different populations are
    independent."""
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[schema.Notice] = field(default_factory=list)

    def arrays(self) -> dict[str, Array]:
        """The arrays that have a row for each path, by name."""
        names = ("spot", "variance", "weights", "population")
        return {name: array for name in names if (array := getattr(self, name)) is not None}


@dataclass(frozen=True)
class _Tile:
    """The chunk of work that simulates `count` paths, from path number `first`."""

    run: Simulation
    sampling: Sampling
    spots: Code
    """The code that reads the spots off the tile."""
    times: tuple[float, ...]
    seed: int
    first: int
    count: int

    def __call__(self, device: Device) -> tuple[Paths, WeightStats]:
        xp, draws = device.xp, Draws(self.seed, Purpose.PRICE)
        tile = Source(device, self.sampling, draws, self.first, self.count).tile(self.run)
        spots, variances = self._spots(device, tile), tile.plane(Plane.VARIANCE)
        rows = reading.rows(tile.times, self.times)
        variances = variances if self.times == tile.times else variances[:, xp.asarray(rows)]
        if not self.times[0]:
            variances[:, 0] = xp.asarray(np.array(self.run.drivers.v0s, np.float32)[:, None])
        spot, variance = (
            xp.ascontiguousarray((planes if len(planes) > 1 else planes[0]).transpose())
            for planes in (spots, variances)
        )
        paths = Paths(np.array(self.times), spot, variance, tile.weights)
        if tile.weights is None:
            return paths, WeightStats()
        if self.sampling.resampling:
            alive = xp.flatnonzero(tile.weights > 0)
            kept = {name: array[alive] for name, array in paths.arrays().items()}
            paths = replace(paths, **kept, population=(alive % SCRAMBLINGS).astype(np.int32))
        return paths, WeightStats.of_tile(device, tile, resampled=bool(self.sampling.resampling))

    def _spots(self, device: Device, tile: Tile) -> Array:
        """The spots of a tile at the reported times, [asset, time, path]."""
        teams, assets, code = teams_for(tile.paths), self.run.drivers.assets, self.spots
        spots = device.xp.zeros((assets * len(self.times), teams * TEAM))
        under_way = resident(device, teams)
        registers = code.spare_registers(device, under_way)
        device.run(teams, running.launch(device, code, tile, spots, registers, under_way))
        return spots[:, : tile.paths].astype(np.float32).reshape(assets, len(self.times), -1)


class PathStream:
    """Paths in pieces of bounded size. Each pass over it makes the same ones again. A piece's
    details and warnings cover all the pieces so far."""

    def __init__(self, request: schema.SimulateRequest, executor: Executor) -> None:
        self._request, self._executor = request, executor
        clock = Clock(request.market.valuation_date, request.market.day_count)
        timeline, self._reported = _times(request, clock)
        self._times, self._rule_dates = distinct(self._reported), timeline.rule_dates
        market = market_until(request.model, request.market, timeline, timeline.expiry)
        model = model_until(request.model, request.market, market, timeline.expiry)
        self._market = market
        if request.drift is not None:
            self._market = with_drift(self._market, request.drift, timeline.expiry, "drift")
            model = in_market(model, market, self._market)
        scheme = resolve_scheme(request.scheme, model.drivers)
        self._sampling = Sampling(request.sampler, resolve_resampling(request.resampling))
        with fields.naming_refusals(method=""):
            choices.check(scheme, model.drivers, self._sampling)
        cash = (dividend.time for dividend in self._market.dividends if dividend.cash)
        grid = model.drivers.dates({*self._times, *cash} - {0.0})
        if request.steps:
            counts = choices.shared_out(request.steps, grid) if request.steps >= len(grid) else ()
        else:
            step = choices.short_step(scheme, model, grid[-1], continuous=False) / 4
            wanted = np.maximum(
                np.diff(grid, prepend=0.0) / step, choices.least_counts(model, grid)
            )
            counts = tuple(math.ceil(count - 1e-9) for count in wanted)
        with fields.naming_refusals(method=""):
            choices.check_steps(scheme, model.drivers, self._sampling, grid, counts)
        if sum(counts) > MAX_STEPS:
            raise refusal("steps", f"would be over {MAX_STEPS} for this model. Give fewer.")
        work = request.paths * sum(counts) * choices.cost(scheme, model.drivers)
        most = min(MAX_VALUES // len(self._reported), int(MAX_WORK / work * request.paths))
        if request.paths > most:
            raise refusal("paths", f"should be at most {most} with these times and steps.")
        self._notices = market_notices(request.market, market) + timeline.notices
        self._notices += choices.notices(scheme, model.drivers)
        self.warnings = fields.warnings(self._notices)
        self._run = Simulation(model.drivers, scheme, grid, counts, _PLANES)
        if self._sampling.resampling and request.paths < 2 * SCRAMBLINGS:
            raise refusal("paths", f"should be at least {2 * SCRAMBLINGS} with resampling.")

    @property
    def values(self) -> int:
        """The number of spots and variances in the whole stream."""
        drivers = self._run.drivers
        width = drivers.assets + len(drivers.factors)
        return self._request.paths * len(self._reported) * width

    def cost(self) -> Cost:
        run = self._run
        path = sum(run.counts) * choices.cost(run.scheme, run.drivers)
        path += choices.jump_cost(run.drivers, run.times[-1])
        work = STEP_NANOSECONDS * path * TEAM * teams_for(self._request.paths)
        work += choices.setup_work(run.scheme, run.drivers, run.times, run.counts)
        return Cost(work + 50 * self.values, 1e8)

    def _chunks(self) -> Iterator[_Tile]:
        request, run, rule = self._request, self._run, self._sampling.resampling
        rows = self._sampling.floats(run) // len(_PLANES)
        wanted = self._executor.device.tile_floats // max(rows, 16)
        size = min(SCRAMBLINGS * rule.population, _MOST_FLOATS // rows) if rule else wanted
        size = max(size // TEAM, 1) * TEAM
        spots = link(plain.spots(self._market, self._times, run.tile_times))
        same = run, self._sampling, reading.bound(spots, run.slots), self._times, request.seed
        starts = range(0, request.paths, size)
        if rule and request.paths - starts[-1] < SCRAMBLINGS:  # too few to fill the populations
            starts = starts[:-1]
        for first, end in zip(starts, (*starts[1:], request.paths), strict=True):
            yield _Tile(*same, first, end - first)

    def __iter__(self) -> Iterator[Paths]:
        scheme, weight_stats, done = self._run.scheme, WeightStats(), 0
        for paths, tile_stats in self._executor.map(self._chunks()):
            weight_stats, done = weight_stats.merged(tile_stats), done + len(paths.spot)
            watch.report(0.99 * done / self._request.paths)
            watch.count_paths(len(paths.spot))
            details = {"scheme": scheme.name, "steps": sum(self._run.counts)}
            details |= weight_stats.details(self._request.paths) if scheme.weighted else {}
            self.warnings = fields.warnings(self._notices + weight_stats.notices())
            details |= {"dates": self._rule_dates} if self._rule_dates else {}
            yield replace(self._by_date(paths), details=details, warnings=self.warnings)

    def _by_date(self, paths: Paths) -> Paths:
        """Paths with a column for each date, where a day count gives two dates one time."""
        if self._reported == self._times:
            return paths
        xp = self._executor.device.xp
        columns = xp.asarray(np.searchsorted(self._times, self._reported))
        spot, variance = (xp.ascontiguousarray(a[:, columns]) for a in (paths.spot, paths.variance))
        return replace(paths, times=np.array(self._reported), spot=spot, variance=variance)

    def count(self) -> int:
        """How many paths there are. After branching, that takes a pass."""
        if self._sampling.resampling:
            return sum(len(piece.spot) for piece in self)
        return self._request.paths

    def joined(self) -> Paths:
        xp, pieces = self._executor.device.xp, list(self)
        names = pieces[0].arrays()
        arrays = {name: xp.concatenate([getattr(p, name) for p in pieces]) for name in names}
        return replace(pieces[-1], **arrays)

    def on_host(self) -> Iterator[Paths]:
        to_host = self._executor.device.to_host
        for piece in self:
            arrays: dict[str, Any] = {name: to_host(a) for name, a in piece.arrays().items()}
            yield replace(piece, **arrays)


def _times(request: schema.SimulateRequest, clock: Clock) -> tuple[Timeline, tuple[float, ...]]:
    why = "Leave it out."
    if request.expiry is not None:
        expiry = clock.years(request.expiry, "expiry")
    elif isinstance(request.times, int):
        raise refusal("expiry", "is required where times is a number of equal periods.")
    else:
        given = request.times
        listed = given if isinstance(given, list) else clock.dates(given, "times")
        years = (clock.years(when, f"times[{i}]", why) for i, when in enumerate(listed))
        expiry = max(years, default=0.0)
    if not expiry:
        raise refusal("times", "should reach past today.")
    timeline = Timeline(clock, expiry, [expiry], Fixings(request.market, clock), request.expiry)
    times = timeline.schedule(request.times, "times", why)
    timeline.check_ends_at_expiry(times, "times")
    timeline.known += times
    return timeline, times
