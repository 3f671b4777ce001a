"""Runs adjoints on two grids and two widths of ramp, all on the same paths.

The finer grid gives the values. Its gap to the coarser bounds the bias of the steps, and the gap
from the coarser to ramps twice as wide bounds that of the ramps.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.executors import Chunk
from volkern.methods.method import GREEK_SHARE, Cost, work_limit
from volkern.methods.monte_carlo import blur, errors, payoffs, sampler, sizes
from volkern.methods.monte_carlo.adjoint import inputs
from volkern.methods.monte_carlo.adjoint.gradient import Gradient
from volkern.methods.monte_carlo.errors import FINENESS, PATHS, SHARPNESS
from volkern.methods.terms import Growth, Size, Term, total
from volkern.methods.valuation import Noise, Result, Resume, Valuation
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.moments import group_misses
from volkern.paths.simulation import Simulation
from volkern.payoff import ramps, touches

_FIRST_PATHS = 8192
_ROUGH_PARTS = 4
"""A gap over this many halved steps bounds the bias even at an order of 1/2, as a leverage function
may have. Elsewhere the scheme's own probe does, at an order of 1."""
_SWEEP_STEPS = 2.5  # the work of sweeping back through a step, in steps
_ROUNDING = 1e-5  # of an output: the bump's own error, and float32 in the sweep
_CHUNK_WORK, _CONCURRENT_TILES = 2e7, 4
_SCENARIO_WORK = 3e5
_SHARPEST, _MOST_SHARES = 64, 6


def _alone(valuation: Valuation) -> Valuation:
    """Without its scenarios, none of which is simulated."""
    first = valuation.weights[:1, :1]
    return replace(valuation, scenarios=valuation.scenarios[:1], weights=first, checks=0 * first)


def check(valuation: Valuation) -> None:
    sizes.check(_alone(valuation))


def cost(valuation: Valuation) -> Cost:
    work, memory = sizes.cost(_alone(valuation))
    return Cost(
        (1 + _SWEEP_STEPS) * _ROUGH_PARTS * work + _SCENARIO_WORK * len(valuation.scenarios),
        4 * memory,
    )


def budget(valuation: Valuation) -> float:
    """What so many Greeks would each have on bumps, up to a few."""
    return work_limit(valuation) * GREEK_SHARE * min(len(valuation.weights), _MOST_SHARES)


class AdjointPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        [self._valuation], self._device = valuations, device
        self._drivers = inputs.shared_drivers(self._valuation.scenarios)
        self._options, self._has_ramps = (
            self._valuation.options,
            ramps.suits(touches.with_chances(self._valuation.base.contract.program)),
        )
        self._times = sizes.event_times(self._valuation)
        self._counts = sizes.first_counts(_alone(self._valuation), self._times)
        self._fineness, self._sharpness = 1, 1.0
        self._wanted = self._options.paths or _FIRST_PATHS
        self._start()

    def _start(self) -> None:
        valuation, drivers, scheme = self._valuation, self._drivers, self._options.scheme
        parts = max(scheme.probe, _ROUGH_PARTS if drivers.leverage else 1)
        parts = parts if self._options.measures_bias else 1
        counts = tuple(self._fineness * count for count in self._counts)
        every_step = bool(valuation.base.contract.continuous or drivers.leverage)
        coarse = Simulation(
            drivers, scheme, self._times, counts, every_step=every_step, parts=parts
        )
        fine = replace(coarse, counts=tuple(parts * count for count in counts), parts=1)
        reaches = (
            blur.widest_reaches(valuation.base) / self._sharpness
            if self._has_ramps
            else np.empty(0)
        )
        kinds = [(fine, reaches), (coarse, reaches), (coarse, 2 * reaches)]
        kinds = kinds[: 1 + self._options.measures_bias * (1 + self._has_ramps)]
        made = [inputs.linearised(valuation, run, widths.tolist()) for run, widths in kinds]
        self._passes, self._weights = zip(*made, strict=True)
        self._sums, self._done = [np.zeros((one.rows[-1], SCRAMBLINGS)) for one in self._passes], 0
        step = sizes.step_work(valuation, 1, self._options.sampling.sampler)
        step *= 1 + _SWEEP_STEPS * bool(drivers.leverage)
        self._path_work = sum(step * sum(p.run.counts) + payoffs.work(p.code) for p in self._passes)

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        sampling, device = self._options.sampling, self._device
        size = _CHUNK_WORK / self._path_work
        if device.concurrent:
            floats = sum(sampling.floats(one.run) + one.floats for one in self._passes)
            size = _CONCURRENT_TILES * device.tile_floats / floats
        size = TEAM * max(int(size / TEAM), 4)
        steering = sampler.steering(sampling, [self._drivers], self._times)
        same = self._passes, sampling, steering, Draws(self._valuation.seed, Purpose.PRICE)
        first, self._done = self._done, TEAM * math.ceil(self._wanted / TEAM)
        starts = range(first, self._done, size)
        yield (Gradient(*same, start, min(start + size, self._done)) for start in starts)

    def merge(self, result: list[Floats]) -> None:
        self._sums = [held + more for held, more in zip(self._sums, result, strict=True)]

    def results(self) -> list[Result]:
        pairs = zip(self._weights, self._sums, strict=True)
        fine, *others = (weights @ sums * (SCRAMBLINGS / self._done) for weights, sums in pairs)
        values, misses = fine.mean(axis=1), group_misses(fine)
        stderrs = np.linalg.norm(misses, axis=1)
        noise_orders = {PATHS: 0.5, SHARPNESS: -0.5}
        terms, noises = (
            [Term(_ROUNDING * abs(values)), self._unseen(values, stderrs)],
            [3 * stderrs],
        )
        orders, of_bias = ({FINENESS: 1.0}, {SHARPNESS: 2.0}), np.zeros_like(misses)
        for better, worse, order in zip([fine, *others], others, orders, strict=False):
            gap = abs((better - worse).mean(axis=1))
            of_bias += (of_gap := group_misses(better - worse))
            noises.append(errors.SURE * np.linalg.norm(of_gap, axis=1))
            sure = np.maximum(gap - noises[-1], 0)
            terms += Term(sure, order), Term(gap - sure, noise_orders)
        terms.append(Term(np.linalg.norm(noises, axis=0), noise_orders))
        lengths = np.linalg.norm([0 * stderrs, *noises[1:]], axis=0)
        of_bias *= (lengths / (np.linalg.norm(of_bias, axis=1) + 1e-300))[:, None]
        works = np.full(len(values), self.work([0], {}) / len(values))
        result = Result(
            values,
            stderrs,
            np.maximum(total(terms) - 3 * stderrs, 0) if others else None,
            {"paths": self._done, "steps": sum(self._passes[0].run.counts), "adjoints": True},
            terms=terms,
            noise=Noise(misses, of_bias, works),
            resume=Resume(lambda _: self, None),
        )
        return [result]

    def _unseen(self, values: Floats, stderrs: Floats) -> Term:
        """A slope that few paths feel, or none, shows too little noise. So does one that steps at
        a strike, where every scrambling may put as many paths on each side.

        What they miss is taken to be as large on one path as the noisiest slope is, and at least a
        forward's slope over a deviation. While even the largest slope is too small for many paths
        to carry it, it is the contract's scale, as for a price."""
        valuation, units = self._valuation, self._valuation.units
        model, _, contract, _ = valuation.base
        deviation = min(max(own.deviation(contract.expiry) for own in model.marginals), 1.0)
        noisiest, largest = ((abs(each) * units)[1:].max(initial=0) for each in (stderrs, values))
        on_one_path = max(noisiest * math.sqrt(self._done), valuation.scale * deviation)
        chance, _ = errors.unseen(self._done, 0.0)
        rare, _ = errors.unseen(self._done, largest / valuation.scale)
        return Term(max(chance * on_one_path, rare * valuation.scale) / units, {PATHS: 1})

    def sizes(self) -> Mapping[str, Size]:
        offered = {} if self._options.paths else {PATHS: Size(2.0, 16.0)}
        if self._options.measures_bias and not self._options.steps:
            offered[FINENESS] = Size(2.0)
        if self._options.measures_bias and self._has_ramps and self._sharpness < _SHARPEST:
            offered[SHARPNESS] = Size(2**0.5)
        return offered

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        finer = growth.get(FINENESS, 1.0)
        if finer * sum(self._passes[0].run.counts) > sizes.MAX_STEPS:
            return math.inf
        return float(self._path_work * finer * self._wanted * growth.get(PATHS, 1.0))

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        self._wanted = round(self._wanted * growth.get(PATHS, 1))
        if growth.keys() - {PATHS}:
            self._fineness *= round(growth.get(FINENESS, 1))
            self._sharpness *= growth.get(SHARPNESS, 1)
            self._start()
        return self
