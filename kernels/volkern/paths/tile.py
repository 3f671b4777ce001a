"""A tile: simulated paths at the times that a payoff needs, before any market is applied."""

import enum
from typing import NamedTuple

from volkern.devices.device import Array


class Plane(enum.IntEnum):
    """What a tile can hold at each time: the variance for each factor, the rest for each asset."""

    LOG_RETURN = enum.auto()
    """x = log(spot / forward)."""
    GROWTH = enum.auto()
    """exp(x)."""
    VARIANCE = enum.auto()
    NOISE = enum.auto()
    """The part of x that is normal, given the variance path and the jump times."""
    NOISE_VARIANCE = enum.auto()
    INTEGRATED = enum.auto()
    """The integral of the variance."""
    STOPPED = enum.auto()
    """Above 0 once a weight is frozen. Only a weighted scheme has it."""
    LOG_UNIFORM = enum.auto()
    """A spare draw, for the extreme between this time and the last."""
    SPIKE = enum.auto()
    """The part of x that a commodity's spikes make."""
    UNLEVERED = enum.auto()
    UNLEVERED_INTEGRATED = enum.auto()
    """Under a leverage function, x and the integral of the variance that the same draws give at a
    leverage of 1."""
    LEVERAGE = enum.auto()
    TILT = enum.auto()
    """The last step's leverage, and the slope in x that its slice gave to that step's variance."""
    NORMAL = enum.auto()
    """The spare draw as a normal variable, by which the extremes of several assets are tied."""
    EARLY_JUMPS = enum.auto()
    LATE_JUMPS = enum.auto()
    """What jumps added to x in the first half of the last step, and in the second."""


Slots = tuple[tuple[Plane, int], ...]
"""The planes that a tile holds, in order, each with the place of its asset or factor."""


class Tile(NamedTuple):
    """Path p has column p % columns. A tile with fewer columns than paths holds only those that
    are under way, so only the launches of the same `run` can read it."""

    times: tuple[float, ...]
    slots: Slots
    values: Array
    """The planes, as float32 [slot, time, column]."""
    weight_buffer: Array | None
    """Each column's weight in float64, under a weighted scheme."""
    paths: int

    @property
    def columns(self) -> int:
        return int(self.values.shape[-1])

    def buffer(self, plane: Plane, place: int = 0) -> Array | None:
        """One plane for a kernel, as [time, column]. None if the tile does not hold it."""
        held = (plane, place) in self.slots
        return self.values[self.slots.index((plane, place))] if held else None

    def plane(self, plane: Plane) -> Array:
        """One kind of plane, as [asset or factor, time, path]."""
        places = [i for i, (held, _) in enumerate(self.slots) if held is plane]
        return self.values[places[0] : places[-1] + 1, :, : self.paths]

    @property
    def weights(self) -> Array | None:
        """Each path's weight, under a weighted scheme."""
        return None if self.weight_buffer is None else self.weight_buffer[: self.paths]
