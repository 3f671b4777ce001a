"""Where the paths lie on each date, which sets how their coordinates are standardised."""

from typing import NamedTuple

import numpy as np

from volkern.devices import native
from volkern.devices.device import Array, Device, Floats, Launch

# Float32's rounding alone can give a row a deviation of this share of its mean, and a difference
# of two log prices this much more.
_ROUNDING_SHARE, _LOG_ROUNDING = 1e-5, 1e-6


class Score(NamedTuple):
    """A row of coordinates less `mean`, times `scale`, and held between `low` and `high`."""

    row: int
    mean: float
    scale: float
    low: float
    high: float


class Frame(NamedTuple):
    """The mean and the deviation of each row of numbers, over the paths of one date."""

    paths: int
    means: Floats
    deviations: Floats

    def scores(self, rows: range, most: float) -> list[Score]:
        """The scores of those of the rows that move. One that all paths share tells nothing."""
        means, deviations = self.means.tolist(), self.deviations.tolist()
        moving = (
            i for i in rows if deviations[i] > _ROUNDING_SHARE * abs(means[i]) + _LOG_ROUNDING
        )
        return [Score(i, means[i], 1 / deviations[i], -most, most) for i in moving]


class InTheMoney(NamedTuple):
    """The paths that have a reward and a weight, on each date."""

    totals: Array
    """How many there are on each date."""
    listed: Array
    """Their columns in order, by [date, rank]."""

    @classmethod
    def among(cls, device: Device, rows: Array, weights: Array, paths: int) -> "InTheMoney":
        """The list from [date, row, column] numbers, of which each date's first are its rewards."""
        xp, (dates, row_count, columns) = device.xp, rows.shape
        parts = -(-paths // native.constant("kPathsAPart"))
        chosen = cls(xp.empty(dates, np.int32), xp.empty((dates, columns), np.int32))
        fields = {"rows": rows, "weights": weights, "counts": xp.empty((dates, parts), np.int32)}
        fields |= {"row_count": row_count, "columns": columns, "paths": paths, "parts": parts}
        for kernel in ("count_in_the_money", "list_in_the_money"):
            device.run(dates * parts, Launch(kernel, fields | chosen._asdict()))
        return chosen


def place_frames(device: Device, rows: Array, out: Array, among: InTheMoney | None = None) -> None:
    """Fills `out`, [date, row, 3], with what `frames_of` reads, from [date, row, path] numbers."""
    dates, row_count, columns = rows.shape
    fields = {"rows": rows, "frames": out, "row_count": row_count, "columns": columns}
    fields |= (among or InTheMoney(None, None))._asdict()
    device.run(dates * row_count, Launch("frames", fields))


def frames_of(placed: Floats) -> list[Frame]:
    """Each date's frame, from a copy on the host of what `place_frames` filled."""
    return [Frame(int(date[0, 0]), date[:, 1], date[:, 2]) for date in placed]


def frames(device: Device, rows: Array, among: InTheMoney | None = None) -> list[Frame]:
    """The frames of [date, row, path] numbers, with one wait for all the dates."""
    placed = device.xp.empty((*rows.shape[:2], 3))
    place_frames(device, rows, placed, among)
    return frames_of(device.to_host(placed))


def find_extremes(device: Device, rows: Array, out: Array) -> None:
    """Fills `out` with the lowest and the highest of each of [row, path] numbers."""
    fields = {"rows": rows, "extremes": out, "columns": rows.shape[1]}
    device.run(len(rows), Launch("extremes", fields))
