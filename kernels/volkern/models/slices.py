"""A function of time and log moneyness, such as a local volatility."""

import bisect
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.market.curve import SAME_TIME

_FLOOR = 0.02  # the share of its value below which no move takes a slice


class Slice(NamedTuple):
    """Linear between its knots, and flat beyond them."""

    knots: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, knots: Floats, values: Floats) -> Self:
        return cls(tuple(knots.tolist()), tuple(values.tolist()))

    def at(self, places: Floats | float) -> Floats:
        return np.asarray(np.interp(places, self.knots, self.values))

    def shifted(self, by: float) -> Self:
        return type(self)(tuple(knot + by for knot in self.knots), self.values)

    def raised(self, shares: Self, times: float) -> Self:
        """The slice with a multiple of some shares of itself added, on the knots of those."""
        values = self.at(np.array(shares.knots)) * (1 + times * np.array(shares.values))
        return type(self)(shares.knots, tuple(values.tolist()))

    def highest(self, place: float, side: int) -> float:
        """The largest value on one side of a place."""
        pairs = zip(self.knots, self.values, strict=True)
        return max([float(self.at(place)), *(v for knot, v in pairs if side * (knot - place) > 0)])

    def roughness(self, centre: float, deviation: float) -> float:
        """The mean square of its relative change over a move as large as its own value, at a place
        that is normal."""
        knots, values = np.array(self.knots), np.array(self.values)
        slopes = np.maximum(values[1:], values[:-1]) * np.diff(np.log(values)) / np.diff(knots)
        chances = [math.erf(z) / 2 for z in ((knots - centre) / (deviation * 2**0.5)).tolist()]
        return float(np.diff(chances) @ slopes**2)

    def bend(self, reach: float, centre: float, deviation: float) -> float:
        """The mean size of its logarithm's second difference over some reach, at a place that is
        normal. It goes as the reach for a cliff, and as its square for a kink or a curve."""
        knots = np.array(self.knots)
        places = np.unique(knots + reach * np.linspace(-1, 1, 9)[:, None])
        low, here, high = (np.log(self.at(places + side * reach)) for side in (-1, 0, 1))
        sizes = abs(low - 2 * here + high) * np.exp(-0.5 * ((places - centre) / deviation) ** 2)
        return float(np.diff(places) @ (sizes[1:] + sizes[:-1])) / (2 * deviation)

    def table(self) -> Floats:
        """The kernels' struct Knot for each knot, [knot, field]."""
        slopes = np.append(np.diff(self.values) / np.diff(self.knots), 0)
        return np.column_stack([self.knots, self.values, slopes])


def hats(places: Floats, knots: Floats) -> Floats:
    """What a slice takes of each knot's value, [place, knot]."""
    return np.column_stack([np.interp(places, knots, row) for row in np.eye(len(knots))])


@dataclass(frozen=True)
class Slices:
    changes: tuple[float, ...]
    """The times at which one slice gives way to the next. The last goes on for ever."""
    slices: tuple[Slice, ...]

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.changes, self.slices))

    def place_at(self, time: float) -> int:
        return bisect.bisect_left(self.changes, time)

    def at(self, places: Floats) -> Floats:
        """Each slice at its own row of places."""
        return np.array([slice_.at(row) for slice_, row in zip(self.slices, places, strict=True)])

    def on(self, ends: Sequence[float]) -> Self:
        """The same function with a slice up to each of these times, which include its changes."""
        return type(self)(tuple(ends[:-1]), tuple(self.slices[self.place_at(end)] for end in ends))

    def until(self, horizon: float) -> Self:
        """Only the slices that hold between today and the horizon."""
        first = self.place_at(SAME_TIME)
        last = max(self.place_at(horizon - SAME_TIME), first)
        return type(self)(self.changes[first:last], self.slices[first : last + 1])

    def later(self, elapsed: float) -> Self:
        return type(self)(tuple(time - elapsed for time in self.changes), self.slices)

    def ends(self, horizon: float) -> list[float]:
        """Where each slice stops holding, or the horizon if that comes first."""
        return [min(time, horizon) for time in (*self.changes, math.inf)]

    def among(self, times: Iterable[float]) -> tuple[float, ...]:
        """Some times in order, with the changes that are not among them but for rounding."""
        listed = sorted(times)
        for change in self.changes:
            place = bisect.bisect(listed, change)
            if all(abs(time - change) > SAME_TIME for time in listed[max(place - 1, 0) :][:2]):
                listed.insert(place, change)
        return tuple(listed)

    def plus(self, other: Self, times: float) -> Self:
        """The sum with a multiple of slices that change at the same times. It stays above 0."""
        summed = []
        for slice_, added in zip(self.slices, other.slices, strict=True):
            knots = np.union1d(slice_.knots, added.knots)
            values = np.maximum(
                slice_.at(knots) + times * added.at(knots), _FLOOR * slice_.at(knots)
            )
            summed.append(Slice.of(knots, values))
        return type(self)(self.changes, tuple(summed))

    @functools.cached_property
    def table(self) -> Floats:
        """The tables of all the slices, end to end."""
        return np.concatenate([slice_.table() for slice_ in self.slices])

    def spans_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The first knot in that table of the slice that holds at each time, and their number."""
        counts = np.array([len(slice_.knots) for slice_ in self.slices])
        places = np.searchsorted(self.changes, times)
        return (np.cumsum(counts) - counts)[places], counts[places]
