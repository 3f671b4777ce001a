"""The grid in x = log(spot / forward).

From the left: a taper, a pad, the core, a pad. The pads hold the value with no volatility, which
is the limit far from every strike. The taper levels the left end off.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from volkern.devices.device import Floats

_FAST_SIZES = sorted(
    2**a * odd for a in range(1, 16) for odd in (1, 3, 5, 9, 15, 25, 27, 45) if 2**a * odd >= 24
)


class Extent(NamedTuple):
    """Distances in x from today's forward."""

    left: float
    right: float
    left_pad: float
    right_pad: float


def _taper_cells(size: float) -> int:
    return max(8, round(size / 40))


@dataclass(frozen=True)
class Grid:
    dx: float
    size: int
    origin: int
    core: tuple[int, int]
    taper: int

    @classmethod
    def covering(
        cls, extent: Extent, dx: float, size: int | None = None, cells: int = 8, least: float = 0
    ) -> Self:
        """The core has at least so many `cells` to each side, for today's readings. With no `size`,
        it has the first fast one that holds the extent and `least` points."""
        taper = _taper_cells(sum(extent) / dx)
        left, right = (max(math.ceil(side / dx), cells) for side in extent[:2])
        pads = math.ceil((extent.left_pad + extent.right_pad) / dx) + 4
        least = max(least, taper + left + right + pads)
        size = size or next((fast for fast in _FAST_SIZES if fast >= least), _FAST_SIZES[-1])
        spare = max(size - taper - left - right, 4)
        pad = round(spare * extent.left_pad / (extent.left_pad + extent.right_pad))
        start = taper + min(max(pad, 2), spare - 2)
        return cls(dx, size, start + left, (start, min(start + left + right, size - 2)), taper)

    @classmethod
    def spacing(cls, extent: Extent, size: int) -> float:
        """The dx at which `size` points cover the extent."""
        return sum(extent) / (size - _taper_cells(size) - 6)

    def doubled(self) -> Self:
        """Twice the points on the same domain, so the lower half of its frequencies are these."""
        low, high = self.core
        return type(self)(
            self.dx / 2, 2 * self.size, 2 * self.origin, (2 * low, 2 * high), 2 * self.taper
        )

    def halved(self) -> Self:
        """The grid of which this one is the double."""
        low, high = self.core
        return type(self)(
            2 * self.dx, self.size // 2, self.origin // 2, (low // 2, high // 2), self.taper // 2
        )

    @property
    def x(self) -> Floats:
        return (np.arange(self.size) - self.origin) * self.dx

    @property
    def omega(self) -> Floats:
        return np.asarray(2 * np.pi * np.fft.rfftfreq(self.size, self.dx), float)

    @functools.lru_cache(maxsize=16)  # noqa: B019 (grids are small values)
    def fields(self) -> dict[str, Any]:
        """The kernels' struct Points, with its arrays on the host."""
        spread = math.sqrt(self.taper / (2 * math.pi))  # as sharp in x as in frequency
        taper = special.ndtr((np.arange(self.taper) - (self.taper - 1) / 2) / spread)
        arrays = {"x": self.x, "growth": np.exp(self.x), "taper": taper}
        arrays["per_cell"] = np.full(self.size, 1 / self.dx)
        ends = {"taper_end": self.taper, "core_start": self.core[0], "core_end": self.core[1]}
        return arrays | ends | {"dx": self.dx, "size": self.size, "origin": self.origin}
