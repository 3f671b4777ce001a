"""How models and markets list the numbers that a Greek or a fit can move."""

import math
from typing import NamedTuple


class Key(NamedTuple):
    """Names one number: Key("kappa", (1,)) is the second factor's speed of mean reversion."""

    name: str
    places: tuple[int, ...] = ()


class Parameter(NamedTuple):
    value: float
    scale: float
    """The move over which a price changes by about its own size."""
    low: float = -math.inf
    high: float = math.inf

    @property
    def room_down(self) -> float:
        return self.value - self.low

    @property
    def room_up(self) -> float:
        return self.high - self.value

    @classmethod
    def positive(cls, value: float, least_scale: float, high: float = math.inf) -> "Parameter":
        """A parameter that cannot be negative. A large value is its own scale."""
        return cls(value, max(value, least_scale), 0.0, high)

    @classmethod
    def signed(cls, value: float, least_scale: float, high: float = math.inf) -> "Parameter":
        return cls(value, max(abs(value), least_scale), -math.inf, high)


RATE, TIME = Key("rate"), Key("time")
VOLATILITY = Key("volatility")
"""The move that defines vega. With a place, it is that of one factor or asset alone."""
