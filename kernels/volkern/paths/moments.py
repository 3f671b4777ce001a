"""Sums over paths that merge, and the mean and its uncertainty from them."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, Launch, teams_for
from volkern.paths.draws import SCRAMBLINGS

_POWERS = 4
_MOST_PARTS = 256  # teams that share the summing: enough for every multiprocessor of a GPU
_STUDENT = 1.088  # the t quantile with 31 degrees of freedom that matches 3 normal ones, over 3


def group_misses(means: Floats) -> Floats:
    """By how much each of [row, scrambling] means is off. A row's length is its standard error."""
    scale = _STUDENT / np.sqrt(SCRAMBLINGS * (SCRAMBLINGS - 1))
    return np.asarray(scale * (means - means.mean(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Moments:
    """Sums over paths 0 to `count`."""

    count: int
    sums: Floats
    """For each row of samples, the sums of four powers, and then each scrambling's sum."""

    @classmethod
    def empty(cls, outputs: int) -> Self:
        return cls(0, np.zeros((outputs, _POWERS + SCRAMBLINGS)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.sums + other.sums)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.count, self.sums[rows])

    @property
    def groups(self) -> Floats:
        """The sum of each scrambling or population, as [row, scrambling]."""
        return self.sums[:, _POWERS:]

    @property
    def group_means(self) -> Floats:
        return self.groups / ((self.count - np.arange(SCRAMBLINGS) - 1) // SCRAMBLINGS + 1)

    @property
    def mean(self) -> Floats:
        return self.sums[:, 0] / self.count

    def central(self) -> tuple[Floats, Floats, Floats]:
        """The second, third and fourth central moments."""
        return self._central

    @functools.cached_property
    def _central(self) -> tuple[Floats, Floats, Floats]:
        m1, m2, m3, m4 = self.sums[:, :_POWERS].T / self.count
        return (
            np.maximum(m2 - m1**2, 0),
            m3 - 3 * m1 * m2 + 2 * m1**3,
            np.maximum(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, 0),
        )

    def stderr(self, *, grouped: bool) -> Floats:
        if not grouped:
            return np.sqrt(self.central()[0] / (self.count - 1))
        return self._grouped_stderr

    @functools.cached_property
    def _grouped_stderr(self) -> Floats:
        return np.asarray(np.linalg.norm(group_misses(self.group_means), axis=1))

    def lean(self) -> Floats:
        """How far skewness moves the end of a three-sigma interval: 19/6 of m3 / (m2 n) by
        Edgeworth's series, doubled since samples understate skewness."""
        second, third, _ = self.central()
        spread = second * self.count
        capped = np.minimum(19 / 3 * abs(third), 7 * np.sqrt(second / self.count) * spread)
        return np.asarray(capped / np.maximum(spread, 1e-300))

    def carrying_share(self, resolution: float) -> float:
        """The share of the paths that carry the first row's variance: one over its kurtosis. It is
        0 where they differ by no more than `resolution`."""
        second, _, fourth = (moment[0] for moment in self.central())
        return float(second**2 / fourth) if second**0.5 > resolution and fourth else 0.0


class PowerSums:
    """The launch of native/moments.hpp on `samples`, [row, column], and the moments that it gives.
    It leaves the samples at zero."""

    def __init__(self, device: Device, samples: Array, paths: int) -> None:
        rows, columns = samples.shape
        span = -(-teams_for(columns) // _MOST_PARTS)
        shape = -(-columns // (span * TEAM)), rows, _POWERS, SCRAMBLINGS
        self._device, self._sums = device, device.xp.zeros(shape)
        fields = {"rows": rows, "columns": columns, "paths": paths, "span": span}
        self.launch = Launch("power_sums", fields | {"samples": samples, "sums": self._sums})

    def moments(self, count: int) -> Moments:
        """The moments, once the launch has ended. `count` is the paths that they stand for."""
        sums = self._device.to_host(self._sums).sum(axis=0)
        return Moments(count, np.concatenate([sums.sum(axis=-1), sums[:, 0]], axis=1))


def moments_of(device: Device, samples: Array) -> Moments:
    """The moments of [row, path] samples in float64, which are used up."""
    paths = samples.shape[-1]
    sums = PowerSums(device, samples, paths)
    device.run(teams_for(paths), sums.launch)
    return sums.moments(paths)
