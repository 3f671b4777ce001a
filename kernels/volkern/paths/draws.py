"""The host's half of the address of a draw. native/random/philox.hpp has the layout."""

import enum
from typing import NamedTuple

import numpy as np

SCRAMBLINGS = 32
"""The number of independent groups, where paths themselves are not independent. Path p is in group
p % SCRAMBLINGS."""


class Purpose(enum.IntEnum):
    """What a run's draws are for. Runs with different purposes never share a draw. There is room
    for 64."""

    PRICE = 0
    PILOT = 1
    BIAS = 2
    FIT = 3
    """Paths on which an exercise rule or a value function is fitted."""
    FIT_INNER = 4
    DISPERSION = 5
    OUTER = 6
    INNER = 7
    """Successors of the outer paths, for the martingale of the dual bound."""
    REAL_WORLD = 8
    PARTICLES = 16
    """Paths on which a leverage function is fitted."""
    REPRICING = 17


class Draws(NamedTuple):
    seed: int
    purpose: Purpose
    replicate: int = 0

    @property
    def stream(self) -> int:
        return self.purpose << 26 | self.replicate << 12

    def address(self, first_path: int) -> dict[str, int]:
        """The fields of the kernels' struct DrawAddress."""
        return {"seed": self.seed, "path": first_path, "stream": self.stream}

    def generator(self) -> np.random.Generator:
        """A host generator for what is drawn once for a whole run, such as scramblings."""
        return np.random.Generator(np.random.Philox(key=self.seed | self.stream << 64))
