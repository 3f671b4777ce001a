"""Fits the user's kind of rule on one set of paths, and prices it on another."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from volkern.devices.device import TEAM, Device, Floats, resident, teams_for
from volkern.executors import Chunk
from volkern.messages import Input, Refusal
from volkern.methods import exercise
from volkern.methods.method import PATIENT_WORK, Cost, work_limit
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.sample import Pass
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Result, Valuation
from volkern.paths import choices, weight_stats
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.moments import Moments, PowerSums
from volkern.paths.payoffs import reading
from volkern.paths.payoffs.plain import VALUE
from volkern.paths.payoffs.running import sample
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.weight_stats import WeightStats
from volkern.payoff.code import Code, Stage, join, link
from volkern.payoff.expressions import ONE, term
from volkern.regression.bases import Basis
from volkern.regression.fitting import MOST_TERMS, Fitting
from volkern.regression.process import Process
from volkern.regression.rule import Rule

_AMERICAN_DATES = 64
_FIRST_PATHS, _FIT_PATHS = 2**15, 2**17
_MOST_FLOATS = 2**26  # that a fit holds in its states, or in one date's design
_PRODUCTS_A_NANOSECOND = 20  # in the normal equations
_DATE_WORK = 1e6  # of one date's code and launches
_ROW, _SLOPE, _CENTRE = (term(("follow", name)) for name in ("row", "slope", "centre"))


@dataclass(frozen=True)
class FitRule:
    process: Process
    sampling: Sampling
    basis: Basis
    fitting: Fitting
    seed: int
    paths: int

    def __call__(self, device: Device) -> Rule:
        # Stochastic approximation needs paths in a random order, which point sets are not in.
        sampling = self.sampling._replace(sampler="philox")
        draws = Draws(self.seed, Purpose.FIT)
        source = Source(device, sampling, draws, 0, self.paths, streamed=True)
        return Rule.fit(device, self.process, self.basis, self.fitting, source)


@dataclass(frozen=True)
class Follow:
    """Follows the rule on some paths in every scenario, and sums the samples' powers, all in one
    `Device.run`. Only resampled paths are simulated before it."""

    passes: tuple[Pass, ...]
    sampling: Sampling
    rule: Rule
    rows: int
    seed: int
    first: int
    paths: int

    def __call__(self, device: Device) -> Moments:
        draws, resampled = Draws(self.seed, Purpose.PRICE), self.sampling.resampling
        source = Source(device, self.sampling, draws, self.first, self.paths, streamed=True)
        tile, launches = source.launches(self.passes[0].run)
        teams = teams_for(tile.paths)  # branching changes their number
        samples = device.xp.zeros(
            (self.rows, TEAM * (teams if resampled else resident(device, teams)))
        )
        for place, (run, code) in enumerate(self.passes):
            if place:
                tile, filling = source.launches(run)
                launches += filling
            launches.append(
                self.rule.runner(device, code, teams).launch(tile=tile, samples=samples)
            )
        sums = PowerSums(device, samples, tile.paths)
        device.run(teams, *launches, sums.launch)
        return sums.moments(self.paths)


def _passes(processes: Sequence[Process], rule: Rule, weights: Floats) -> tuple[Pass, ...]:
    """A pass for each simulation that the scenarios need. Each output's sample is taken about the
    rule's own value, which weighted paths then cannot shake. The weights' statistics follow."""
    codes: dict[Simulation, list[Code]] = defaultdict(list)
    for process, slopes in zip(processes, weights.T, strict=True):
        [rows], weighted = slopes.nonzero(), process.scheme.weighted
        if not rows.size:
            continue
        share = _SLOPE * (VALUE - _CENTRE) * (reading.WEIGHT if weighted else ONE)
        terms = {_ROW.label: rows, _SLOPE.label: slopes[rows], _CENTRE.label: rule.value}
        stages = [Stage(((sample(_ROW), share),), np.full(len(rows), math.inf), terms)]
        if weighted and not codes:
            stages.append(weight_stats.stage(len(weights), len(process.periods) - 1))
        codes[process.simulation()].append(link(rule.stages(process) + stages))
    joined = {run: join(parts) for run, parts in codes.items()}
    runs = (
        replace(run, planes=tuple(sorted(reading.planes_read(code))) or run.planes)
        for run, code in joined.items()
    )
    pairs = zip(runs, joined.values(), strict=True)
    return tuple(Pass(run, reading.bound(code, run.slots)) for run, code in pairs)


def _grid(valuation: Valuation) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """The dates, and the steps before each of their `step_ends`. An American whose steps are given
    can exercise on each of them."""
    plain, steps = replace(valuation, boundary=None, surface=None), valuation.options.steps
    dates = exercise.dates(plain, _AMERICAN_DATES, at_knots=True)
    if not steps:
        return dates, exercise.step_counts(valuation, valuation.options.scheme, dates, 2)
    events = exercise.dates(plain, 1)
    ends = exercise.step_ends(valuation, events)
    counts = choices.shared_out(steps, ends) if steps >= len(ends) else ()
    if not (counts and exercise.needs_dates(valuation)):
        return events, counts
    periods = zip((0.0, *ends), ends, counts, strict=False)
    inner = (time for a, b, n in periods for time in np.linspace(a, b, n + 1)[1:-1].tolist())
    return tuple(sorted({0.0, *ends, *inner})), (1,) * steps


def _terms(valuation: Valuation) -> int:
    model, market, contract, _ = valuation.base
    basis = valuation.options.basis
    states = len(market.assets) * (1 + basis.lags) + (1 if model.drivers.spikes else 0)
    random = [factor.sigma for factor in model.drivers.factors]
    random[0] += model.drivers.jumps.variance_inflow  # jumps, too, move the first variance
    states += np.count_nonzero(random) + len(contract.program.start)
    return int(basis.size(states))


def _cost(valuation: Valuation) -> float:
    """The work of one path in one scenario."""
    dates, counts = _grid(valuation)
    stepping = 5 * sum(counts) * sizes.step_cost(valuation) + sizes.jump_work(valuation, 1)
    return stepping + len(dates) * (10 + _terms(valuation) / 2)


def first_work(valuation: Valuation) -> float:
    """The work of the first round, which the device is chosen by."""
    paths = valuation.options.paths or _FIT_PATHS
    return float(paths * _cost(valuation) * len(valuation.scenarios))


def cost(valuation: Valuation) -> Cost:
    """The cost of the fit and the first round, and with no paths given, of the work limit too."""
    options, (dates, counts), terms = valuation.options, _grid(valuation), _terms(valuation)
    fit_paths = min(options.paths or _FIT_PATHS, _MOST_FLOATS // terms)
    fit = fit_paths * (_cost(valuation) + len(dates) * terms**2 / _PRODUCTS_A_NANOSECOND)
    ends = exercise.step_ends(valuation, dates)
    setup = choices.setup_work(options.scheme, valuation.base.model.drivers, ends, counts)
    work = (
        fit + first_work(valuation) + len(valuation.scenarios) * (setup + _DATE_WORK * len(dates))
    )
    return Cost(work + (0 if options.paths else exercise.budget(valuation)), exercise.MEMORY)


def check(valuation: Valuation) -> None:
    exercise.check(valuation)
    sizes.check_scheme(valuation)
    options, (dates, counts) = valuation.options, _grid(valuation)
    ends = exercise.step_ends(valuation, dates)
    for model in {scenario.model for scenario in valuation.scenarios}:
        choices.check_steps(options.scheme, model.drivers, options.sampling, ends, counts)
    if len(dates) > 4 * exercise.MOST_DATES:
        raise Refusal(Input.STEPS, f"should be at most {4 * exercise.MOST_DATES} for an American.")
    if _terms(valuation) > MOST_TERMS:
        raise Refusal(
            Input.BASIS, f"has {_terms(valuation)} terms here. The limit is {MOST_TERMS}."
        )
    most = int(3 * PATIENT_WORK / (_cost(valuation) * len(valuation.scenarios)))
    if (options.paths or 4096) > most:
        subject = Input.PATHS if most >= 4096 else Input.SCHEME
        raise Refusal(subject, f"is past the work limit, which allows {most} paths on these dates.")


class RulePlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        [valuation] = valuations
        options, self._valuation, self._scheme = (
            valuation.options,
            valuation,
            valuation.options.scheme,
        )
        self._processes = exercise.processes(valuation, self._scheme, *_grid(valuation))
        self._sampling = options.sampling
        base, cost = self._processes[0], _cost(valuation)
        self._path_work = cost * len(valuation.scenarios)
        affordable = int(exercise.budget(valuation) / self._path_work)
        floats = len(base.model.drivers.factors) * max(8 * len(base.dates), 3 * sum(base.counts))
        room = min(
            _MOST_FLOATS // max(floats, _terms(valuation)),
            max(int(work_limit(valuation) / cost / 4), 4096),
        )
        self._fit_paths = max(min(options.paths or _FIT_PATHS, room), 2 * SCRAMBLINGS)
        self._paths = options.paths or min(_FIRST_PATHS, max(affordable // TEAM * TEAM, 4096))
        tile = max(device.tile_floats // max(_terms(valuation) // 8, 16), TEAM)
        if rule := self._sampling.resampling:
            tile = SCRAMBLINGS * rule.population
        self._tile = (
            max(min(tile, _MOST_FLOATS // floats // len(valuation.scenarios)) // TEAM, 1) * TEAM
        )
        self._rule: Rule | None = None
        self._passes: tuple[Pass, ...] = ()
        self._moments, self._weight_stats = Moments.empty(len(valuation.weights)), WeightStats()

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        valuation, options = self._valuation, self._valuation.options
        if not self._rule:
            kind = options.basis, options.fitting
            yield [
                FitRule(self._processes[0], self._sampling, *kind, valuation.seed, self._fit_paths)
            ]
        assert self._rule
        rows = len(valuation.weights) + (weight_stats.ROWS if self._scheme.weighted else 0)
        same = self._passes, self._sampling, self._rule, rows
        starts = range(self._moments.count, self._paths, self._tile)
        yield (Follow(*same, valuation.seed, s, min(self._tile, self._paths - s)) for s in starts)

    def merge(self, result: Rule | Moments) -> None:
        weights = self._valuation.weights
        if isinstance(result, Rule):
            self._rule, self._passes = result, _passes(self._processes, result, weights)
            return
        self._moments += result[: len(weights)]
        if self._scheme.weighted:
            stats = WeightStats.of(
                result[len(weights) :], resampled=bool(self._sampling.resampling)
            )
            self._weight_stats = self._weight_stats.merged(stats)

    def results(self) -> list[Result]:
        assert self._rule
        valuation, moments, base = self._valuation, self._moments, self._processes[0]
        weight = self._weight_stats.weight / moments.count or 1.0
        details: dict[str, Any] = {
            "regression": valuation.options.fitting.name,
            "basis": valuation.options.basis.name,
            "scheme": self._scheme.name,
            "sampler": self._sampling.sampler,
            "paths": moments.count,
            "fit_paths": self._fit_paths,
            "in_sample_price": self._rule.value,
            "dates": len(base.periods),
            "steps": sum(base.counts),
        }
        details |= self._weight_stats.details(moments.count) if self._scheme.weighted else {}
        values = self._rule.value * valuation.weights.sum(axis=1) + moments.mean / weight
        stderrs = moments.stderr(grouped=valuation.options.sampling.grouped) / weight
        notices = choices.notices(self._scheme, base.model.drivers) + self._weight_stats.notices()
        terms = [Term(3 * stderrs, {"paths": 0.5})]
        return [Result(values, stderrs, None, details, notices=notices, terms=terms)]

    def sizes(self) -> Mapping[str, Size]:
        return {} if self._valuation.options.paths else {"paths": Size(2, 8)}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return self._paths * (growth.get("paths", 1) - 1) * self._path_work

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        self._paths = round(self._paths * growth["paths"])
        return self
