"""A correlation matrix: its root, and its entries as parameters."""

import itertools
import math
from typing import TypeAlias

import numpy as np

from volkern.devices.device import Floats
from volkern.parameters import Key, Parameter

Matrix: TypeAlias = tuple[tuple[float, ...], ...]

ROUNDING = 1e-9
"""How far a correlation matrix may be from a valid one."""


def frozen(matrix: Floats) -> Matrix:
    return tuple(map(tuple, matrix.tolist()))


def cholesky(matrix: Floats) -> Floats:
    """Cholesky's factor, also of the singular matrix that a correlation of 1 gives."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > ROUNDING:
            lower[j:, j] = column / math.sqrt(column[0])
    return lower


def parameters(matrix: Matrix) -> dict[Key, Parameter]:
    """Each correlation as a parameter, with the range in which the matrix stays positive
    semidefinite. That ends where its determinant, a parabola, reaches 0."""
    size, listed = len(matrix), {}
    inverse = np.linalg.inv(matrix + ROUNDING * np.eye(size))
    for i, j in itertools.combinations(range(size), 2):
        value, middle = matrix[i][j], math.sqrt(abs(inverse[i, i] * inverse[j, j]))
        down, up = (min(1 / max(middle + s * inverse[i, j], 1e-9), 2.0) for s in (1, -1))
        scale = min(0.5, max(down, up))
        listed[Key("correlation", (i, j))] = Parameter(value, scale, value - down, value + up)
    return listed


def moved(matrix: Matrix, key: Key, by: float) -> Matrix:
    entries = np.array(matrix, float)
    entries[key.places, key.places[::-1]] += by
    return frozen(entries)
