"""A tile in one market: the `Paths` that payoffs see."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.paths.returns import NO_SPREAD, Returns
from volkern.paths.simulation import Plane

WORTHLESS = np.float32(1e-30)  # a spot that dividends took to zero, with a finite logarithm


class SpotPaths:
    def __init__(self, returns: Returns, market: Market, expiry: float, *, smoothed: bool) -> None:
        self.xp, self.market = returns.xp, Market(market.rate, market.assets[:1])
        self._others = [Market(market.rate, (asset,)) for asset in market.assets[1:]]
        self._returns, self._expiry, self._smoothed = returns, expiry, smoothed
        self._times = (0.0, *returns.times[: returns.times.index(expiry) + 1])

    @property
    def assets(self) -> "list[SpotPaths]":
        pairs = zip(self._returns.others, self._others, strict=True)
        return [self, *(SpotPaths(*pair, self._expiry, smoothed=False) for pair in pairs)]

    def _column(self, values: Sequence[float] | Any, dtype: type = np.float64) -> Array:
        return self.xp.asarray(np.asarray(values, dtype).reshape(-1, 1))

    def rows(self, array: Array, times: tuple[float, ...], today: float) -> Array:
        """From an array that starts after today."""
        if times == self._times[1:]:
            return array[: len(times)]
        rows = np.searchsorted(self._times, times) - 1
        picked = array[self.xp.asarray(rows)]
        if times and not times[0]:
            picked[0] = today
        return picked

    @functools.cached_property
    def around_dividends(self) -> tuple[Array, Array]:
        """The spots just before and just after each time's dividend."""
        xp, times = self.xp, self._times[1:]
        before = (
            self._column(self.market.asset.forwards(times), np.float32)
            * self._returns.growth[: len(times)]
        )
        after = before.copy() if self.market.dividends else before
        for dividend in self.market.dividends:
            row = int(np.searchsorted(times, dividend.time))
            if dividend.cash:
                kept = xp.maximum(1 - dividend.cash / xp.maximum(after[row], WORTHLESS), 0)
                after[row:] *= kept
                before[row + 1 :] *= kept
            elif times[row] == dividend.time:
                before[row] /= 1 - dividend.fraction
        return before, after

    def spots(self, times: tuple[float, ...]) -> Array:
        return self.rows(self.around_dividends[1], times, self.market.asset.spot)

    def total(self, times: tuple[float, ...]) -> Array:
        if self.market.pays_cash:
            return self.spots(times).sum(axis=0, dtype=np.float64)
        mix = tuple(zip(times, self.market.asset.forwards(times).tolist(), strict=True))
        return self._returns.weighted(mix, logs=False)

    def log_spots(self, times: tuple[float, ...]) -> Array:
        if self.market.pays_cash:
            return self.xp.log(self.xp.maximum(self.spots(times), WORTHLESS).astype(np.float64))
        forwards = self._column(np.log(self.market.asset.forwards(times)))
        return forwards + self.rows(self._returns.logs, times, 0.0)

    def _split(self, times: tuple[float, ...]) -> tuple[Array, Array]:
        """log spot = rest + loading Z."""
        if not self._smoothed:
            return self.log_spots(times), NO_SPREAD
        rest, loading = self._returns.split(self._expiry)
        forwards = self._column(np.log(self.market.asset.forwards(times)))
        return forwards + self.rows(rest, times, 0.0), self.rows(loading, times, NO_SPREAD)

    def threshold(self, times: tuple[float, ...], levels: float | tuple[float, ...]) -> Array:
        rest, loading = self._split(times)
        return (self._column(np.log(np.maximum(levels, 1e-300))) - rest) / loading

    def chance(self, low: Array, high: Array) -> Array:
        return self.xp.maximum(self._below(high) - self._below(low), self._zeros)

    @functools.cached_property
    def _zeros(self) -> Array:
        return self.xp.zeros(self._returns.logs.shape[1])

    def _below(self, z: Array) -> Array:
        if isinstance(z, float):
            return float(z > 0)  # an open end
        return self._returns.device.special.ndtr(z) if self._smoothed else (z > 0) * 1.0

    def partial_spot(self, time: float, low: Array, high: Array) -> Array:
        [rest], loading = self._split((time,))
        if not self._smoothed:
            return self.xp.exp(rest) * self.chance(low, high)
        [loading] = loading
        low, high = (z if isinstance(z, float) else z - loading for z in (low, high))
        return self.xp.exp(rest + loading**2 / 2) * self.chance(low, high)

    def _bridges(self) -> tuple[Array, Array, Array]:
        """log(spot / today's) at both ends of each step, and the variance between them."""
        xp = self.xp
        ends, after = (
            xp.log(xp.maximum(each, WORTHLESS) / self.market.asset.spot)
            for each in self.around_dividends
        )
        integrated = self._returns.planes[Plane.INTEGRATED][: len(ends)]
        today = xp.zeros_like(ends[:1])
        variances = integrated - xp.concatenate([today, integrated[:-1]])
        return xp.concatenate([today, after]), ends, xp.maximum(variances, np.float32(1e-30))

    def survival(self, level: float, side: int) -> Array:
        xp, (starts, ends, variances) = self.xp, self._bridges()
        level = float(np.log(level / self.market.asset.spot))
        start_gaps, end_gaps = (xp.maximum(side * (level - x), 0) for x in (starts, ends))
        crossed = xp.exp(xp.maximum(-2 * start_gaps[:-1] * end_gaps / variances, np.float32(-30)))
        return (1 - crossed).prod(axis=0, dtype=np.float64) * (start_gaps[-1] > 0)

    def extreme(self, side: int) -> Array:
        xp, (starts, ends, variances) = self.xp, self._bridges()
        log_uniforms = self._returns.planes[Plane.LOG_UNIFORM][: len(ends)]
        reach = xp.sqrt((ends - starts[:-1]) ** 2 - 2 * variances * log_uniforms)
        furthest = xp.maximum(
            (side * (starts[:-1] + ends) + reach).max(axis=0) / 2, side * starts[-1]
        )
        return self.market.asset.spot * xp.exp(side * furthest.astype(np.float64))
