"""A tile before any market is applied: what every leg and contract on it can share."""

import functools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from volkern.contracts.portfolio import Mix, Portfolio, Shape, Term
from volkern.devices.device import Array, Device
from volkern.paths.simulation import Plane, Tile

NO_SPREAD = 1e-30


@functools.lru_cache(maxsize=1024)
def _weights(device: Device, times: tuple[float, ...], mix: Mix) -> tuple[slice, Array]:
    """The rows that a mix spans, and its weight on each."""
    place = {time: i for i, time in enumerate(times)}
    weights = np.zeros(len(times), np.float32)
    for time, weight in mix:
        if time:
            weights[place[time]] += weight
    used = np.flatnonzero(weights)
    span = slice(int(used[0]), int(used[-1]) + 1) if used.size else slice(0, 1)
    return span, device.xp.asarray(weights[span])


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
        if (mix, logs) not in self._sums:
            span, weights = _weights(self.device, self.times, mix)
            total = (weights @ (self.logs if logs else self.growth)[span]).astype(np.float64)
            if not logs and mix and not mix[0][0]:
                total += mix[0][1]
            self._sums[mix, logs] = total
        return self._sums[mix, logs]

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

    def portfolio(self, portfolio: Portfolio, smoothed_at: float | None) -> Array:
        """Its payoff on each path. With `smoothed_at`, terms on that time integrate over Z."""
        if portfolio.asset:
            return self.others[portfolio.asset - 1].portfolio(replace(portfolio, asset=0), None)
        total = portfolio.cash + self.xp.zeros(self.logs.shape[1])
        spots: dict[float, float] = defaultdict(float)
        for term in portfolio.terms:
            if smoothed_at and [time for time, _ in term.underlying + term.numeraire] == [
                smoothed_at
            ]:
                total += term.amount * self._smoothed(term, smoothed_at)
            elif term.shape is Shape.MEAN and [w for _, w in term.numeraire] == [1.0]:
                spots[term.numeraire[0][0]] += term.amount  # one product serves them all
            else:
                total += term.amount * self._plain(term)
        return total + self.weighted(tuple(spots.items()), logs=False) if spots else total

    def _plain(self, term: Term) -> Array:
        xp, value = self.xp, 1.0
        if term.shape is Shape.PUT:
            value = xp.maximum(term.level - xp.exp(self.weighted(term.underlying, logs=True)), 0)
        elif term.shape is Shape.BELOW:
            value = self.weighted(term.underlying, logs=True) < math.log(term.level)
        if term.numeraire:
            numeraire = self.weighted(term.numeraire, logs=True)
            return value * xp.exp(numeraire.astype(np.float32))
        return value

    def _smoothed(self, term: Term, expiry: float) -> Array:
        rest, loading = (each[-1] for each in self.split(expiry))
        [(_, power)] = term.underlying + term.numeraire
        rest, loading = power * rest, power * loading
        mean, ndtr = self.xp.exp(rest + loading**2 / 2), self.device.special.ndtr
        if term.shape is Shape.MEAN:
            return mean
        z = (math.log(term.level) - rest) / loading
        return (
            term.level * ndtr(z) - mean * ndtr(z - loading) if term.shape is Shape.PUT else ndtr(z)
        )
