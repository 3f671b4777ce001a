"""Sobol directions and scrambling keys, in the layout of native/random/bridge.hpp."""

import functools
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from volkern.paths.draws import SCRAMBLINGS, Draws

_DIMENSIONS = 64  # later points of a bridge carry too little variance to repay more


@functools.cache
def directions() -> NDArray[np.uint32]:
    """Sobol's direction numbers [dimension, bit], with the bits reversed, from SciPy's copy of Joe
    and Kuo's table. It is read as data because importing scipy.stats takes longer than most
    prices."""
    with (resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        data = np.load(file)
        polynomials, starts = (
            data["poly"][:_DIMENSIONS].tolist(),
            data["vinit"][:_DIMENSIONS].tolist(),
        )
    rows = [[1] * 32]
    for polynomial, start in zip(polynomials[1:], starts[1:], strict=True):
        degree = polynomial.bit_length() - 1
        row = start[:degree]
        while len(row) < 32:
            number = row[-degree]
            for back in range(1, degree + 1):
                number ^= (polynomial >> (degree - back) & 1) * (row[-back] << back)
            row.append(number)
        rows.append(row)
    flipped = [[int(f"{m:0{bit + 1}b}"[::-1], 2) for bit, m in enumerate(row)] for row in rows]
    return np.array(flipped, np.uint32)


def dimensions(draws: Draws) -> NDArray[np.uint32]:
    keys = draws.generator().integers(2**32, size=(_DIMENSIONS, 4 * SCRAMBLINGS), dtype=np.uint32)
    return np.concatenate([directions(), keys], axis=1)
