"""A term structure of continuously compounded rates."""

import bisect
import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from volkern.devices.device import Floats

_ROUNDING = 1e-14  # of the integral of a rate
SAME_TIME = 1e-9
"""Times that lie within this many years of each other, about 30 ms, are one time."""


@dataclass(frozen=True)
class Curve:
    """A curve, held as the integral of its rate. That is linear between the points, and beyond both
    ends."""

    times: tuple[float, ...]
    integrals: tuple[float, ...]

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls((0.0, 1.0), (0.0, rate))

    def integral(self, time: float) -> float:
        t, y = self.times, self.integrals
        i = bisect.bisect(t, time, 1, len(t) - 1) - 1
        return y[i] + (y[i + 1] - y[i]) * (time - t[i]) / (t[i + 1] - t[i])

    def integrals_at(self, times: "tuple[float, ...] | Floats") -> Floats:
        """The integral of the rate up to each of many times."""
        t, y = np.array(self.times), np.array(self.integrals)
        i = t[1:-1].searchsorted(times, "right")
        return np.asarray(y[i] + (y[i + 1] - y[i]) * (times - t[i]) / (t[i + 1] - t[i]))

    def average(self, start: float, end: float) -> float:
        return (self.integral(end) - self.integral(start)) / (end - start)

    def rates(self, until: float) -> list[float]:
        """The forward rates that hold up to a time."""
        return [self.average(a, b) for a, b in itertools.pairwise(self.times) if a <= until]

    def rate_after(self, time: float) -> float:
        """The forward rate just after a time."""
        i = bisect.bisect(self.times, time, 1, len(self.times) - 1)
        return self.average(self.times[i - 1], self.times[i])

    def flat_until(self) -> float:
        """The time up to which the forward rate stays what it is today, but for rounding."""
        first = self.average(*self.times[:2])
        for start, end in itertools.pairwise(self.times[1:]):
            if abs(self.average(start, end) - first) * (end - start) > _ROUNDING:
                return start
        return math.inf

    def raised(self, shift: float) -> Self:
        moved = (y + shift * t for t, y in zip(self.times, self.integrals, strict=True))
        return type(self)(self.times, tuple(moved))

    def raised_at(self, time: float, shift: float) -> Self:
        """The curve with a higher zero rate at the point that is nearest to a time."""
        place = min(range(1, len(self.times)), key=lambda i: abs(self.times[i] - time))
        integrals = list(self.integrals)
        integrals[place] += shift * self.times[place]
        return type(self)(self.times, tuple(integrals))

    def from_today(self) -> Self:
        """The same curve, with its first point today and none before."""
        if not self.times[0]:
            return self
        ahead = [t for t in self.times[1:] if t > SAME_TIME] or [1.0]
        return type(self)((0.0, *ahead), (0.0, *map(self.integral, ahead)))

    def later(self, elapsed: float) -> Self:
        """The same forward rates, seen after `elapsed` years."""
        passed = self.integral(elapsed)
        return type(self)(
            tuple(t - elapsed for t in self.times), tuple(y - passed for y in self.integrals)
        )
