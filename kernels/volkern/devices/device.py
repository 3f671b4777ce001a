"""What the engine needs from a back end."""

import enum
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array on the device: NumPy's or CuPy's."""
Floats: TypeAlias = NDArray[np.floating[Any]]
"""An array on the host."""

TEAM = 256
"""The paths of one team: see native/team.hpp. A launch's first path is a multiple of it."""


class Workload(enum.Enum):
    """Kinds of computation, which repay a GPU from different sizes. Values are stored in files."""

    FORMULA = "formula"
    """Formulas are too slight to send to a thread or a worker."""
    FIT = "fit"
    """A calibration has no kernels, and gains only from the host's threads."""
    PATHS = "paths"
    GRID = "grid"
    REGRESSION = "regression"


class Launch(NamedTuple):
    """A kernel of native/kernels.hpp, and the fields of the struct that it takes."""

    kernel: str
    arguments: Mapping[str, Any]
    is_long: bool = False
    """Whether one team may take so long that its field `stop` needs a flag."""


class Flag(NamedTuple):
    """A whole number that the host can set while a kernel runs. It starts at 0."""

    host: NDArray[np.int32]
    address: int


class Device(Protocol):
    name: str
    hardware: str
    """What the device is, in words. Devices that agree in this give the same bits."""
    xp: Any
    fft: Any
    tile_floats: int
    """The float32 values to work on at once: what fits a CPU's cache, or what fills a GPU."""
    concurrent: bool
    """Whether a launch's teams run at once, as on a GPU, or in turn on the calling thread."""

    def __hash__(self) -> int:
        """A device is hashable, since constants are cached for each."""

    def in_use(self) -> AbstractContextManager[None]:
        """Surrounds a chunk. Running out of memory comes out as a MemoryError."""

    def warm_up(self) -> None:
        """Compiles every kernel now, side by side, and not each when it is first used."""

    def run(self, teams: int, *launches: Launch) -> None:
        """Runs each launch on that many teams, and need not wait for them. A team sees what the
        same team did in an earlier launch, and what every team did in an earlier `run`."""

    def address(self, array: Array) -> int:
        """Where a kernel finds an array."""

    def flag(self) -> Flag:
        """A new stop flag. It must be kept until every kernel that was given its address has
        ended."""

    def to_host(self, array: Array) -> NDArray[Any]:
        """A copy on the host, or the array itself. It waits for all that was launched."""


def teams_for(paths: int) -> int:
    return -(-paths // TEAM)


def resident(device: Device, teams: int) -> int:
    """How many of the teams are under way at once, and so need scratch memory of their own."""
    return teams if device.concurrent else 1
