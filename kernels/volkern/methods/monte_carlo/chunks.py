"""The chunks: simulate tiles, fold payoffs over them, and reduce."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volkern.devices.device import BLOCK, Array, Device
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.methods.monte_carlo.moments import Moments, power_sums
from volkern.paths import sobol
from volkern.paths.draws import Draws, Purpose
from volkern.paths.returns import Returns
from volkern.paths.simulation import Plane, Simulation
from volkern.paths.spots import SpotPaths

_MAX_FLOATS = 2**26
_TILES_A_CHUNK = 4


@dataclass(frozen=True)
class Sampler:
    """Estimands on one step grid."""

    estimands: tuple[Estimand, ...]
    scheme: str
    times: tuple[float, ...]
    counts: tuple[int, ...]
    sobol: bool
    seed: int
    probe: int
    """How many times finer the run is that measures step bias."""

    @property
    def continuous(self) -> bool:
        return self.estimands[0].legs[0].contract.continuous

    def chunks(self, device: Device, purpose: Purpose, start: int, end: int) -> Iterator["Sample"]:
        steps = sum(self.counts) * (self.probe if purpose is Purpose.BIAS else 1)
        rows = steps if self.continuous or self.sobol else len(self.times)
        width = 8 * rows + sum(4 * estimand.known.size for estimand in self.estimands)
        cached = max(device.tile_floats // max(rows, 32), 4 * BLOCK)
        tile = max(min(cached, _MAX_FLOATS // width) // BLOCK, 1) * BLOCK
        size = tile * max(_TILES_A_CHUNK * device.tile_floats // (tile * max(steps, 32)), 1)
        for first in range(start, end, size):
            yield Sample(self, purpose, first, min(first + size, end), tile)

    def simulation(self, **changes: Any) -> Simulation:
        planes = [Plane.LOG_RETURN, Plane.GROWTH]
        if any(estimand.smoothed for estimand in self.estimands):
            planes += [Plane.NOISE, Plane.NOISE_VARIANCE]
        if self.continuous:
            planes += [Plane.INTEGRATED, Plane.LOG_UNIFORM]
        base = self.estimands[0].legs[0].dynamics
        run = Simulation(base, self.scheme, self.times, self.counts, tuple(planes), self.continuous)
        lowest = min(leg.dynamics.factor.dimension for e in self.estimands for leg in e.legs)
        return replace(run, lowest_dimension=lowest, **changes)


@dataclass(frozen=True)
class Sample:
    """Paths `first` to `end`. A pilot returns its samples, and the others their moments."""

    sampler: Sampler
    purpose: Purpose
    first: int
    end: int
    tile: int

    def __call__(self, device: Device) -> tuple[Purpose, list[Any]]:
        tiles = [
            self._tile(device, first, min(self.tile, self.end - first))
            for first in range(self.first, self.end, self.tile)
        ]
        if self.purpose is Purpose.PILOT:
            joined = (device.xp.concatenate(each, axis=-1) for each in zip(*tiles, strict=True))
            return self.purpose, [device.to_host(each) for each in joined]
        sums = (device.to_host(sum(each)) for each in zip(*tiles, strict=True))
        return self.purpose, [Moments(self.end - self.first, each) for each in sums]

    def _tile(self, device: Device, first: int, count: int) -> list[Array]:
        sampler, xp = self.sampler, device.xp
        parts = sampler.probe if self.purpose is Purpose.BIAS else 1
        fine_counts = tuple(parts * each for each in sampler.counts)
        draws, padded = Draws(sampler.seed, self.purpose), -(-count // BLOCK) * BLOCK
        walks = sobol.walks(device, fine_counts, draws, first, padded) if sampler.sobol else None

        def values(run: Simulation, *, checked: bool = False) -> list[Array]:
            """[1 + control, leg, path] for each estimand."""
            found = [xp.zeros((*e.known.T.shape, count)) for e in sampler.estimands]
            for own_run, members in self._runs(run, checked).items():
                returns = Returns(device, own_run.tile(device, draws, first, padded, walks), count)
                for which, place in members:
                    _evaluate(sampler.estimands[which], place, returns, found[which])
            return found

        coarse = values(sampler.simulation(parts=parts))
        if self.purpose is Purpose.PILOT:
            pairs = zip(sampler.estimands, coarse, strict=True)
            return [(xp.asarray(e.weights) @ own).transpose(1, 0, 2) for e, own in pairs]
        if self.purpose is Purpose.PRICE:
            samples = [
                _outputs(xp, e, e.weights, own) - xp.asarray(e.centres[:, None])
                for e, own in zip(sampler.estimands, coarse, strict=True)
            ]
        else:  # each output's step bias, and then what its bumps miss
            fine = values(sampler.simulation(counts=fine_counts), checked=True)
            samples = [
                xp.concatenate(
                    [_outputs(xp, e, e.weights, low - high), _outputs(xp, e, e.checks, high)]
                )
                for e, low, high in zip(sampler.estimands, coarse, fine, strict=True)
            ]
        return [power_sums(device, each) for each in samples]

    def _runs(self, run: Simulation, checked: bool) -> dict[Simulation, list[tuple[int, int]]]:
        """The legs that each simulation serves. All use the same draws."""
        members = defaultdict(list)
        for which, estimand in enumerate(self.sampler.estimands):
            needed = estimand.weights.any(axis=0) | (checked & estimand.checks.any(axis=0))
            for place in np.flatnonzero(needed).tolist():
                leg = estimand.legs[place]
                members[leg.dynamics, leg.elapsed].append((which, place))
        return {
            replace(run, dynamics=dynamics, times=tuple(t - elapsed for t in run.times)): own
            for (dynamics, elapsed), own in members.items()
        }


def _evaluate(estimand: Estimand, place: int, returns: Returns, values: Array) -> None:
    _, market, contract, _ = estimand.legs[place]
    paths = SpotPaths(returns, market, contract.expiry, smoothed=estimand.smoothed)
    known = estimand.known[place].tolist()
    values[0, place] = contract.payoff(paths) + known[0]
    smoothed_at = contract.expiry if estimand.smoothed else None
    for i, control in enumerate(estimand.controls[place], 1):
        values[i, place] = returns.portfolio(control, smoothed_at) + known[i]


def _outputs(xp: Any, estimand: Estimand, weights: Array, values: Array) -> Array:
    combined = estimand.mixture[:, :, None] * weights[:, None, :]
    return xp.asarray(combined.reshape(len(weights), -1)) @ values.reshape(-1, values.shape[-1])
