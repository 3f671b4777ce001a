"""Fits the surfaces once, then adds paths to the low estimator until its noise is small enough."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.messages import Input, Refusal
from volkern.methods import exercise
from volkern.methods.conditional_pde.regression.estimators import (
    THINNING,
    Solver,
    Surfaces,
    dispersion,
)
from volkern.methods.conditional_pde.regression.lattice import Lattice
from volkern.methods.conditional_pde.regression.periods import periods
from volkern.methods.method import PATIENT_WORK, Cost
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Result, Valuation
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import Moments, moments_of
from volkern.paths.schemes import default_scheme
from volkern.paths.source import Sampling, Source
from volkern.payoff import traits
from volkern.payoff.program import Program
from volkern.regression import boundaries
from volkern.regression.chain import is_option
from volkern.regression.process import Process
from volkern.regression.slices import Boundary
from volkern.regression.timetable import timetable_of

_TILE = 2048
_AMERICAN_DATES = 32
_REFITS = 8  # on a share of the paths each, for the noise of the direct estimator
_STUDENT = 1.51  # the t quantile with 7 degrees of freedom that matches 3 normal ones, over 3
_MOST_FLOATS = 2**27


class Fitted(NamedTuple):
    surfaces: Surfaces | None
    """None from a refit."""
    today: Floats
    """The value of holding on today, at each scenario's spot."""
    boundary: Boundary | None


