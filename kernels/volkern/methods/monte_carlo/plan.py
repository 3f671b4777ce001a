"""Runs the tallies of some valuations, one for each output, on paths that they share."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.method import Strand, work_limit
from volkern.methods.monte_carlo import sampler, sizes
from volkern.methods.monte_carlo.compared import ComparedTally
from volkern.methods.monte_carlo.run import Run
from volkern.methods.monte_carlo.run_set import Shared
from volkern.methods.monte_carlo.tally import Tally
from volkern.methods.valuation import Noise, Result, Resume, Valuation
from volkern.paths import choices
from volkern.paths.moments import Moments


class MonteCarloPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._device, self._shared = device, Shared()
        self._tallies = [self._tallies_of(valuation) for valuation in valuations]
        self._ranges: list[sampler.PathRange] = []

    def _tallies_of(self, valuation: Valuation) -> list[Tally]:
        compared = valuation.options.measures_bias and not sizes.probes_bias(valuation)
        kind = ComparedTally if compared else Tally
        price = kind(valuation, 0, self._shared)
        greeks = range(1, len(valuation.weights))
        return [price, *(kind(valuation, output, self._shared, price) for output in greeks)]

    def keep(self, kept: Sequence[int]) -> list[Sequence[Strand]]:
        self._tallies = [self._tallies[place] for place in kept]
        return list(self._tallies)

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        sets = [part.runs for listed in self._tallies for tally in listed for part in tally.parts]
        if unfitted := [runs for runs in sets if runs.pilot]:
            yield self._chunks([runs.pilot for runs in unfitted if runs.pilot])
            for runs in unfitted:
                runs.fit()
        yield self._chunks([run for runs in sets for run in runs.by_name.values()])

    def _chunks(self, runs: Sequence[Run]) -> Iterator[Chunk]:
        self._ranges = list(sampler.ranges(runs))
        for place, paths in enumerate(self._ranges):
            yield from paths.chunks(place, self._device, self._shared.payoffs)

    def merge(self, result: tuple[int, Moments | Floats]) -> None:
        place, outcome = result
        self._ranges[place].merge(outcome)

    def interim(self) -> tuple[float, Result] | None:
        tally = self._tallies[0][0]
        if tally.runs.pilot or tally.runs.main.moments.count < sizes.LEAST_PATHS:
            return None
        done = tally.runs.main.moments.count / tally.runs.main.paths
        share = tally.work({}) / work_limit(tally.valuation)
        if paths := tally.valuation.options.paths:
            share = tally.runs.main.paths / paths
        value, stderr = np.array([[tally.value], [tally.stderr]])
        return min(done * share, 1), Result(value, stderr, None, {})

    def results(self) -> list[Result]:
        return [
            _result(tallies)
            if tallies[0].valuation.aims is None
            else replace(_result(tallies), resume=Resume(self._only, tallies))
            for tallies in self._tallies
        ]

    def _only(self, tallies: Sequence[list[Tally]]) -> Self:
        plan = copy.copy(self)
        plan._tallies = list(tallies)
        return plan


def _result(tallies: Sequence[Tally]) -> Result:
    price = tallies[0]
    options = price.valuation.options
    values, stderrs, errors = np.transpose([(t.value, t.stderr, t.error) for t in tallies])
    notices = choices.notices(options.scheme, price.valuation.base.model.drivers)
    if options.scheme.weighted:
        notices += price.runs.main.weight_stats.notices()
    return Result(
        values,
        stderrs,
        np.maximum(errors - 3 * stderrs, 0) if options.measures_bias else None,
        price.details(),
        notices=notices,
        provisional=any(tally.provisional for tally in tallies),
        noise=Noise(
            np.array([tally.group_misses for tally in tallies]),
            np.array([tally.bias_misses for tally in tallies]),
            np.array([tally.work({}) for tally in tallies]),
        ),
    )
