"""The chunks: simulate tiles, fold payoffs over them, and reduce."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import BLOCK, Array, Device
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.paths import choices
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.moments import Moments, power_sums
from volkern.paths.returns import Returns
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.simulation import Plane, Simulation, Tile, shared_dimensions
from volkern.paths.source import Sampling, Source
from volkern.paths.spots import SpotPaths
from volkern.paths.weight_stats import WeightStats

_MAX_FLOATS = 2**26
_TILES_A_CHUNK = 4
_Runs = dict[Simulation, list[tuple[int, int]]]
"""The estimands and scenarios that each simulation serves. All use the same draws."""


@dataclass(frozen=True)
class Sampler:
    """Estimands on one step grid."""

    estimands: tuple[Estimand, ...]
    scheme: Scheme
    times: tuple[float, ...]
    counts: tuple[int, ...]
    sampling: Sampling
    seed: int
    probe: int
    """How many times finer the run is that measures step bias."""

    @property
    def continuous(self) -> bool:
        return self.estimands[0].scenarios[0].contract.continuous

    def chunks(self, device: Device, purpose: Purpose, start: int, end: int) -> Iterator["Sample"]:
        steps = sum(self.counts) * (self.probe if purpose is Purpose.BIAS else 1)
        model = self.estimands[0].scenarios[0].model
        work = max(int(steps * choices.cost(self.scheme, model.drivers)), 32)
        plain = (
            self.sampling.sampler == "philox"
            and model.drivers.martingale
            and not model.drivers.mixing
        )
        rows = len(model.drivers.factors) * (
            len(self.times) if plain and not self.continuous else steps
        )
        width = 8 * rows + sum(4 * estimand.known.size for estimand in self.estimands)
        cached = max(device.tile_floats // max(rows, work // 32, 32), 4 * BLOCK)
        if self.sampling.resampling and purpose is Purpose.PRICE:
            cached, width = SCRAMBLINGS * self.sampling.resampling.population, width + 4 * steps
        tile = max(min(cached, _MAX_FLOATS // width) // BLOCK, 1) * BLOCK
        size = tile * max(_TILES_A_CHUNK * device.tile_floats // (tile * work), 1)
        for first in range(start, end, size):
            yield Sample(self, purpose, first, min(first + size, end), tile)

    def simulation(self, **changes: Any) -> Simulation:
        planes = [Plane.LOG_RETURN, Plane.GROWTH]
        if any(estimand.smoothed for estimand in self.estimands):
            planes += [Plane.NOISE, Plane.NOISE_VARIANCE]
        if self.continuous:
            planes += [Plane.INTEGRATED, Plane.LOG_UNIFORM]
        base = self.estimands[0].scenarios[0].model.drivers
        run = Simulation(base, self.scheme, self.times, self.counts, tuple(planes), self.continuous)
        dimensions = shared_dimensions(
            [scenario.model.drivers for e in self.estimands for scenario in e.scenarios]
        )
        return replace(run, dimensions=dimensions, **changes)


class Sampled(NamedTuple):
    purpose: Purpose
    each: list[Any]
    """For each estimand: a pilot's samples, or another run's moments."""
    weight_stats: WeightStats


@dataclass(frozen=True)
class Sample:
    """Paths `first` to `end`."""

    sampler: Sampler
    purpose: Purpose
    first: int
    end: int
    tile: int

    def __call__(self, device: Device) -> Sampled:
        sampler, weight_stats, xp = self.sampler, WeightStats(), device.xp
        sampling, draws = sampler.sampling, Draws(sampler.seed, self.purpose)
        if piloting := self.purpose is Purpose.PILOT:
            sampling = sampling._replace(resampling=None)
        grids, tiles = self._grids(), []
        for first in range(self.first, self.end, self.tile):
            source = Source(device, sampling, draws, first, min(self.tile, self.end - first))
            bases, values = zip(*(self._values(device, source, *own) for own in grids), strict=True)
            samples = self._samples(xp, bases[0].weights, *values)
            tiles.append(samples if piloting else [power_sums(device, own) for own in samples])
            if bases[0].weights is not None:
                own = WeightStats.of(device, bases[0], resampled=bool(sampling.resampling))
                weight_stats = weight_stats.merged(own)
        if piloting:
            joined = (xp.concatenate(each, axis=-1) for each in zip(*tiles, strict=True))
            return Sampled(self.purpose, [device.to_host(each) for each in joined], weight_stats)
        sums = (device.to_host(sum(each)) for each in zip(*tiles, strict=True))
        return Sampled(
            self.purpose, [Moments(self.end - self.first, s) for s in sums], weight_stats
        )

    def _grids(self) -> list[tuple[Simulation, _Runs]]:
        """The step grid, and for the bias a finer one."""
        sampler, probing = self.sampler, self.purpose is Purpose.BIAS
        runs = [sampler.simulation(parts=sampler.probe if probing else 1)]
        if probing:
            runs.append(sampler.simulation(counts=tuple(sampler.probe * n for n in sampler.counts)))
        return [(run, self._runs(run, checked=bool(i))) for i, run in enumerate(runs)]

    def _values(
        self, device: Device, source: Source, run: Simulation, runs: _Runs
    ) -> tuple[Tile, list[Array]]:
        """The request's own tile, and [1 + control, scenario, path] for each estimand."""
        estimands, base = self.sampler.estimands, source.tile(run)
        count = base.planes[Plane.LOG_RETURN].shape[1]
        found = [device.xp.zeros((*e.known.T.shape, count)) for e in estimands]
        for own_run, members in runs.items():
            tile = base if own_run == run else source.tile(own_run)
            returns = Returns(device, tile)
            for which, place in members:
                _evaluate(estimands[which], place, returns, found[which])
                if tile.weights is not None:  # about the centre, which weights then cannot shake
                    found[which][:, place] *= tile.weights
                    centre = float(estimands[which].centres[0])
                    found[which][0, place] += centre * (base.weights - tile.weights)
        return base, found

    def _samples(
        self, xp: Any, weights: Array, coarse: list[Array], fine: Sequence[Array] = ()
    ) -> list[Array]:
        pairs = zip(self.sampler.estimands, coarse, strict=True)
        if self.purpose is Purpose.PILOT:
            samples = [(xp.asarray(e.weights) @ own).transpose(1, 0, 2) for e, own in pairs]
            if weights is None:
                return samples
            return [
                own - own.sum(axis=-1, keepdims=True) / weights.sum() * (weights - 1)
                for own in samples
            ]
        if self.purpose is Purpose.PRICE:
            return [
                _outputs(xp, e, e.weights, own)
                - xp.asarray(e.centres[:, None]) * (1 if weights is None else weights)
                for e, own in pairs
            ]
        return [  # each output's step bias, and then what its bumps miss
            xp.concatenate(
                [_outputs(xp, e, e.weights, low - high), _outputs(xp, e, e.checks, high)]
            )
            for (e, low), high in zip(pairs, fine, strict=True)
        ]

    def _runs(self, run: Simulation, *, checked: bool) -> _Runs:
        members = defaultdict(list)
        for which, estimand in enumerate(self.sampler.estimands):
            needed = estimand.weights.any(axis=0) | (checked & estimand.checks.any(axis=0))
            for place in np.flatnonzero(needed).tolist():
                scenario = estimand.scenarios[place]
                members[scenario.model.drivers, scenario.elapsed].append((which, place))
        return {
            replace(run, drivers=model, times=tuple(t - elapsed for t in run.times)): own
            for (model, elapsed), own in members.items()
        }


def _evaluate(estimand: Estimand, place: int, returns: Returns, values: Array) -> None:
    _, market, contract, _ = estimand.scenarios[place]
    paths = SpotPaths(returns, market, contract.expiry, smoothed=estimand.smoothed)
    values[0, place] = contract.payoff(paths)
    smoothed_at = contract.expiry if estimand.smoothed else None
    for i, control in enumerate(estimand.controls[place], 1):
        values[i, place] = returns.replication(control, smoothed_at)
    values[:, place] += returns.xp.asarray(estimand.known[place][:, None])


def _outputs(xp: Any, estimand: Estimand, weights: Array, values: Array) -> Array:
    combined = estimand.mixture[:, :, None] * weights[:, None, :]
    return xp.asarray(combined.reshape(len(weights), -1)) @ values.reshape(-1, values.shape[-1])
