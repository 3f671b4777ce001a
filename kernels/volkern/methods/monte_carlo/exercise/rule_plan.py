"""Fits the user's kind of rule on one set of paths, and prices it on another."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from volkern.devices.device import BLOCK, Device, Floats
from volkern.executors import Chunk
from volkern.methods import exercise
from volkern.methods.method import Job, Result
from volkern.methods.monte_carlo import sizes
from volkern.paths import choices
from volkern.paths.census import Census
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.moments import Moments, power_sums
from volkern.paths.resampling import resampling_of
from volkern.paths.source import Sampling, Source
from volkern.regression.bases import Basis, basis_of
from volkern.regression.fitting import Fitting, fitting_of
from volkern.regression.process import Process
from volkern.regression.rule import Rule
from volkern_schema.parsing import with_options
from volkern_schema.problems import refusal
from volkern_schema.regression import BasisOptions, RegressionOptions

_AMERICAN_DATES = 64
_FIRST_PATHS, _FIT_PATHS = 2**15, 2**17
_MOST_FLOATS = 2**26  # that a fit holds in its states, or in one date's design
_MOST_TERMS = 2048


@dataclass(frozen=True)
class Fit:
    process: Process
    sampling: Sampling
    basis: Basis
    fitting: Fitting
    seed: int
    paths: int

    def __call__(self, device: Device) -> Rule:
        # Stochastic approximation needs paths in a random order, which point sets are not in.
        sampling = self.sampling._replace(sampler="philox")
        source = Source(device, sampling, Draws(self.seed, Purpose.FIT), 0, self.paths)
        tile = source.tile(self.process.simulation())
        states = list(self.process.follow(device.xp, tile))
        return Rule.fit(device, self.process, self.basis, self.fitting, states, tile.weights)


@dataclass(frozen=True)
class Follow:
    processes: list[Process]
    sampling: Sampling
    rule: Rule
    weights: Floats
    seed: int
    first: int
    paths: int

    def __call__(self, device: Device) -> tuple[Moments, Census]:
        xp, legs, tiles = device.xp, [], {}
        source = Source(
            device, self.sampling, Draws(self.seed, Purpose.PRICE), self.first, self.paths
        )
        for process in self.processes:
            if (run := process.simulation()) not in tiles:
                tiles[run] = source.tile(run)
            tile = tiles[run]
            cash = self.rule.cash(xp, process, process.follow(xp, tile)).astype(np.float64)
            legs.append((cash - self.rule.value) * (1 if tile.weights is None else tile.weights))
        sums = device.to_host(power_sums(device, xp.asarray(self.weights) @ xp.stack(legs)))
        base, resampled = next(iter(tiles.values())), bool(self.sampling.resampling)
        census = Census() if base.weights is None else Census.of(device, base, resampled=resampled)
        return Moments(self.paths, sums), census


def _grid(job: Job) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """An American whose steps are given can exercise on each of them."""
    plain, steps = replace(job, boundary=None, surface=None), job.options.steps
    dates = exercise.dates(plain, _AMERICAN_DATES)
    if not steps:
        return dates, exercise.step_counts(job, sizes.scheme(job), dates, 2)
    events = exercise.dates(plain, 1)
    counts = choices.shared_out(steps, events[1:]) if steps >= len(events) - 1 else ()
    if not (counts and exercise.needs_dates(job)):
        return events, counts
    periods = zip(events, events[1:], counts, strict=False)
    inner = (time for a, b, n in periods for time in np.linspace(a, b, n + 1)[1:-1].tolist())
    return tuple(sorted({*events, *inner})), (1,) * steps


def _terms(job: Job) -> int:
    dynamics, market, contract, _ = job.base
    basis = basis_of(job.options.basis)
    states = len(market.assets) * (1 + basis.lags) + (dynamics.family == "commodity")
    states += sum(bool(f.sigma) for f in dynamics.drivers) + ("fixings" in contract.schedules)
    return basis.size(states)


def _cost(job: Job) -> float:
    """Of one path on one leg."""
    dates, counts = _grid(job)
    return 5 * sum(counts) * sizes.step_cost(job) + len(dates) * (10 + _terms(job) / 2)


def check(job: Job) -> None:
    exercise.check(job)
    sizes.check_scheme(job)
    options, (dates, counts) = job.options, _grid(job)
    for dynamics in {leg.dynamics for leg in job.legs}:
        choices.check_steps(options, dynamics, dates[1:], counts, "method.")
    if len(dates) > 4 * exercise.MOST_DATES:
        raise refusal(
            "method.steps", f"should be at most {4 * exercise.MOST_DATES} for an American."
        )
    if _terms(job) > _MOST_TERMS:
        raise refusal("method.basis", f"has {_terms(job)} terms here. The limit is {_MOST_TERMS}.")
    most = int(3 * exercise.PATIENT_WORK / (_cost(job) * len(job.legs)))
    if (options.paths or 4096) > most:
        field = "method.paths" if most >= 4096 else "method.scheme"
        raise refusal(field, f"is past the work limit, which allows {most} paths on these dates.")


class RulePlan:
    def __init__(self, jobs: Sequence[Job], device: Device) -> None:
        [job] = jobs
        options, self._job, self._scheme = job.options, job, sizes.scheme(job)
        self._processes = exercise.processes(job, self._scheme, *_grid(job))
        self._sampling = Sampling(sizes.sampler_name(options), resampling_of(options.resampling))
        base, cost = self._processes[0], _cost(job)
        self._most = int(exercise.budget(job) / (cost * len(job.legs)))
        floats = len(base.dynamics.drivers) * max(8 * len(base.dates), 3 * sum(base.counts))
        room = min(
            _MOST_FLOATS // max(floats, _terms(job)),
            max(int(exercise.budget(job) / cost / 4), 4096),
        )
        self._fit_paths = max(min(options.paths or _FIT_PATHS, room), 2 * SCRAMBLINGS)
        self._paths = options.paths or min(_FIRST_PATHS, max(self._most // BLOCK * BLOCK, 4096))
        tile = max(device.tile_floats // max(_terms(job), 16), BLOCK)
        if rule := self._sampling.resampling:
            tile = SCRAMBLINGS * rule.population
        self._tile = max(min(tile, _MOST_FLOATS // floats // len(job.legs)) // BLOCK, 1) * BLOCK
        self._rule: Rule | None = None
        self._moments, self._census = Moments.empty(len(job.weights)), Census()

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        job, options = self._job, self._job.options
        if not self._rule:
            kind = basis_of(options.basis), fitting_of(options.regression)
            yield [Fit(self._processes[0], self._sampling, *kind, job.seed, self._fit_paths)]
        assert self._rule
        used = np.flatnonzero(job.weights.any(axis=0))
        same = [self._processes[i] for i in used], self._sampling, self._rule, job.weights[:, used]
        starts = range(self._moments.count, self._paths, self._tile)
        yield (Follow(*same, job.seed, s, min(self._tile, self._paths - s)) for s in starts)

    def merge(self, result: Rule | tuple[Moments, Census]) -> None:
        if isinstance(result, Rule):
            self._rule = result
        else:
            self._moments, self._census = self._moments + result[0], self._census.merged(result[1])

    def results(self) -> list[Result]:
        assert self._rule
        job, moments, base = self._job, self._moments, self._processes[0]
        weight = self._census.weight / moments.count or 1.0
        details: dict[str, Any] = {
            "regression": with_options(RegressionOptions, job.options.regression)[0],
            "basis": with_options(BasisOptions, job.options.basis)[0].replace("auto", "polynomial"),
            "scheme": self._scheme.name,
            "sampler": self._sampling.sampler,
            "paths": moments.count,
            "fit_paths": self._fit_paths,
            "in_sample_price": self._rule.value,
            "dates": len(base.counts),
            "steps": sum(base.counts),
        }
        details |= self._census.details(moments.count) if self._scheme.weighted else {}
        values = self._rule.value * job.weights.sum(axis=1) + moments.mean / weight
        stderrs = moments.stderr(grouped=sizes.grouped(job.options)) / weight
        notices = choices.notices(self._scheme, base.dynamics) + self._census.notices()
        return [Result(values, stderrs, None, details, notices=notices)]

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        excess = (3 * self.results()[0].stderrs / allowed[0]).max()
        growth = 2 ** min(
            math.ceil(2 * math.log2(excess)), 3, math.log2(max(self._most / self._paths, 1)) // 1
        )
        if self._job.options.paths or growth < 2:
            return None
        self._paths *= int(growth)
        return self
