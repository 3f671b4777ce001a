"""Fits a value function, and bounds the price with it from both sides."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.executors import Chunk
from volkern.messages import Input, Refusal
from volkern.methods import exercise
from volkern.methods.method import PATIENT_WORK, Cost
from volkern.methods.monte_carlo.exercise import dual_errors
from volkern.methods.monte_carlo.exercise.dual_chunks import Bound, FitValueFunction, Report
from volkern.methods.monte_carlo.exercise.dual_errors import Errors
from volkern.methods.monte_carlo.exercise.dual_sizes import Sizes, audit_paths, works
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Result, Valuation
from volkern.models.levered import Levered, in_market
from volkern.paths import choices
from volkern.paths.moments import Moments
from volkern.paths.schemes import default_scheme
from volkern.payoff.expressions import nodes
from volkern.regression import boundaries, dual, flows, regions
from volkern.regression.chain import is_option
from volkern.regression.dispersion import Patch
from volkern.regression.process import Process
from volkern.regression.timetable import timetable_of
from volkern.regression.value import ValueFunction

_FIRST_PATHS, _FIRST_DATES = 1024, 16
_FIRST_RIDGES, _MOST_RIDGES = 48, 768
_MOST_NARROWING = 4.01  # bumps are halved twice at most
_STUDY_WORK = 1e4  # of following one real-world path through an American's dates
_GREEK_DATES = 32
"""The first dates for a Greek. They leave the boundary within about half a bump of its place."""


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


class DualPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device | None) -> None:
        [valuation] = valuations
        self._valuation, self._scheme = valuation, default_scheme(valuation.base.model.drivers)
        self._tile = max((device.tile_floats if device else 0) // 512, TEAM)
        self._needs_dates = exercise.needs_dates(valuation)
        self._derivative = _derivative(valuation)
        # A slice takes its error from two independent fits, and needs finer ones than a price does.
        sliced, seed = bool(valuation.reports), valuation.seed
        self._seeds = (seed, seed ^ 1 << 62) if sliced else (seed,)
        self._audit_paths = audit_paths(valuation)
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
                FitValueFunction(process, detail, self._patches(), seed)
                for seed in self._seeds
                for process in self._fitted
            )
        fits = self._fits[: len(self._fitted)]
        same = self._processes, fits, self._followed, self._sums, valuation.seed
        yield (
            Bound(*same, first, min(self._tile, sizes.paths - first), successors)
            for first in range(self._moments.count, sizes.paths, self._tile)
        )
        if valuation.reports or valuation.real_world or valuation.cash_flows:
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
        errors, process = self._errors(), self._processes[0]
        periods = len(process.periods)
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
        fit, path, flow = works(process, self._scheme, sizes, periods, steps, self._operations)
        done = self._moments.count if self._keeps_fit(growth) else 0
        # An audit's paths run for half of the term, on average.
        paths = (sizes.paths - done) * len(self._processes) + self._audit_paths / 2
        flowing = flows.paths(len(process.periods)) if self._valuation.cash_flows else 0
        fits = 0 if self._keeps_fit(growth) else len(self._seeds) * len(self._fitted)
        return paths * path + flowing * flow + fits * fit

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        growth = growth or {"narrowing": 2}
        if self._keeps_fit(growth):
            self._sizes = self._sizes.grown(growth)
        else:
            self._use(self._sizes.grown(growth))
        return self
