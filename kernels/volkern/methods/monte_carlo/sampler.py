"""Turns runs into chunks: which of them share paths, which simulations those take, and what code.

Runs share paths where they take the same draws on the same grid, or one's grid is the start of the
other's. Each takes only the paths that it asked for, so none pays for another's dates or sizes.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.methods.monte_carlo import payoffs
from volkern.methods.monte_carlo.payoffs import Payoffs
from volkern.methods.monte_carlo.run import Run
from volkern.methods.monte_carlo.sample import Pass, Sample
from volkern.methods.monte_carlo.sizes import INSTRUCTIONS_A_STEP, later_times
from volkern.models.model import Drivers
from volkern.paths import choices, weight_stats
from volkern.paths.draws import SCRAMBLINGS
from volkern.paths.moments import Moments
from volkern.paths.payoffs import reading
from volkern.paths.payoffs.running import sample
from volkern.paths.simulation import Simulation, shared_dimensions
from volkern.paths.source import Sampling
from volkern.paths.tile import Plane
from volkern.paths.walks import Steering
from volkern.paths.weight_stats import WeightStats
from volkern.payoff.code import Code, Stage, join, link
from volkern.payoff.expressions import ONE, Expr, term

_ROW, _SLOPE, _INTERCEPT = (term(("sample", name)) for name in ("row", "slope", "intercept"))
_STEPS_A_FLOAT = 8
"""A CPU's chunk takes this many path-steps for each of its `tile_floats`: some 10 ms of work."""
_CONCURRENT_TILES = 4
"""A chunk that holds all its paths at once takes this many times `tile_floats` of memory."""
_SAME_TIME = 1e-12  # schedules that mean the same dates differ by rounding, relatively


def simulation(run: Run, place: int = 0) -> Simulation:
    """The simulation of one of a run's scenarios, on the coarser grid if it has two."""
    scenarios = run.estimand.scenarios
    model, _, contract, elapsed = scenarios[place]
    return Simulation(
        model.drivers,
        run.options.scheme,
        later_times(run.times, scenarios[0], elapsed),
        run.counts,
        every_step=contract.continuous,
        parts=run.parts,
        dimensions=shared_dimensions([scenario.model.drivers for scenario in scenarios]),
    )


def _simulated(run: Run) -> set[Hashable]:
    """What tells a run's simulations apart, besides its grid."""
    used = (run.estimand.scenarios[place] for place in np.flatnonzero(run.weights))
    return {(scenario.model.drivers, scenario.elapsed) for scenario in used}


def _starts(host: Run, run: Run) -> bool:
    """Whether a run's grid is the start of another's, or all of it."""
    count = len(run.times)
    times = zip(run.times, host.times, strict=False)
    return host.counts[:count] == run.counts and all(abs(a - b) <= _SAME_TIME * a for a, b in times)


def _companies(runs: Sequence[Run]) -> list[list[Run]]:
    """Runs on the same draws, in groups whose first has the grid for them all. A shorter run joins
    only if it adds no simulation, which would be longer than it needs."""
    companies: list[tuple[list[Run], set[Hashable]]] = []
    for run in sorted(runs, key=lambda run: -len(run.times)):
        needed = _simulated(run)
        for members, simulated in companies:
            shorter = len(run.times) < len(members[0].times)
            if _starts(members[0], run) and (needed <= simulated or not shorter):
                members.append(run)
                simulated |= needed
                break
        else:
            companies.append(([run], needed))
    return [members for members, _ in companies]


def steering(
    sampling: Sampling, sharing: Sequence[Drivers], times: tuple[float, ...]
) -> Steering | None:
    """How Sobol's points steer simulations that share their draws, if not in the usual way."""
    drivers, steady = sharing[0], all(each.steady for each in sharing)
    steers = sampling.sampler == "sobol" and (drivers.leverage or (drivers.mixing and steady))
    return Steering(times, steady) if steers else None


