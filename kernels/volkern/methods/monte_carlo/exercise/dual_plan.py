"""Fits a value function, and bounds the price with it from both sides."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.executors import Chunk
from volkern.messages import Input, Refusal
from volkern.methods import exercise
from volkern.methods.method import PATIENT_WORK, Cost
from volkern.methods.monte_carlo.exercise import dual_errors
from volkern.methods.monte_carlo.exercise.dual_errors import Errors
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Result, Valuation
from volkern.models.levered import Levered, in_market
from volkern.paths import choices
from volkern.paths.moments import Moments, moments_of
from volkern.paths.schemes import default_scheme
from volkern.payoff.expressions import nodes
from volkern.regression import audits, boundaries, dual, flows, regions, ridges, slices
from volkern.regression.chain import is_option
from volkern.regression.dispersion import Patch
from volkern.regression.process import Process
from volkern.regression.steps import MORE_AT_EXPIRY
from volkern.regression.timetable import timetable_of
from volkern.regression.value import Detail, ValueFunction

_FIRST_PATHS, _FIRST_DATES = 1024, 16
_FIRST_RIDGES, _MOST_RIDGES = 48, 768
_MOST_NARROWING = 4.01  # bumps are halved twice at most
_STATES_A_RIDGE = 128 / 3  # with fewer, the fit strays where few states lie
_LEAST_SUCCESSORS, _MOST_SUCCESSORS = 16, 256
_BRIDGE_WORK = 15  # of one extreme in one step
_STUDY_WORK = 1e4  # of following one real-world path through an American's dates
_GREEK_DATES = 32
"""The first dates for a Greek. They leave the boundary within about half a bump of its place."""


@dataclass(frozen=True)
class Fit:
    process: Process
    detail: Detail
    patches: tuple[Patch, ...]
    seed: int

    def __call__(self, device: Device) -> ValueFunction:
        return ValueFunction.fit(device, self.process, self.detail, self.patches, self.seed)


@dataclass(frozen=True)
class Bound:
    """Every scenario follows its fit, on the same draws."""

    processes: list[Process]
    fits: list[ValueFunction]
    followed: list[int]
    """The place among those of each scenario's fit."""
    sums: Floats
    """The weights of the sums that are sampled, by [sum, part and then scenario]."""
    seed: int
    first: int
    paths: int
    successors: int

    def __call__(self, device: Device) -> Moments:
        xp, fits = device.xp, [fit.on(device) for fit in self.fits]
        where = self.seed, self.first, self.paths, self.successors
        pairs = zip(self.processes, self.followed, strict=True)
        parts = [dual.bounds(device, process, fits[place], *where) for process, place in pairs]
        samples = xp.stack(parts, axis=1).reshape(-1, self.paths)
        return moments_of(device, xp.asarray(self.sums) @ samples)


@dataclass(frozen=True)
class Report:
    """What else was asked of the fit."""

    valuation: Valuation
    process: Process
    fits: list[ValueFunction]
    detail: Detail
    successors: int
    scan: Floats | None
    """The spots at which a boundary is looked for."""
    errors: Errors

    def __call__(self, device: Device) -> dict[str, Any]:
        valuation, process, reports = self.valuation, self.process, dict[str, Any]()
        holds = [functools.partial(slices.fitted_hold, fit) for fit in self.fits]
        same = device, process, self.fits[0], valuation.seed, self.successors
        audit = functools.partial(audits.misses, *same)
        price, bias = self.errors.values[0], self.errors.price_bias
        if (points := valuation.boundary) and regions.suits(process.program):
            where = points.times, points.variances, points.at
            found = regions.boundary(device, process, self.fits, *where, bias / 4, audit)
            reports["boundary"], reports["notices"] = found
        elif points and self.scan is not None:
            asked = points.times, points.variances, self.scan, points.at
            boundary = boundaries.boundary(device, process, holds, *asked, bias / 4, audit)
            reports |= {"boundary": boundary, "notices": boundaries.notices(boundary)}
        if points := valuation.surface:
            values, errors = slices.surface(
                device,
                process,
                holds,
                points.times,
                points.variances,
                points.spots,
                points.at,
                functools.partial(audit, between_dates=True),
            )
            reports["surface"] = values, errors + (bias - self.errors.dates[0])
        if study := valuation.real_world:
            reports["real_world"] = study.run(
                device, process, self.fits[0], self.detail, valuation.seed, price
            )
        if times := valuation.cash_flows:
            # Each date adds its own misfit to the deviation of the paths.
            doubt = self.errors.deviation / math.sqrt(len(process.periods)) + self.errors.held_bias
            sizes = doubt, valuation.scale, valuation.seed
            reports["cash_flows"] = flows.expected(device, process, self.fits[0], times, *sizes)
        return reports


