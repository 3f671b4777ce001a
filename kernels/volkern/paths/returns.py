"""A tile before any market is applied: what every scenario and contract on it can share."""

import functools
import math
import operator
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.paths.simulation import Plane, Tile
from volkern.payoff.replication import Mix, Replication, Shape, Term

NO_SPREAD = 1e-30


@functools.lru_cache(maxsize=1024)
def _weights(
    device: Device, times: tuple[float, ...], mixes: tuple[Mix, ...]
) -> tuple[slice, Array]:
    """The rows that some mixes span, and [mix, row] weights."""
    place = {time: i for i, time in enumerate(times)}
    weights = np.zeros((len(mixes), len(times)), np.float32)
    for own, mix in zip(weights, mixes, strict=True):
        for time, weight in mix:
            if time:
                own[place[time]] += weight
    used = np.flatnonzero(weights.any(axis=0))
    span = slice(int(used[0]), int(used[-1]) + 1) if used.size else slice(0, 1)
    return span, device.xp.asarray(weights[:, span].copy())


class _Family(NamedTuple):
    """Terms that differ only in amount and numeraire, so that one product serves them all."""

    first: Term
    plain: float
    """The amount with no numeraire."""
    amounts: Array | None
    span: slice
    numeraires: Array


@functools.lru_cache(maxsize=1024)
def _recipe(
    device: Device, times: tuple[float, ...], terms: tuple[Term, ...], smoothed_at: float | None
) -> tuple[list[Term], Mix, list[_Family]]:
    """The terms to smooth, the holdings of the spot, and the rest."""
    smoothed, spots, alike = [], defaultdict[float, float](float), defaultdict(list)
    for term in terms:
        if smoothed_at and [t for t, _ in term.underlying + term.numeraire] == [smoothed_at]:
            smoothed.append(term)
        elif term.shape is Shape.MEAN and [w for _, w in term.numeraire] == [1.0]:
            spots[term.numeraire[0][0]] += term.amount
        else:
            alike[term.shape, term.underlying, term.level].append(term)
    families = []
    for own in alike.values():
        held = [term for term in own if term.numeraire]
        sizes = np.array([term.amount for term in held], np.float32)
        amounts = device.xp.asarray(sizes) if held else None
        plain = sum(term.amount for term in own if not term.numeraire)
        numeraires = _weights(device, times, tuple(term.numeraire for term in held))
        families.append(_Family(own[0], plain, amounts, *numeraires))
    return smoothed, tuple(spots.items()), families


class Returns:
    def __init__(self, device: Device, tile: Tile) -> None:
        self.device, self.xp, self.times = device, device.xp, tile.times
        self.planes = tile.planes
        self.logs, self.growth = self.planes[Plane.LOG_RETURN], self.planes[Plane.GROWTH]
        own = (
            part for part in tile.parts[1:] if Plane.GROWTH in part.planes
        )  # assets, not factors
        self.others = [Returns(device, part) for part in own]
        self._sums: dict[tuple[Mix, bool], Array] = {}
        self._splits: dict[float, tuple[Array, Array]] = {}

    def weighted(self, mix: Mix, *, logs: bool) -> Array:
        """The weighted sum of x, or of exp(x)."""
        if (total := self._sums.get((mix, logs))) is None:
            span, weights = _weights(self.device, self.times, (mix,))
            total = (weights[0] @ (self.logs if logs else self.growth)[span]).astype(np.float64)
            if not logs and mix and not mix[0][0]:
                total += mix[0][1]
            self._sums[mix, logs] = total
        return total

    def split(self, expiry: float) -> tuple[Array, Array]:
        """x = rest + loading Z at each time up to `expiry`, for Z the standardised noise then."""
        if expiry not in self._splits:
            end = self.times.index(expiry) + 1
            logs, noise, variance = (
                self.planes[name][:end].astype(np.float64)
                for name in (Plane.LOG_RETURN, Plane.NOISE, Plane.NOISE_VARIANCE)
            )
            spread = self.xp.sqrt(variance[-1]) + NO_SPREAD
            loading = variance / spread + NO_SPREAD
            self._splits[expiry] = logs - loading * (noise[-1] / spread), loading
        return self._splits[expiry]

    def replication(self, replication: Replication, smoothed_at: float | None) -> Array:
        """Its payoff on each path. With `smoothed_at`, terms on that time integrate over Z."""
        if replication.asset:
            return self.others[replication.asset - 1].replication(
                replace(replication, asset=0), None
            )
        smoothed, spots, families = _recipe(self.device, self.times, replication.terms, smoothed_at)
        parts = [term.amount * self._smoothed(term) for term in smoothed]
        parts += [self.weighted(spots, logs=False)] if spots else []
        parts += [replication.cash] if replication.cash or not replication.terms else []
        for term, plain, amounts, span, mixes in families:
            units = plain
            if amounts is not None:
                units = plain + amounts @ self.xp.exp(mixes @ self.logs[span])
            parts.append(units if term.shape is Shape.MEAN else units * self._shape(term))
        return functools.reduce(operator.add, parts)

    def _shape(self, term: Term) -> Array:
        logs = self.weighted(term.underlying, logs=True)
        if term.shape is Shape.BELOW:
            return logs < math.log(term.level)
        return self.xp.maximum(term.level - self.xp.exp(logs), 0)

    def _smoothed(self, term: Term) -> Array:
        [(expiry, power)] = term.underlying + term.numeraire
        rest, loading = (each[-1] for each in self.split(expiry))
        rest, loading = power * rest, power * loading
        mean, ndtr = self.xp.exp(rest + loading**2 / 2), self.device.special.ndtr
        if term.shape is Shape.MEAN:
            return mean
        z = (math.log(term.level) - rest) / loading
        return (
            term.level * ndtr(z) - mean * ndtr(z - loading) if term.shape is Shape.PUT else ndtr(z)
        )
