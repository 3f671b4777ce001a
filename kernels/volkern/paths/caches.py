"""Functions as lines on cells that grow exponentially, in the layouts that the kernels read."""

import math
from collections.abc import Callable

import numpy as np

from volkern.devices.device import Floats

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def lines(function: Callable[[Floats], Floats], exponents: range, cells: int) -> Floats:
    """The intercept and slope of a function on each of `cells` cells an octave. Each line goes
    through the cell's two Gauss points, and so matches its mean and first moment. `function` may
    put axes of its own in front."""
    octaves = 2.0 ** np.array(exponents)[:, None, None]
    points = octaves * (1 + (np.arange(cells)[:, None] + _GAUSS) / cells)
    first, second = np.moveaxis(function(points), -1, 0)
    slope = (second - first) * math.sqrt(3)
    return np.stack([first - slope * _GAUSS[0], slope], axis=-1).ravel()


def table(function: Callable[[Floats], Floats]) -> Floats:
    """A function's lines from 2^-32 to 2^32, in the layout of native/cache.hpp."""
    return lines(function, range(-32, 32), 32)
