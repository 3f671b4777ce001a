"""What the engine needs from a back end."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array on the device: NumPy's or CuPy's."""

Floats: TypeAlias = NDArray[np.floating[Any]]
"""An array on the host."""

BLOCK = 256
"""A launch covers a multiple of this many paths, and starts at one."""


class Device(Protocol):
    name: str
    xp: Any
    fft: Any
    special: Any
    tile_floats: int
    """The float32 values to work on at once: what fits a CPU's cache, or what fills a GPU."""
    fuses: bool
    """Whether it has the kernels of native/cpu/, which stand in for array code."""
    threaded: bool
    """Whether chunks gain from running on several host threads."""

    def __hash__(self) -> int:
        """Constants are cached for each device."""

    def launch(self, kernel: str, paths: int, *arguments: Array | np.generic) -> None:
        """Run a kernel of native/kernels.hpp on contiguous arrays and NumPy scalars."""

    def to_host(self, array: Array) -> NDArray[Any]: ...
