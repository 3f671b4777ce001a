"""Fits a value function, bounds the price with it, and refines whichever error is largest."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.executors import Chunk
from volkern.messages import Estimate, Input, Refusal
from volkern.methods import exercise
from volkern.methods.valuation import Result, Valuation
from volkern.paths import choices
from volkern.paths.moments import Moments, moments_of
from volkern.paths.schemes import default_scheme
from volkern.regression import dual, slices
from volkern.regression.dispersion import Reach
from volkern.regression.process import Process
from volkern.regression.value import Detail, ValueFunction

_DETAILS = (
    Detail(2048, 36, 8),
    Detail(4096, 66, 16),
    Detail(8192, 120, 32),
    Detail(16384, 200, 64),
    Detail(32768, 320, 128),
)
_FIRST_PATHS, _FIRST_DATES = 1024, 16
_ROUNDING = 2e-6  # of the scale: float32 states and fits


@dataclass(frozen=True)
class Fit:
    process: Process
    detail: Detail
    reach: Reach
    seed: int

    def __call__(self, device: Device) -> ValueFunction:
        return ValueFunction.fit(device, self.process, self.detail, self.reach, self.seed)


@dataclass(frozen=True)
class Bound:
    """Every scenario follows the request's own fit, on the same draws."""

    processes: list[Process]
    fit: ValueFunction
    weights: Floats
    """The scenarios' weights, by [output and then check, scenario]."""
    seed: int
    first: int
    paths: int
    successors: int

    def __call__(self, device: Device) -> Moments:
        xp, fit = device.xp, self.fit.on(device)
        where = self.seed, self.first, self.paths, self.successors
        parts = xp.stack([dual.bounds(device, process, fit, *where) for process in self.processes])
        samples = xp.asarray(self.weights) @ parts.transpose(1, 0, 2)
        return moments_of(device, xp.ascontiguousarray(samples.reshape(-1, self.paths)))


@dataclass(frozen=True)
class Report:
    """What else was asked of the fit."""

    valuation: Valuation
    process: Process
    fits: list[ValueFunction]
    detail: Detail
    price: float
    bias: float

    def __call__(self, device: Device) -> dict[str, Any]:
        valuation, process, reports = self.valuation, self.process, dict[str, Any]()
        holds = [functools.partial(slices.fitted_hold, fit) for fit in self.fits]
        if points := valuation.boundary:
            asked = points.times, points.variances, points.at
            reports["boundary"] = slices.boundary(device, process, holds, *asked, self.bias / 4)
        if points := valuation.surface:
            values, errors = slices.surface(
                device, process, holds, points.times, points.variances, points.spots, points.at
            )
            reports["surface"] = values, errors + self.bias
        if study := valuation.real_world:
            reports["real_world"] = study.run(
                device, process, self.fits[0], self.detail, valuation.seed, self.price
            )
        return reports


class Sizes(NamedTuple):
    level: int
    dates: int
    finer: int
    """How many times more steps there are than the fewest."""
    paths: int


class Parts(NamedTuple):
    """A price's estimate and the parts of its error, each by [output]."""

    values: Floats
    stderr: Floats
    gap: Floats
    dates: Floats
    steps: Floats
    noise: Floats
    """The noise of those three and of the bumps' check, and an allowance for skewness."""
    fixed: Floats
    certain: Floats
    """How much of the gap, the dates and the steps stands out of the noise, by [part, output]."""


def check(valuation: Valuation) -> None:
    exercise.check(valuation)
    plan = DualPlan([valuation], None)
    if plan.work(plan.sizes) > 3 * exercise.PATIENT_WORK:
        subject = Input.GREEKS if len(valuation.scenarios) > 1 else Input.CONTRACT
        raise Refusal(subject, "is past the work limit of regression. Give fewer Greeks or dates.")


class DualPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device | None) -> None:
        [self._valuation] = valuations
        self._scheme = default_scheme(self._valuation.base.model.drivers)
        self._tile = max((device.tile_floats if device else 0) // 512, TEAM)
        self._budget: float = exercise.budget(self._valuation)
        self._weights = np.concatenate([self._valuation.weights, self._valuation.checks])
        self._slices = bool(self._valuation.boundary or self._valuation.surface)
        # A slice takes its error from two independent fits, and needs finer ones than a price does.
        seed = self._valuation.seed
        self._seeds = (seed, seed ^ 1 << 62) if self._slices else (seed,)
        self._use(Sizes(1 if self._slices else 0, _FIRST_DATES, 1, _FIRST_PATHS))

    def _chains(self, sizes: Sizes) -> list[Process]:
        dates = exercise.dates(self._valuation, sizes.dates)
        counts = exercise.step_counts(self._valuation, self._scheme, dates, sizes.finer)
        return exercise.processes(self._valuation, self._scheme, dates, counts)

    def _use(self, sizes: Sizes) -> None:
        self.sizes, self._processes = sizes, self._chains(sizes)
        self._fits: list[ValueFunction] = []
        self._moments = Moments.empty(4 * len(self._weights))
        self._extras: dict[str, Any] = {}

    def work(self, sizes: Sizes, *, fitted: bool = False) -> float:
        detail, process = _DETAILS[sizes.level], self._chains(sizes)[0]
        steps = 8 * sum(process.counts) * choices.cost(self._scheme, process.model.drivers)
        one = steps + len(process.counts) * (
            30 + detail.ridges * (2 + len(process.model.drivers.factors)) / 12
        )
        fit = detail.states * (
            detail.successors * one + len(process.counts) * detail.ridges**2 / 20
        )
        paths = sizes.paths - (self._moments.count if fitted else 0)
        bound = len(self._valuation.scenarios) * paths * 3.5 * detail.successors * one
        return 2.0 * (bound + (0 if fitted else len(self._seeds) * fit))

    def _reach(self) -> Reach:
        valuation, spots = self._valuation, tuple[float, ...]()
        if valuation.boundary:
            spots += tuple(slices.scanned_spots(self._processes[0])[[0, -1]])
        asked = [points for points in (valuation.boundary, valuation.surface) if points]
        spots += valuation.surface.spots if valuation.surface else ()
        return Reach(spots, tuple(v for points in asked for v in points.variances))

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        valuation, base, detail = self._valuation, self._processes[0], _DETAILS[self.sizes.level]
        self._budget -= self.work(self.sizes, fitted=bool(self._fits))
        if not self._fits:
            yield (Fit(base, detail, self._reach(), seed) for seed in self._seeds)
        same = self._processes, self._fits[0], self._weights, valuation.seed
        starts = range(self._moments.count, self.sizes.paths, self._tile)
        yield (
            Bound(*same, first, min(self._tile, self.sizes.paths - first), 2 * detail.successors)
            for first in starts
        )
        if self._slices or valuation.real_world:
            parts = self._parts()
            bias = parts.gap[0] + parts.dates[0] + parts.steps[0] + parts.noise[0]
            yield [Report(valuation, base, self._fits, detail, parts.values[0], bias)]

    def merge(self, result: ValueFunction | Moments | dict[str, Any]) -> None:
        if isinstance(result, ValueFunction):
            self._fits.append(result)
        elif isinstance(result, Moments):
            self._moments += result
        else:
            self._extras = result

    def _parts(self) -> Parts:
        moments, shape = self._moments, (4, 2, -1)
        means, lean = moments.mean.reshape(shape), moments.lean().reshape(shape)
        stderr, sizes = moments.stderr(grouped=True).reshape(shape), abs(means[1:, 0])
        rounding = _ROUNDING * self._valuation.scales
        rounding[1:] *= 10
        noise = 2 * (stderr[1:, 0].sum(axis=0) + stderr[dual.LOW, 1]) + lean[:2, 0].sum(axis=0)
        fixed = abs(means[dual.LOW, 1]) + rounding
        certain = np.maximum(sizes - 2 * stderr[1:, 0], 0)
        return Parts(
            means[dual.LOW, 0],
            stderr[dual.LOW, 0],
            sizes[0],
            sizes[1],
            sizes[2],
            noise,
            fixed,
            certain,
        )

    def results(self) -> list[Result]:
        parts, process, detail = self._parts(), self._processes[0], _DETAILS[self.sizes.level]
        details = {
            "regression": "least_squares",
            "basis": "ridges",
            "scheme": self._scheme.name,
            "paths": self._moments.count,
            "successors": 2 * detail.successors,
            "fit_states": detail.states,
            "dates": len(process.counts),
            "steps": sum(process.counts),
            "bias_parts": {
                name: float(getattr(parts, name)[0]) for name in ("gap", "dates", "steps")
            },
        }
        biases = parts.gap + parts.dates + parts.steps + parts.noise + parts.fixed
        stderr, bias = float(parts.stderr[0]), float((biases - parts.gap - parts.dates)[0])
        lower, upper = (
            Estimate(float(value), stderr, bias)
            for value in parts.values[0] + np.array([0, parts.gap[0] + parts.dates[0]])
        )
        return [
            Result(
                parts.values, parts.stderr, biases, details, bounds=(lower, upper), **self._extras
            )
        ]

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        parts, now = self._parts(), self.sizes
        room = np.maximum(allowed[0] - parts.fixed, allowed[0] / 3)
        noise = (3 * parts.stderr + parts.noise) / room
        gap, dates, steps = (parts.certain / room).max(axis=1)
        # A finer fit also quiets the martingale, so noise that is far too large calls for one.
        levels = int(np.clip(math.ceil(math.log(max(gap / 0.35, noise.max() / 4, 1), 2.6)), 0, 2))
        more_dates = 2 ** int(np.clip(math.ceil(math.log2(max(dates / 0.35, 1))), 0, 3))
        finer = 2 ** int(
            np.clip(math.ceil(math.log(max(steps / 0.2, 1), 2**self._scheme.order)), 0, 2)
        )
        most_dates = (
            exercise.MOST_DATES // 2 if exercise.needs_dates(self._valuation) else now.dates
        )
        options = [
            Sizes(
                min(now.level + max(levels - cut, 0), len(_DETAILS) - 1),
                min(now.dates * max(more_dates >> cut, 1), most_dates),
                now.finer * max(finer >> cut, 1) if more_dates == 1 else now.finer,
                _FIRST_PATHS,
            )
            for cut in range(3)
        ]
        for sizes in options:
            if sizes[:3] != now[:3] and self.work(sizes) < 0.8 * self._budget:
                self._use(sizes)
                return self
        left = np.maximum(1 - (parts.gap + parts.dates + parts.steps) / room, 0.25)
        excess = (noise / np.maximum(left, (parts.gap + parts.dates) / room / 2)).max()
        for growth in (16, 8, 4, 2):
            sizes = now._replace(paths=now.paths * growth)
            if (
                excess > 1
                and growth < 2.2 * excess**2
                and self.work(sizes, fitted=True) < self._budget
            ):
                self.sizes = sizes
                return self
        return None