def ranges(runs: Sequence[Run]) -> Iterator["PathRange"]:
    """The work that brings each run up to its paths."""
    alike: dict[Hashable, list[Run]] = defaultdict(list)
    for run in (run for run in runs if run.moments.count < run.paths):
        continuous = run.estimand.scenarios[0].contract.continuous
        alike[run.options, run.draws, run.parts, continuous].append(run)
    for company in (company for listed in alike.values() for company in _companies(listed)):
        spans = {run: (run.moments.count, run.paths) for run in company}
        for first, end in itertools.pairwise(sorted({*itertools.chain(*spans.values())})):
            present = [run for run, span in spans.items() if span[0] <= first < span[1]]
            yield from (PathRange(members, first, end) for members in _companies(present))


@dataclass(frozen=True)
class PathRange:
    """Paths `first` to `end` of runs that share them. Their samples are the rows of one array, in
    order, and the first of them has the longest grid."""

    runs: list[Run]
    first: int
    end: int

    def _rows(self) -> list[int]:
        """Where each run's samples start, and where the last one's end."""
        return list(itertools.accumulate((len(run.mixtures) for run in self.runs), initial=0))

    def merge(self, outcome: Moments | Floats) -> None:
        """Gives each run its part of what a chunk found."""
        options = self.runs[0].options
        for run, (start, end) in zip(self.runs, itertools.pairwise(self._rows()), strict=True):
            if not isinstance(outcome, Moments):
                weights = [outcome[-weight_stats.ROWS]] if options.scheme.weighted else []
                run.samples.append(np.vstack([outcome[start:end], *weights]))
                continue
            run.moments += outcome[start:end]
            if options.scheme.weighted:
                resampled = options.sampling.resampling is not None
                stats = WeightStats.of(outcome[-weight_stats.ROWS :], resampled=resampled)
                run.weight_stats = run.weight_stats.merged(stats)

    def chunks(self, place: int, device: Device, compiled: Payoffs) -> Iterator[Sample]:
        host = self.runs[0]
        sampling, passes = host.options.sampling, self._passes(compiled)
        if host.is_pilot:
            sampling = sampling._replace(resampling=None)
        rows = self._rows()[-1] + (weight_stats.ROWS if host.options.scheme.weighted else 0)
        floats = max(sampling.floats(run) + 2 * code.registers for run, code in passes) + 2 * rows
        size = _CONCURRENT_TILES * device.tile_floats // floats
        if sampling.resampling:
            size = min(SCRAMBLINGS * sampling.resampling.population, 2**26 // floats)
        elif not device.concurrent:
            size = int(_STEPS_A_FLOAT * device.tile_floats / sum(map(_work, passes)))
            size = min(max(size, 4 * TEAM), 2**16)
        size = max(size // TEAM, 1) * TEAM
        steered = steering(sampling, [run.drivers for run, _ in passes], host.times)
        same = place, passes, sampling, steered, host.draws, rows
        for first in range(self.first, self.end, size):
            yield Sample(*same, first, min(first + size, self.end))

    def _passes(self, compiled: Payoffs) -> tuple[Pass, ...]:
        """A pass for each simulation, which runs each of its payoffs once."""
        host, rows = self.runs[0], self._rows()
        weighted = host.options.scheme.weighted
        weight = reading.WEIGHT if weighted else ONE
        # By simulation and then by payoff: its code, and the samples that take shares of it.
        uses: dict[Simulation, dict[int, tuple[Code, list[_Use]]]] = defaultdict(dict)
        if weighted:  # the request's own weights are needed, whatever is sampled
            uses[simulation(host)] = {}
        offsets = np.zeros(rows[-1])
        for run, (start, end) in zip(self.runs, itertools.pairwise(rows), strict=True):
            offsets[start:end] = -run.centre
            parts = itertools.product(_shares(run), run.ramp_multiples)
            for (place, own, share), (multiple, of_ramp) in parts:
                slopes, known = share * of_ramp * run.mixtures, run.estimand.known[place].copy()
                known[0] -= run.price
                offsets[start:end] += slopes[:, 0] * run.price
                code = compiled.code(run.estimand, place, own.tile_times, multiple)
                shared = _extended(own, host, run.estimand.scenarios[place].elapsed)
                uses[shared].setdefault(id(code), (code, []))[1].append((start, slopes, known))
        codes = {
            shared: [
                part for code, taken in listed.values() for part in (code, _sampling(taken, weight))
            ]
            for shared, listed in uses.items()
        }
        terms = {_ROW.label: np.arange(len(offsets)), _INTERCEPT.label: offsets}
        last = [Stage(((sample(_ROW), _INTERCEPT * weight),), 0 * offsets, terms)]
        first = next(iter(codes))
        if weighted:
            last.append(weight_stats.stage(len(offsets), len(first.tile_times) - 1))
        codes[first].append(link(last))
        joined = {shared: join(parts) for shared, parts in codes.items()}
        planes = set[Plane]().union(*map(reading.planes_read, joined.values()))
        runs = (replace(shared, planes=tuple(sorted(planes)) or shared.planes) for shared in joined)
        pairs = zip(runs, joined.values(), strict=True)
        return tuple(Pass(run, reading.bound(code, run.slots)) for run, code in pairs)


_Use = tuple[int, Floats, Floats]
"""Samples that take a payoff: their first row, their shares of it and its controls as
[row, 1 + control], and the known part of each of those."""


def _shares(run: Run) -> Iterator[tuple[int, Simulation, float]]:
    """Each scenario that a run samples, with its simulation and its weight. In a gap it comes
    twice."""
    for place in np.flatnonzero(run.weights).tolist():
        own, weight = simulation(run, place), run.weights[place]
        if run.parts > 1:
            yield place, own, -weight
            own = replace(own, counts=tuple(run.parts * count for count in own.counts), parts=1)
        yield place, own, weight


def _extended(own: Simulation, host: Run, elapsed: float) -> Simulation:
    """A simulation, carried on to the end of a grid that starts with its own."""
    fineness = own.counts[0] // host.counts[0]
    times = later_times(host.times, host.estimand.scenarios[0], elapsed)
    return replace(own, times=times, counts=tuple(fineness * count for count in host.counts))


@functools.lru_cache(maxsize=256)
def _adding(count: int, weight: Expr) -> Code:
    """Code with one call for each of the first registers, which adds it to a sample. Its constants
    are 0 in place of the row, 1 of the slope, and 2 of the intercept."""
    results, places = payoffs.results(count), {_ROW.label: 0, _SLOPE.label: 1, _INTERCEPT.label: 2}
    blocks = (((sample(_ROW), (_SLOPE * result + _INTERCEPT) * weight),) for result in results)
    return link([Stage(block, 0.0, places) for block in blocks], results)


def _sampling(uses: Sequence[_Use], weight: Expr) -> Code:
    """Code that adds multiples of the first registers, each with its known part, to samples."""
    rows = np.concatenate([start + np.arange(len(slopes)) for start, slopes, _ in uses])
    slopes = np.concatenate([slopes for _, slopes, _ in uses])
    intercepts = np.concatenate([slopes * known for _, slopes, known in uses])
    adding, (columns, taking) = _adding(slopes.shape[1], weight), slopes.T.nonzero()
    table = np.column_stack([rows[taking], slopes[taking, columns], intercepts[taking, columns]])
    order, calls = adding.constants[: table.shape[1]].astype(int), adding.calls[columns]
    calls[:, -1] = table.shape[1] * np.arange(len(calls))
    return adding._replace(calls=calls, constants=table[:, order].ravel(), positions=0.0 * columns)


def _work(one: Pass) -> float:
    """The work of one path, in steps of `ou`."""
    run, code = one
    steps = sum(run.counts) * run.parts * choices.cost(run.scheme, run.drivers)
    return steps + code.cost / INSTRUCTIONS_A_STEP
