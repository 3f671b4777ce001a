"""Chooses paths and steps to meet a tolerance.

Three runs make an estimate, and share no draws. A pilot fits the controls. A bias run compares
the step grid with a finer one on the same paths. The price run gives the value.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.methods.monte_carlo.sampler import Sampler
from volkern.methods.monte_carlo.tally import Parts, Tally
from volkern.methods.valuation import Result, Valuation
from volkern.paths import choices, weight_stats
from volkern.paths.draws import Purpose
from volkern.paths.moments import Moments
from volkern.paths.populations import MOST_STEPS
from volkern.paths.weight_stats import WeightStats
from volkern.payoff.code import Code

_FIRST_PATHS = {Purpose.PILOT: 8192, Purpose.BIAS: 8192, Purpose.PRICE: 16384}


class MonteCarloPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._device, self._options = device, valuations[0].options
        self._scheme = valuations[0].options.scheme
        self.tallies = [Tally(valuation, Estimand.of(valuation)) for valuation in valuations]
        self._times = sizes.event_times(valuations)
        self._pilot: list[Floats] | None = []
        self._codes: dict[Hashable, Code] = {}
        self._pilot_paths = 0
        self._whole_budget = self._budget = float(sum(map(sizes.work_limit, valuations)))
        self._probing_budget = self._budget / 2
        self._use_grid(sizes.first_counts(valuations, self._times))

    def _use_grid(self, counts: tuple[int, ...]) -> None:
        self._counts = counts
        self._probe = sizes.probe([tally.valuation for tally in self.tallies], self._times, counts)
        self._wanted = dict(_FIRST_PATHS)
        if not sizes.probes_bias(self.tallies[0].valuation):
            self._wanted[Purpose.BIAS] = 0
        first_budget = self._whole_budget if self._scheme.probe else sizes.PROMPT_WORK / 8
        while self._wanted[Purpose.PILOT] > sizes.LEAST_PATHS and first_budget < sum(
            paths * self._cost(purpose) for purpose, paths in self._wanted.items()
        ):
            self._wanted = {purpose: paths // 2 for purpose, paths in self._wanted.items()}
        if paths := self._options.paths:
            # Unless the grid is given, the full run waits until it is settled.
            settled = self._options.steps or not self._options.measures_bias
            self._wanted[Purpose.PRICE] = (
                paths if settled else min(paths, _FIRST_PATHS[Purpose.PRICE])
            )
        for tally in self.tallies:
            tally.restart()

    def _sampler(self) -> Sampler:
        estimands = tuple(tally.estimand for tally in self.tallies)
        grid, seed = (self._times, self._counts), self.tallies[0].valuation.seed
        return Sampler(estimands, self._options, *grid, seed, self._probe, self._codes)

    def _rows(self, purpose: Purpose) -> Iterator[tuple[Tally, slice]]:
        """Where each valuation's samples lie among those of a run."""
        ends = itertools.pairwise(itertools.accumulate(self._sampler().rows(purpose), initial=0))
        return zip(self.tallies, itertools.starmap(slice, ends), strict=True)

    def _cost(self, purpose: Purpose) -> float:
        """The work of one path of a run, in path-steps."""
        tiles = max(
            sizes.simulations(tally.valuation.scenarios, tally.estimand.weights)
            for tally in self.tallies
        )
        first = self.tallies[0].valuation
        rows = sum(self._counts) if first.base.contract.continuous else len(self._times)
        cost = tiles * sum(self._counts) * sizes.step_cost(first)
        for tally in self.tallies:
            scenarios = tally.estimand.weights.any(axis=0).sum()
            cost += scenarios * (sizes.payoff_cost(tally.valuation) + rows / 4)
        grids = 3 if tiles > 1 else 2  # the checks of bumps take scenarios of their own
        return float(cost * grids * self._probe if purpose is Purpose.BIAS else cost)

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        if self._pilot is not None:
            fitting = any(tally.estimand.controls[0] for tally in self.tallies)
            self._pilot_paths = self._wanted[Purpose.PILOT] if fitting else 256
            yield self._sampler().chunks(self._device, Purpose.PILOT, 0, self._pilot_paths)
            samples = np.concatenate(self._pilot, axis=-1)
            if self._scheme.weighted:  # about the weighted mean, as the estimate will be
                weights = samples[-weight_stats.ROWS]
                samples -= samples.sum(axis=-1, keepdims=True) / weights.sum() * (weights - 1)
            for tally, rows in self._rows(Purpose.PILOT):
                shape = *tally.estimand.mixture.shape, -1
                tally.estimand = tally.estimand.fitted(samples[rows].reshape(shape))
            self._pilot = None
        sampler, runs = self._sampler(), []
        for purpose, done in self.tallies[0].moments.items():
            work = (self._wanted[purpose] - done.count) * self._cost(purpose)
            self._budget -= work
            if purpose is Purpose.BIAS:
                self._probing_budget -= work
            runs.append(sampler.chunks(self._device, purpose, done.count, self._wanted[purpose]))
        yield (chunk for run in runs for chunk in run)

    def merge(self, result: tuple[Purpose, Moments | Floats]) -> None:
        purpose, moments = result
        if not isinstance(moments, Moments):
            assert self._pilot is not None
            self._pilot.append(moments)
            return
        for tally, rows in self._rows(purpose):
            tally.moments[purpose] += moments[rows]
            if self._scheme.weighted:
                resampled = self._options.sampling.resampling is not None
                stats = WeightStats.of(moments[-weight_stats.ROWS :], resampled=resampled)
                tally.weight_stats = tally.weight_stats.merged(stats)

    def interim(self) -> tuple[float, Result] | None:
        tally = self.tallies[0]
        price = tally.moments[Purpose.PRICE]
        if price.count < sizes.LEAST_PATHS:
            return None
        spent = price.count * self._cost(Purpose.PRICE) / self._whole_budget
        stderrs = price.stderr(grouped=self._options.sampling.grouped) / tally.mean_weight
        share = price.count / self._options.paths if self._options.paths else spent
        return share, Result(tally.values[:1], stderrs[:1], None, {})

    def results(self) -> list[Result]:
        return [self._result(tally) for tally in self.tallies]

    def _result(self, tally: Tally) -> Result:
        estimand, parts, measured = (
            tally.estimand,
            tally.parts(self._probe),
            self._options.measures_bias,
        )
        price, in_term = (
            tally.moments[Purpose.PRICE],
            np.array(self._times) <= tally.valuation.base.contract.expiry,
        )
        details: dict[str, Any] = {
            "scheme": self._scheme.name,
            "sampler": self._options.sampling.sampler,
            "paths": price.count,
            "pilot_paths": self._pilot_paths,
            "steps": int(np.sum(self._counts, where=in_term)),
            "controls": int(np.count_nonzero(estimand.mixture[0, 1:])),
            "conditioned": estimand.conditioned,
            "through_puts": estimand.through_puts,
        }
        notices = choices.notices(self._scheme, tally.valuation.base.model.drivers)
        if self._scheme.weighted:
            details |= tally.weight_stats.details(price.count)
            notices += tally.weight_stats.notices()
        if tally.reference:
            details["reference"] = {
                "scheme": tally.reference.details["scheme"],
                "gap": float(tally.values[0] - tally.reference.values[0]),
                "error": float(tally.reference.errors[0]),
            }
        elif measured:
            details["bias_paths"] = tally.moments[Purpose.BIAS].count
            details["step_bias"] = float(parts.steps[0] + 2 * parts.steps_stderr[0])
        table = np.array([tally.values, parts.stderr, parts.bias])
        for output, settled in tally.settled.items():
            table[:, output] = settled
        return Result(
            table[0],
            table[1],
            table[2] if measured else None,
            details,
            notices=notices,
            provisional=price.count < (self._options.paths or 0),
        )

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        self.tallies = [self.tallies[place] for place in allowed]
        if not self._options.paths:
            for tally, wanted in zip(self.tallies, allowed.values(), strict=True):
                tally.settle(self._result(tally), wanted)
        paths = self._wanted[Purpose.PRICE]
        most = self._options.paths or paths + max(self._budget, 0) / self._cost(Purpose.PRICE)
        needs = []
        for tally, wanted in zip(self.tallies, allowed.values(), strict=True):
            parts = tally.parts(self._probe)
            if not self._options.measures_bias:
                parts = parts._replace(tails=0 * parts.tails)
            # Where the tolerance is out of reach, aim at what is not, so that no part is overdone.
            reachable = 3 * parts.stderr * math.sqrt(paths / most) / 0.6
            lasting = parts.fixed + np.maximum(parts.bumps - 2 * parts.bumps_stderr, 0)
            if self._options.steps:
                lasting += np.maximum(parts.steps - 2 * parts.steps_stderr, 0)
            probed = self._wanted[Purpose.BIAS]
            if self._probing_budget < probed * self._cost(Purpose.BIAS):
                lasting += parts.probing
            goal = np.maximum(wanted, np.maximum(reachable, 1.5 * lasting))
            goal[list(tally.settled)] = np.inf
            needs.append((parts, goal))
        if self._more_steps(needs) or self._more_probing(needs) or self._more_paths(needs):
            return self
        # Greeks must not starve the price: stop them, and give it work of its own.
        greeks = any(tally.estimand.weights[1:].any() for tally in self.tallies)
        if self._options.paths or not greeks:
            return None
        for tally in self.tallies:
            tally.settle(self._result(tally), np.full(len(tally.valuation.weights), np.inf))
        self._budget = self._probing_budget = self._whole_budget / 2
        return self.refined(dict(enumerate(allowed.values())))

    def _more_steps(self, needs: list[tuple[Parts, Floats]]) -> bool:
        if self._options.steps:
            return False
        counts = self._counts
        for tally, (parts, goal) in zip(self.tallies, needs, strict=True):
            biased = parts.steps - 1.5 * parts.steps_stderr > 0.4 * goal
            if biased.any():
                order = 1 if tally.valuation.base.contract.continuous else self._scheme.order
                growth = np.clip((parts.steps / (0.25 * goal))[biased].max() ** (1 / order), 1.5, 4)
                finer = sizes.finer_counts(tally.valuation, self._times, self._counts, growth)
                counts = tuple(map(max, counts, finer))
        growth = sum(counts) / sum(self._counts)
        restart = growth * sum(
            min(_FIRST_PATHS[p], self._wanted[p]) * self._cost(p)
            for p in (Purpose.PRICE, Purpose.BIAS)
        )
        spent = self._wanted[Purpose.PRICE] * self._cost(Purpose.PRICE)
        given = (self._options.paths or 0) * growth * self._cost(Purpose.PRICE)
        affordable = 2 * restart + growth * spent < self._budget and given < 2 * sizes.GIVEN_WORK
        most = MOST_STEPS if self._options.sampling.resampling else sizes.MAX_STEPS
        if growth == 1 or sum(counts) > most or not affordable:
            return False
        self._use_grid(counts)
        return True

    def _more_probing(self, needs: list[tuple[Parts, Floats]]) -> bool:
        excess = max((parts.probing / (0.3 * goal)).max() for parts, goal in needs)
        return self._grow(Purpose.BIAS, excess, min(self._probing_budget, self._budget))

    def _more_paths(self, needs: list[tuple[Parts, Floats]]) -> bool:
        if paths := self._options.paths:
            before, self._wanted[Purpose.PRICE] = self._wanted[Purpose.PRICE], paths
            return bool(paths > before)
        excess = 0.0
        for parts, goal in needs:
            room = np.maximum(goal - (parts.bias - parts.tails), 0.15 * goal)
            # The x with 3 stderr / x + tails / x^2 = room.
            half = 1.5 * parts.stderr / room
            excess = max(excess, (half + np.sqrt(half**2 + parts.tails / room)).max())
        return self._grow(Purpose.PRICE, excess, self._budget)

    def _grow(self, purpose: Purpose, excess: float, budget: float) -> bool:
        """Add the paths that shrink noise by `excess`. Point sets come in powers of two."""
        if not excess > 1:
            return False
        done = self._wanted[purpose]
        most = done + budget / self._cost(purpose)
        if self._options.sampling.sampler != "philox":
            doublings = min(math.ceil(1.6 * math.log2(excess)), 3, math.log2(max(most / done, 1)))
            wanted = done * 2 ** int(doublings)
        else:
            wanted = int(min(done * min(max(1.2 * excess**2, 1.3), 16), most)) // 4096 * 4096
        self._wanted[purpose] = max(wanted, done)
        return bool(wanted > done)
