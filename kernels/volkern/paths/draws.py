"""The host's half of the address of a draw. native/random/philox.hpp has the layout."""

import enum
from typing import NamedTuple

import numpy as np


class Purpose(enum.IntEnum):
    """Runs with different purposes never share a draw. There is room for 64."""

    PRICE = 0
    PILOT = 1
    BIAS = 2


class Draws(NamedTuple):
    seed: int
    purpose: Purpose
    replicate: int = 0

    @property
    def stream(self) -> int:
        return self.purpose << 26 | self.replicate << 12

    def arguments(self, first_path: int) -> tuple[np.generic, ...]:
        """The last three arguments of every kernel."""
        return np.uint64(self.seed), np.uint64(first_path), np.uint32(self.stream)
