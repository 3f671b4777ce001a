"""Sums over paths that merge, and the mean and its uncertainty from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.paths.draws import SCRAMBLINGS

_POWERS = 4
_STUDENT = 1.088  # the t quantile with 31 degrees of freedom that matches 3 normal ones, over 3


def power_sums(device: Device, samples: Array) -> Array:
    """[output, 4 powers and then each scrambling], from [output, path]."""
    xp, squares = device.xp, samples * samples
    powers = (samples, squares, squares * samples, squares * squares)
    sums = xp.stack([each.sum(axis=1) for each in powers], axis=1)
    if ragged := -samples.shape[1] % SCRAMBLINGS:
        samples = xp.concatenate([samples, xp.zeros((len(samples), ragged))], axis=1)
    return xp.concatenate(
        [sums, samples.reshape(len(samples), -1, SCRAMBLINGS).sum(axis=1)], axis=1
    )


@dataclass(frozen=True)
class Moments:
    """Of paths 0 to `count`."""

    count: int
    sums: Floats

    @classmethod
    def empty(cls, outputs: int) -> Self:
        return cls(0, np.zeros((outputs, _POWERS + SCRAMBLINGS)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.sums + other.sums)

    @property
    def mean(self) -> Floats:
        return self.sums[:, 0] / self.count

    def central(self) -> tuple[Floats, Floats, Floats]:
        """The second, third and fourth central moments."""
        m1, m2, m3, m4 = self.sums[:, :_POWERS].T / self.count
        return (
            np.maximum(m2 - m1**2, 0),
            m3 - 3 * m1 * m2 + 2 * m1**3,
            np.maximum(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, 0),
        )

    def stderr(self, *, grouped: bool) -> Floats:
        if not grouped:
            return np.sqrt(self.central()[0] / (self.count - 1))
        counts = (self.count - np.arange(SCRAMBLINGS) - 1) // SCRAMBLINGS + 1
        means = self.sums[:, _POWERS:] / counts
        return np.asarray(_STUDENT * means.std(axis=1, ddof=1) / np.sqrt(SCRAMBLINGS))

    def lean(self) -> Floats:
        """How far skewness moves the end of a three-sigma interval: 19/6 of m3 / (m2 n) by
        Edgeworth's series, doubled since samples understate skewness."""
        second, third, _ = self.central()
        lean = 19 / 3 * abs(third) / np.maximum(second * self.count, 1e-300)
        return np.asarray(np.minimum(lean, 7 * np.sqrt(second / self.count)))

    def unseen(self, resolution: float) -> float:
        """The chance of an event that the paths may have missed. It is 6 / n while a few paths,
        or none, carry the first output's variance, and fades as more do."""
        second, _, fourth = (each[0] for each in self.central())
        carriers = self.count * second**2 / fourth if second > resolution**2 and fourth else 0
        return float(6 / self.count / (1 + (carriers / 8) ** 2))
