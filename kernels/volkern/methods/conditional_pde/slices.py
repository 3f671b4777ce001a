"""One date of the induction: the `Slice` that contracts see."""

import functools
import math
from dataclasses import dataclass
from typing import Any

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
    variances: Array
    """[row, 1], with 0 for the last."""
    diffusing: Array
    """[row, 1]: 1 where kinks are smoothed before today, so that correcting for them helps."""


@dataclass
class GridSlice:
    lattice: Lattice
    market: Market
    time: float
    frame: float
    """The spot at x = 0, after any dividend."""
    step: float
    """The mean length of the periods on each side."""
    leads: bool
    """False at expiry and dividends, where exercise is not late."""
    dividend: Dividend | None = None
    """One that is about to be paid."""

    def __post_init__(self) -> None:
        self.xp: Any = self.lattice.device.xp
        self.before_dividend = self.dividend is not None
        self.discount = self.market.discount(self.time)
        kept = 1 - self.dividend.fraction if self.dividend else 1
        self.forward = self.frame / kept
        self.spots: Array = self.forward * self.lattice.grid.on_device(self.lattice.device)[1]

    @functools.cached_property
    def lead(self) -> tuple[float, float]:
        start, end = max(self.time - self.step / 2, 0), self.time + self.step / 2
        weight, market = self.leads * self.step / 4, self.market
        rate, paid = (curve.average(start, end) for curve in (market.rate, market.dividend_yield))
        return weight * rate, weight * paid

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
        rows = xp.arange(values.shape[1])[:, None] if len(spots.shape) > 1 else slice(None)
        weights = (
            (1 - t) * (t - 2) * (t - 3) / 6,
            t * (t - 2) * (t - 3) / 2,
            t * (1 - t) * (t - 3) / 2,
            t * (t - 1) * (t - 2) / 6,
        )
        result = sum(weight * values[:, rows, index + i] for i, weight in enumerate(weights))
        left = (values[..., 1:2] - values[..., :1]) / (own[1:2] - own[:1])
        right = (values[..., -1:] - values[..., -2:-1]) / (own[-1:] - own[-2:-1])
        return result + (spots - inside) * xp.where(spots < inside, left, right)
