"""What the engine has to say about its inputs. The front door turns it into the wire's form."""

import enum
from typing import NamedTuple


class Input(enum.Enum):
    """A part of a request that the engine can find fault with."""

    MODEL = enum.auto()
    CONTRACT = enum.auto()
    GREEKS = enum.auto()
    METHOD = enum.auto()
    VARIANT = enum.auto()
    SCHEME = enum.auto()
    SUBSTEPS = enum.auto()
    STOPPING_LEVEL = enum.auto()
    SAMPLER = enum.auto()
    RESAMPLING = enum.auto()
    PATHS = enum.auto()
    STEPS = enum.auto()
    BASIS = enum.auto()
    GRID = enum.auto()
    CLUSTERS = enum.auto()
    QUOTES = enum.auto()
    WEIGHTS = enum.auto()


class Refusal(Exception):
    """An input cannot be honoured. The reason is a sentence whose subject is that input."""

    def __init__(self, subject: Input, reason: str) -> None:
        super().__init__(subject, reason)
        self.subject, self.reason = subject, reason


class Notice(NamedTuple):
    """A warning that goes with an answer."""

    code: str
    message: str


class Estimate(NamedTuple):
    """A number, its sampling noise, and the size of its other errors if they were measured."""

    value: float
    stderr: float
    bias: float | None

    @property
    def error(self) -> float | None:
        return None if self.bias is None else 3 * self.stderr + self.bias

    def times(self, quantity: float) -> "Estimate":
        bias = None if self.bias is None else abs(quantity) * self.bias
        return Estimate(quantity * self.value + 0.0, abs(quantity) * self.stderr, bias)  # not -0.0