@dataclass(frozen=True)
class Fit:
    valuation: Valuation
    process: Process
    solver: Solver
    places: Floats
    paths: int
    replicate: int

    def __call__(self, device: Device) -> Fitted:
        source = Source(
            device,
            Sampling("sobol"),
            Draws(self.valuation.seed, Purpose.FIT, self.replicate),
            0,
            self.paths,
        )
        clusters, solver = self.valuation.options.clusters, self.solver
        clusters = clusters and max(clusters // (_REFITS if self.replicate else 1), 32)
        surfaces = solver.fit(device, self.process, periods(device, self.process, source), clusters)
        today = solver.read(
            device, solver.lattice, device.xp.asarray(surfaces.coefficients[:1]), self.places
        )
        boundary, points = None, self.valuation.boundary
        if points and not self.replicate:
            hold = functools.partial(solver.hold, surfaces)
            scan = boundaries.scan(
                self.process, points.times, points.variances, points.at, widened=False
            )
            asked = points.times, points.variances, scan, points.at
            boundary = boundaries.boundary(device, self.process, [hold], *asked)
        return Fitted(None if self.replicate else surfaces, device.to_host(today)[:, 0], boundary)


class Group(NamedTuple):
    """Scenarios that one solve serves. They differ in spot, and if dispersed, in v0."""

    process: Process
    dispersed: bool
    scenarios: list[int]


@dataclass(frozen=True)
class Low:
    valuation: Valuation
    groups: list[Group]
    solver: Solver
    surfaces: Surfaces
    places: Floats
    first: int

    def __call__(self, device: Device) -> Moments:
        xp, draws = device.xp, Draws(self.valuation.seed, Purpose.PRICE)
        source, samples = Source(device, Sampling("sobol"), draws, self.first, _TILE), 0
        for process, dispersed, scenarios in self.groups:
            starts = None
            if dispersed:
                random = draws._replace(
                    purpose=Purpose.DISPERSION, replicate=self.first // _TILE
                ).generator()
                v0s = np.array(process.model.drivers.v0s)[:, None]
                widths = (
                    np.maximum(v0s, [[f.theta / 4] for f in process.model.drivers.factors]) + 1e-4
                )
                spread = np.maximum(v0s - widths / 2, 0) + widths * random.random((len(v0s), _TILE))
                starts = xp.asarray(spread.astype(np.float32))
            paths = periods(device, process, source, starts)
            values = self.solver.low(device, process, paths, self.surfaces, self.places[scenarios])
            if dispersed:
                wanted = np.array(
                    [self.valuation.scenarios[scenario].model.drivers.v0s for scenario in scenarios]
                )
                values = dispersion(device, starts, values, wanted)
            samples = samples + xp.asarray(self.valuation.weights[:, scenarios]) @ values
        return moments_of(device, samples)


def _processes(valuation: Valuation) -> list[Process]:
    scheme = default_scheme(valuation.base.model.drivers)
    dates = exercise.dates(replace(valuation, surface=None), _AMERICAN_DATES)
    return exercise.processes(
        valuation, scheme, dates, exercise.step_counts(valuation, scheme, dates, 4)
    )


def _solver(valuation: Valuation, process: Process) -> Solver:
    options, flat = valuation.options, len(valuation.base.market.assets) == 1
    size = options.grid or (512 if flat else 128)
    levels = options.levels or (1 if size % 8 or size < 64 else 2 if flat else 3)
    states = len(process.model.drivers.factors) + (1 if process.model.drivers.spikes else 0)
    return Solver(
        Lattice.around(process, size), levels, options.degree or (5 if states == 1 else 3)
    )


def _cost(process: Process, solver: Solver) -> float:
    """The work of one variance path."""
    points = solver.lattice.coarser(solver.levels - 1).points
    return 14 * len(process.counts) * points * (1 + 0.7 * (solver.levels - 1))


def cost(valuation: Valuation) -> Cost:
    """The cost of the first round, and with no paths given, of the work limit too."""
    process, paths = _processes(valuation)[0], valuation.options.paths
    path = _cost(process, _solver(valuation, process)) * (1 + len(valuation.scenarios))
    work = (paths or 2 * _TILE) * path + (0 if paths else exercise.budget(valuation))
    return Cost(work, exercise.MEMORY)


def suits(program: Program) -> bool:
    """Whether a program has no variable and no jump, as a vanilla or a rainbow has none."""
    return is_option(program) and traits.smooth_pasting(program)


def check(valuation: Valuation) -> None:
    options, (_, market, contract, _) = valuation.options, valuation.base
    other = 'Use the variant "transfer", or monte_carlo.'
    if not suits(contract.program):
        raise Refusal(Input.VARIANT, f"regression prices only vanillas and rainbows. {other}")
    if market.pays_cash:
        raise Refusal(Input.VARIANT, f"regression takes no cash dividends. {other}")
    if len(market.assets) > 2:
        raise Refusal(Input.METHOD, "conditional_pde takes at most two assets. Use monte_carlo.")
    exercise.check(valuation, 256)
    process = _processes(valuation)[0]
    solver = _solver(valuation, process)
    if solver.lattice.size % 2**solver.levels or solver.lattice.size >> solver.levels < 8:
        raise Refusal(
            Input.GRID,
            f"should be a multiple of {2**solver.levels}, and at least {8 << solver.levels}, "
            f"for {solver.levels} levels.",
        )
    if solver.lattice.points * len(process.dates) * 64 > _MOST_FLOATS * 4:
        raise Refusal(Input.GRID, "is too large for these dates. Give fewer points.")
    most = int(3 * PATIENT_WORK / (_cost(process, solver) * (1 + len(valuation.scenarios)) / 2))
    if (options.paths or _TILE) > most:
        raise Refusal(Input.PATHS, f"are past the work limit, which allows {most} on this grid.")
    if options.clusters and options.clusters > (options.paths or 2 * _TILE):
        raise Refusal(Input.CLUSTERS, "should be no more than the paths that they group.")


class RegressionPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        [valuation] = valuations
        self._valuation, processes = valuation, _processes(valuation)
        self._base, self._solver = processes[0], _solver(valuation, processes[0])
        spots = np.array(
            [[asset.spot for asset in scenario.market.assets] for scenario in valuation.scenarios]
        )
        self._places, groups = np.log(spots / spots[0]), defaultdict(list)
        for scenario in np.flatnonzero(valuation.weights.any(axis=0)).tolist():
            process, base = processes[scenario], self._base
            if (spots[scenario] != spots[0]).any():  # then nothing else of the market moves
                process = replace(process, market=base.market)
            model = process.model
            dispersed = model != base.model == model.starting_at(base.model.drivers.v0s)
            shared = replace(process, model=base.model) if dispersed else process
            groups[shared, dispersed].append(scenario)
        self._groups = [Group(*key, scenarios) for key, scenarios in groups.items()]
        self._paths = -(-(valuation.options.paths or 2 * _TILE) // _TILE) * _TILE
        self._path_work = _cost(self._base, self._solver) * len(self._groups)
        self._fit_paths = min(self._paths, max(2**20 // sum(self._base.counts) // 64, 1) * _TILE)
        self._direct = valuation.options.direct
        self._fits: list[Fitted] = []
        self._moments = Moments.empty(len(valuation.weights))

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        valuation, same = self._valuation, (self._solver, self._places)
        if not self._fits:
            share = max(self._fit_paths // _REFITS, 4 * THINNING**2)
            sizes = [self._fit_paths] + [share] * (_REFITS if self._direct else 0)
            yield (Fit(valuation, self._base, *same, paths, i) for i, paths in enumerate(sizes))
        surfaces = self._fits[0].surfaces
        assert surfaces
        fitted = self._groups, self._solver, surfaces, self._places
        yield (
            Low(valuation, *fitted, first)
            for first in range(self._moments.count, self._paths, _TILE)
        )

    def merge(self, result: Fitted | Moments) -> None:
        if isinstance(result, Moments):
            self._moments += result
        else:
            self._fits.append(result)

    def results(self) -> list[Result]:
        valuation, fit, solver = self._valuation, self._fits[0], self._solver
        values, stderrs = self._moments.mean.copy(), self._moments.stderr(grouped=True)
        details: dict[str, Any] = {
            "variant": "regression",
            "estimator": "direct" if self._direct else "low",
            "direct": float(valuation.weights[0] @ fit.today),
            "low": float(values[0]),
            "grid": solver.lattice.size,
            "levels": solver.levels,
            "paths": self._moments.count,
            "fit_paths": self._fit_paths,
            "dates": len(self._base.counts),
        }
        on_grid: Any = False
        if self._direct:  # it gives what the grid does: the price and the Greeks in spot
            on_grid = ~np.delete(valuation.weights, self._groups[0].scenarios, axis=1).any(axis=1)
            refits = np.array([valuation.weights @ refit.today for refit in self._fits[1:]])
            values[on_grid] = (valuation.weights @ fit.today)[on_grid]
            stderrs[on_grid] = _STUDENT * refits.std(axis=0, ddof=1)[on_grid] / math.sqrt(_REFITS)
        rewards = np.array(
            [timetable_of(process).reward_today for process in _processes(valuation)]
        )
        if rewards[0] > values[0]:
            values, stderrs = valuation.weights @ rewards, 0 * stderrs
        # More paths add only to the low estimator.
        noise = np.where(on_grid, 0, 3 * stderrs)
        terms = [Term(noise, {"paths": 0.5}), Term(3 * stderrs - noise)]
        return [Result(values, stderrs, None, details, fit.boundary, terms=terms)]

    def sizes(self) -> Mapping[str, Size]:
        return {} if self._valuation.options.paths else {"paths": Size(2, 8)}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return self._paths * (growth.get("paths", 1) - 1) * self._path_work

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        self._paths = round(self._paths * growth["paths"])
        return self
