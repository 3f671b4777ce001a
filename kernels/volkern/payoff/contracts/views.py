"""What a contract sees of a grid."""

from typing import Any, Protocol

from volkern.devices.device import Array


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
