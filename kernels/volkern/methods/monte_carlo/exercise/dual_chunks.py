"""The chunks: a fit of the value function, a tile of its bounds, and the reports on it."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from volkern.devices.device import Device, Floats
from volkern.methods.monte_carlo.exercise.dual_errors import Errors
from volkern.methods.valuation import Valuation
from volkern.paths.moments import Moments, moments_of
from volkern.regression import audits, boundaries, dual, flows, regions, slices
from volkern.regression.dispersion import Patch
from volkern.regression.process import Process
from volkern.regression.value import Detail, ValueFunction


@dataclass(frozen=True)
class FitValueFunction:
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