class Sizes(NamedTuple):
    ridges: int
    dates: int
    """How many equal periods an American's term is cut into, besides the cuts at events."""
    steps: int
    """How many times more steps there are than the fewest."""
    paths: int
    narrowing: float = 1.0
    """How many times narrower a Greek's bumps are than at first."""

    def grown(self, growth: Growth) -> "Sizes":
        *counts, narrowing = (size * growth.get(name, 1) for name, size in self._asdict().items())
        ridges, dates, steps, paths = map(round, counts)
        return Sizes(ridges, dates, steps, paths, narrowing)

    def successors(self, periods: float) -> int:
        """How many successors a path has on each date. With its controls, one period's noise goes
        as its length, and so that of all as 1 / sqrt(periods)."""
        count = int(2 ** round(math.log2(2 * self.ridges / math.sqrt(periods))))
        return min(max(count, _LEAST_SUCCESSORS), _MOST_SUCCESSORS)

    def detail(self, periods: float) -> Detail:
        """The fit's sizes. It averages over many states, so each needs fewer successors."""
        states = TEAM * math.ceil(self.ridges * _STATES_A_RIDGE / TEAM - 1e-9)
        return Detail(states, self.ridges, max(self.successors(periods) // 8, 8))


def check(valuation: Valuation) -> None:
    exercise.check(valuation)
    if len(exercise.dates(valuation, 1, at_knots=True)) > exercise.MOST_DATES + 1:
        raise Refusal(
            Input.METHOD,
            f"would need over {exercise.MOST_DATES} dates on paths, with one at each point of the "
            "market's curves. Give curves with fewer points.",
        )
    if DualPlan([valuation], None).work([0], {}) > 3 * PATIENT_WORK:
        subject = Input.GREEKS if len(valuation.scenarios) > 1 else Input.CONTRACT
        raise Refusal(subject, "is past the work limit of regression. Give fewer Greeks or dates.")


def cost(valuation: Valuation) -> Cost:
    """The cost of the first round and any study, and the work limit, to which it often runs."""
    work = DualPlan([valuation], None).work([0], {}) + exercise.budget(valuation)
    if study := valuation.real_world:
        model, _, contract, _ = valuation.base
        path = _STUDY_WORK + 6 * choices.jump_cost(model.drivers, contract.expiry)
        work += study.paths * path * (2 if study.selling and study.assumed else 1)
    return Cost(work, exercise.MEMORY)


def _derivative(valuation: Valuation) -> int:
    """The order of a valuation's one Greek, which is the power of its bumps that its weights go as.
    It is 0 for a price alone, or with several Greeks."""
    if len(valuation.weights) != 2 or not valuation.restated:
        return 0
    narrow, wide = (abs(valuation.restated(1, width).weights[1]).sum() for width in (1e-3, 2e-3))
    return round(math.log2(narrow / wide))


def _fitted_as(process: Process, base: Process) -> Process:
    """The process whose fit a scenario follows. A fit covers the states around today's, so it
    serves for other spots and starting variances. Any other bump needs its own, or the rule would
    be off by the bump, and the price by its square. So does a spot that takes slices along.

    But a choice between sure amounts turns on all paths at once as a rate moves. That leaves a kink
    which no longer bump shows, so those bumps keep the rule, and their gaps show what it costs."""
    is_unmoved = process.market.spots == base.market.spots and process.dates == base.dates
    if (
        is_unmoved
        and not is_option(base.program)
        and in_market(process.model, base.market) == base.model
    ):
        return base
    market, drivers = process.market, base.model.drivers
    if all(each.leverage.anchor for each in base.model.marginals if isinstance(each, Levered)):
        market = market.with_spots(base.market.spots)
    model, unmoved = (in_market(each.model, market) for each in (process, base))
    if not drivers.known_variance and model.starting_at(drivers.v0s) == unmoved:
        model = unmoved
    return replace(process, model=model, market=market)


def _audit_paths(valuation: Valuation) -> int:
    """How many paths audit the boundary and the surface."""
    states = []
    if points := valuation.boundary:
        each = len(regions.AUDITED) if regions.suits(valuation.base.contract.program) else 2
        states.append(each * len(points.times) * len(points.variances))
    if points := valuation.surface:
        cells = len(points.variances) * len(points.spots)
        states.append(len(points.times) * min(cells, audits.MOST_STATES))
    return sum(count * audits.paths(count) for count in states)


class DualPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device | None) -> None:
        [valuation] = valuations
        self._valuation, self._scheme = valuation, default_scheme(valuation.base.model.drivers)
        self._tile = max((device.tile_floats if device else 0) // 512, TEAM)
        self._needs_dates, self._derivative = (
            exercise.needs_dates(valuation),
            _derivative(valuation),
        )
        # A slice takes its error from two independent fits, and needs finer ones than a price does.
        sliced, seed = bool(valuation.boundary or valuation.surface), valuation.seed
        self._seeds = (seed, seed ^ 1 << 62) if sliced else (seed,)
        self._audit_paths = _audit_paths(valuation)
        dates = _GREEK_DATES if len(valuation.weights) > 1 else _FIRST_DATES
        self._use(Sizes(_FIRST_RIDGES * len(self._seeds), dates, 1, _FIRST_PATHS))

    def _use(self, sizes: Sizes) -> None:
        valuation, scheme = self._valuation, self._scheme
        if valuation.restated and sizes.narrowing > 1:
            outputs = valuation.restated(1, 1 / sizes.narrowing)
            valuation = self._valuation = replace(valuation, **outputs._asdict())
        self._sums = dual_errors.sums(valuation)
        dates = exercise.dates(valuation, sizes.dates, at_knots=True)
        counts = exercise.step_counts(valuation, scheme, dates, sizes.steps)
        self._processes = exercise.processes(valuation, scheme, dates, counts)
        fitted = [_fitted_as(process, self._processes[0]) for process in self._processes]
        self._fitted = list(dict.fromkeys(fitted))
        self._followed = list(map(self._fitted.index, fitted))
        # Events may have cut the term finer than was asked, and growth starts from there.
        self._sizes = sizes._replace(dates=round(dates[-1] / np.diff(dates).max()))
        self._fits: list[ValueFunction] = []
        self._moments = Moments.empty(len(self._sums))
        self._extras: dict[str, Any] = {}

    @functools.cached_property
    def _operations(self) -> int:
        """Those of the program's rules on all their dates. Each takes about a nanosecond."""
        events, dates = self._valuation.base.contract.program.events, self._processes[0].dates
        return sum(len([*nodes(*e.rule.expressions())]) * len(e.times or dates) for e in events)

    @functools.cached_property
    def _scan(self) -> Floats | None:
        if not (points := self._valuation.boundary):
            return None
        if regions.suits(self._processes[0].program):
            return regions.scan(self._processes[0])
        return boundaries.scan(self._processes[0], points.times, points.variances, points.at)

    def _patches(self) -> tuple[Patch, ...]:
        patches = []
        if (points := self._valuation.boundary) and self._scan is not None:
            ends = float(self._scan[0]), float(self._scan[-1])
            patches.append(Patch(points.times, points.variances, ends, points.at))
        if points := self._valuation.surface:
            patches.append(Patch(points.times, points.variances, points.spots, points.at))
        return tuple(patches)

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        valuation, base, sizes = self._valuation, self._processes[0], self._sizes
        detail, successors = sizes.detail(len(base.periods)), sizes.successors(len(base.periods))
        if not self._fits:
            yield (
                Fit(process, detail, self._patches(), seed)
                for seed in self._seeds
                for process in self._fitted
            )
        fits = self._fits[: len(self._fitted)]
        same = self._processes, fits, self._followed, self._sums, valuation.seed
        yield (
            Bound(*same, first, min(self._tile, sizes.paths - first), successors)
            for first in range(self._moments.count, sizes.paths, self._tile)
        )
        if valuation.boundary or valuation.surface or valuation.real_world or valuation.cash_flows:
            fitted = self._fits[:: len(self._fitted)], detail, successors
            yield [Report(valuation, base, *fitted, self._scan, self._errors())]

    def merge(self, result: ValueFunction | Moments | dict[str, Any]) -> None:
        if isinstance(result, ValueFunction):
            self._fits.append(result)
        elif isinstance(result, Moments):
            self._moments += result
        else:
            self._extras = result

    def _errors(self) -> Errors:
        valuation, timetables = self._valuation, list(map(timetable_of, self._processes))
        if timetables[0].chain.is_option:
            return Errors.of(
                valuation, self._moments, np.array([t.reward_today for t in timetables])
            )
        holding = Errors.of(valuation, self._moments, np.zeros(len(timetables)))
        return holding.before(valuation, [timetable.turns_today for timetable in timetables])

    def results(self) -> list[Result]:
        errors, process, periods = (
            self._errors(),
            self._processes[0],
            len(self._processes[0].periods),
        )
        details = {
            "regression": "least_squares",
            "basis": "ridges",
            "scheme": self._scheme.name,
            "paths": self._moments.count,
            "successors": self._sizes.successors(periods),
            "fit_states": self._sizes.detail(periods).states,
            "dates": periods,
            "steps": sum(process.counts),
            "bias_parts": {
                name: float(getattr(errors, name)[0]) for name in ("gap", "dates", "steps")
            },
        }
        steps_order = 1 if process.model.drivers.leverage else self._scheme.order
        terms = errors.terms(dual.dates_order(process), steps_order, self._derivative)
        estimates = errors.values, errors.stderr, errors.biases
        result = Result(*estimates, details, bounds=errors.bounds, terms=terms, **self._extras)
        return [replace(result, provisional=self._crosses_boundary())]

    def _crosses_boundary(self) -> bool:
        """Whether today's state is held, and bumps that could be narrower reach one that is not.
        Their check needs a smooth price, so they are halved before any size grows."""
        if not self._derivative or 2 * self._sizes.narrowing > _MOST_NARROWING:
            return False
        exercised = self._errors().exercised
        return bool(exercised.any() and not exercised[0])

    def sizes(self) -> Mapping[str, Size]:
        if self._crosses_boundary():
            return {}
        sizes = {"paths": Size(2, 32), "ridges": Size(2, 8), "steps": Size(2, 4)}
        if self._needs_dates:
            sizes["dates"] = Size(2, 8)
        # In an exercised state, only wide bumps show how near the true boundary may be.
        if self._derivative and not self._errors().exercised[0]:
            sizes["narrowing"] = Size(2**0.5, _MOST_NARROWING)
        return sizes

    def _keeps_fit(self, growth: Growth) -> bool:
        return bool(self._fits) and growth.keys() <= {"paths"}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        sizes, process = self._sizes.grown(growth), self._processes[0]
        periods = len(process.periods) * growth.get("dates", 1)
        if (
            sizes.ridges > _MOST_RIDGES
            or sizes.narrowing > _MOST_NARROWING
            or ("dates" in growth and periods > exercise.MOST_DATES)
        ):
            return math.inf
        steps = sizes.steps * max(sum(process.counts) / self._sizes.steps, periods)
        # One successor on every date: its steps, its state and reward, and its ridges.
        drivers, expiry = process.model.drivers, process.dates[-1]
        stepping = 6 * (
            steps * choices.cost(self._scheme, drivers) + choices.jump_cost(drivers, expiry)
        )
        width = ridges.width(timetable_of(process).chain)
        valuing = periods * width * (4 + sizes.ridges / 40)
        if not (chain := timetable_of(process).chain).is_option:
            stepping += _BRIDGE_WORK * steps * len(chain.extremes)
            stepping *= 1 + (MORE_AT_EXPIRY - 1) / periods
            valuing += self._operations
        states, _, successors = sizes.detail(periods)
        fit = states * (
            (successors + width) * (stepping + valuing) + periods * sizes.ridges**2 / 40
        )
        runs = 3 if drivers.leverage else 2  # its own steps, and its share of the probe's
        path = (sizes.successors(periods) + width) * (runs * stepping + 1.5 * valuing)
        done = self._moments.count if self._keeps_fit(growth) else 0
        # An audit's paths run for half of the term, on average.
        paths = (sizes.paths - done) * len(self._processes) + self._audit_paths / 2
        flowing = flows.paths(len(process.periods)) if self._valuation.cash_flows else 0
        return (
            paths * path
            + flowing * ((1 + flows.FINER) * stepping + 2 * valuing)
            + (0 if self._keeps_fit(growth) else len(self._seeds) * len(self._fitted) * fit)
        )

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        growth = growth or {"narrowing": 2}
        if self._keeps_fit(growth):
            self._sizes = self._sizes.grown(growth)
        else:
            self._use(self._sizes.grown(growth))
        return self
