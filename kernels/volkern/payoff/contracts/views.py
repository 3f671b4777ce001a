"""What a contract sees of a simulation and of a grid."""

from collections.abc import Sequence
from typing import Any, Protocol

from volkern.devices.device import Array
from volkern.market.market import Market


class Paths(Protocol):
    """A tile of paths in one market. Arrays are [time, path] or [path].

    Given the variance path and the rest, log spot at every time rises linearly with one normal
    variable Z. `threshold`, `chance` and `partial_spot` integrate over it, which makes a jumpy
    payoff smooth. Where that is switched off they give the plain payoff, so one code serves both.
    """

    xp: Any
    market: Market

    @property
    def assets(self) -> "Sequence[Paths]":
        """Each asset's own paths. The first are these."""

    def spots(self, times: tuple[float, ...]) -> Array: ...

    def total(self, times: tuple[float, ...]) -> Array:
        """The sum of the spots."""

    def log_spots(self, times: tuple[float, ...]) -> Array: ...

    def threshold(self, times: tuple[float, ...], levels: float | tuple[float, ...]) -> Array:
        """The Z above which the spot is above the level."""

    def chance(self, low: Array, high: Array) -> Array:
        """P(low < Z < high)."""

    def partial_spot(self, time: float, low: Array, high: Array) -> Array:
        """E[spot; low < Z < high]."""

    def survival(self, level: float, side: int) -> Array:
        """The chance of never touching a level above (side 1) or below (-1), at any moment."""

    def extreme(self, side: int) -> Array:
        """The maximum (side 1) or minimum (-1) of the spot at any moment."""


class Slice(Protocol):
    """One date of a backward induction. Values are [layer, row, spot], in today's money.
    Each row is a variance, and the last is a spot that never leaves its forward."""

    xp: Any
    time: float
    discount: float
    spots: Array
    lead: tuple[float, float]
    """What the strike and the spot each earn in a quarter of a period, as shares."""
    before_dividend: bool
    """True for the moment just before a dividend, which comes first among a date's events."""

    def positive(self, gain: Array) -> Array:
        """max(gain, 0), corrected for where between two points the kink lies."""

    def beyond(self, level: float, side: int, *, continuous: bool = False) -> Array:
        """1 where the spot is at or above (side 1) or below (-1) a level, corrected likewise.
        With `continuous`, the level is moved to stand for the moments between dates."""

    def overshoot(self) -> Array:
        """By how much, in log spot, the extreme between dates exceeds the extreme on them."""

    def at(self, values: Array, spots: Array) -> Array:
        """Values at other spots, given as [spot] or [row, spot]."""
