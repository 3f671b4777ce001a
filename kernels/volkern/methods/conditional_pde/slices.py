"""One date of the induction: the `Slice` that contracts see."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Array, Device
from volkern.market.market import Dividend, Market
from volkern.methods.conditional_pde.grid import Grid

OVERSHOOT = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 pi): a Gaussian walk's mean overshoot (Broadie, Glasserman and Kou, 1997)."""


@dataclass(frozen=True)
class Lattice:
    """What the dates of one induction have in common."""

    device: Device
    grid: Grid
    growth: Array
    """exp(x)"""
    variances: Array
    """[row, 1], with 0 for the last."""
    diffusing: Array
    """[row, 1]: 1 where kinks are smoothed before today, so that correcting for them helps."""


class Moment(NamedTuple):
    """What one market makes of a date. It serves every grid and model."""

    time: float
    frame: float
    """The spot at x = 0, after any dividend."""
    step: float
    """The mean length of the periods on each side."""
    discount: float
    lead: tuple[float, float]
    """Zero at expiry and dividends, where exercise is not late."""
    dividend: Dividend | None
    slide: float
    """How far in x a bumped market falls behind the frame, by the next date."""


def lead(market: Market, time: float, step: float) -> tuple[float, float]:
    start, end = max(time - step / 2, 0), time + step / 2
    rate, paid = market.rate.average(start, end), market.asset.dividend_yield.average(start, end)
    return step / 4 * rate, step / 4 * paid


@functools.lru_cache(maxsize=32)
def moments(
    market: Market, frame: Market, times: tuple[float, ...], frame_times: tuple[float, ...]
) -> list[Moment]:
    forwards, dividends = frame.asset.forwards(frame_times), {d.time: d for d in market.dividends}
    lags = np.log(forwards / market.asset.forwards(times))
    slides, found = -np.diff(lags, append=lags[-1]), []
    rows = zip(times, forwards.tolist(), np.gradient(times).tolist(), slides.tolist(), strict=True)
    for time, forward, step, slide in rows:
        dividend = dividends.get(time)
        own = (0.0, 0.0) if dividend or time == times[-1] else lead(market, time, step)
        found.append(Moment(time, forward, step, market.discount(time), own, dividend, slide))
    return found


class GridSlice:
    def __init__(self, lattice: Lattice, moment: Moment, *, before_dividend: bool = False) -> None:
        self.lattice, self.moment, self.before_dividend = lattice, moment, before_dividend
        self.time, self.forward, self.step, self.discount, self.lead, dividend, _ = moment
        if dividend and before_dividend:
            self.forward /= 1 - dividend.fraction
        self.xp: Any = lattice.device.xp
        self.spots: Array = self.forward * lattice.growth

    def positive(self, gain: Array) -> Array:
        """The corrections are the Euler-Maclaurin terms of a kink between two points."""
        xp, left, right = self.xp, gain[..., :-1], gain[..., 1:]
        rise = xp.abs(right - left)
        place = xp.abs(left) / (rise + 1e-300)
        kink = rise * ((left > 0) != (right > 0)) * self.lattice.diffusing
        place = xp.minimum(place, 1)
        hollow = place * (place - 1)
        mass, tilt = kink * (hollow / 2 + 1 / 12), kink * hollow * (place - 0.5) / 3
        result = xp.maximum(gain, 0 * self.lattice.diffusing)
        moved = mass * place - tilt
        result[..., :-1] += mass - moved
        result[..., 1:] += moved
        return result

    def overshoot(self) -> Array:
        return OVERSHOOT * self.xp.sqrt(self.lattice.variances * self.step)

    def beyond(self, level: float, side: int, *, continuous: bool = False) -> Array:
        """The integral of the cubic interpolation kernel, which is of fourth order. It rises
        above 1, so rows that barely diffuse between dates take a ramp, or it would compound."""
        xp, lattice, dx = self.xp, self.lattice, self.lattice.grid.dx
        x = lattice.grid.on_device(lattice.device)[0]
        past = side * (x - math.log(max(level / self.forward, 1e-300)))
        cells = (past + self.overshoot() if continuous else past) / dx
        near, far = xp.minimum(xp.abs(cells), 1), xp.clip(2 - xp.abs(cells), 0, 1) ** 2
        inner = near * (1 - near * (1 / 4 + near * (1 / 3 - near / 8)))
        cubic = 0.5 + xp.sign(cells) * (inner - (1 - far) ** 2 / 24)
        smooth = xp.where(
            lattice.variances * self.step > dx**2 / 4, cubic, xp.clip(cells + 0.5, 0, 1)
        )
        return xp.where(lattice.diffusing > 0, smooth, cells >= 0)

    def at(self, values: Array, spots: Array) -> Array:
        """Cubic in x, and linear in the spot beyond the ends."""
        xp, grid, own = self.xp, self.lattice.grid, self.spots
        inside = xp.minimum(xp.maximum(spots, own[:1]), own[-1:])
        place = xp.log(inside / self.forward) / grid.dx + grid.origin
        first = xp.clip(xp.floor(place) - 1, 0, grid.size - 4)
        t, index = place - first, first.astype(np.int64)
        if len(spots.shape) > 1:
            index = index + grid.size * xp.arange(values.shape[1])[:, None]
        flat = values.reshape(len(values), -1) if len(spots.shape) > 1 else values
        low = xp.minimum(spots - inside, 0) / (own[1:2] - own[:1])
        high = xp.maximum(spots - inside, 0) / (own[-1:] - own[-2:-1])
        weights = (
            (1 - t) * (t - 2) * (t - 3) / 6 - low,
            t * (t - 2) * (t - 3) / 2 + low,
            t * (1 - t) * (t - 3) / 2 - high,
            t * (t - 1) * (t - 2) / 6 + high,
        )
        result = weights[0] * xp.take(flat, index, axis=-1)
        for i in (1, 2, 3):
            result += weights[i] * xp.take(flat, index + i, axis=-1)
        return result
