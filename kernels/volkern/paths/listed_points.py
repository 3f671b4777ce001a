"""Faure points and panel points (Nickleach, 3.3), as words [dimension, path].

Both are randomised, 32 times over, so that they give an error as Sobol points do.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.paths.draws import SCRAMBLINGS, Draws

_FAURE_BASES = (5, 7, 11, 13)  # a base must be a prime, no less than the dimension
_SHARED_BITS = 3


def _indices(first: int, paths: int) -> NDArray[np.int_]:
    return np.arange(first // SCRAMBLINGS, (first + paths) // SCRAMBLINGS)


def faure(draws: Draws, walks: int, steps: int, first: int, paths: int) -> NDArray[np.uint32]:
    """Faure points [dimension, path], with Matousek's linear scrambling and a digital shift."""
    count = min(walks * steps, _FAURE_BASES[-1])
    base = next(base for base in _FAURE_BASES if base >= count)
    places, random = np.arange(math.ceil(32 / math.log2(base))), draws.generator()
    shape = count, SCRAMBLINGS, len(places), len(places)
    scrambles = np.tril(random.integers(base, size=shape), -1)
    scrambles[..., places, places] = random.integers(1, base, size=shape[:-1])
    shifts = random.integers(base, size=(*shape[:-1], 1))
    powers = np.arange(count)[:, None, None, None] ** np.maximum(places - places[:, None], 0)
    pascal = special.comb(places, places[:, None]).astype(int) * powers % base
    digits = (_indices(first, paths) // base ** places[:, None] % base).astype(np.float32)
    mixed = ((scrambles @ pascal % base).astype(np.float32) @ digits).astype(np.int32) + shifts
    uniforms = np.einsum("dskp,k->dps", mixed % base, float(base) ** -(places + 1))
    return np.asarray(uniforms * 2**32).reshape(count, paths).astype(np.uint32)


def panel(draws: Draws, walks: int, steps: int, first: int, paths: int) -> NDArray[np.uint32]:
    """Panel points [walk, path]: a product grid on the ends of the walks, shifted at random where
    the paper takes midpoints. Each doubling of the points halves the panels of one walk. The spot's
    are halved first, so that neighbours share a variance, and with it the costly part of an exact
    step."""
    others = [walk for walk in range(walks) if walk != 1]
    order = [1] * _SHARED_BITS + others * _SHARED_BITS + list(range(walks)) * 32
    indices, depths = _indices(first, paths), [0] * walks
    words = np.zeros((walks, len(indices), 1), np.uint32)
    for bit, walk in enumerate(order[:32]):
        words[walk, :, 0] |= ((indices >> bit & 1) << (31 - depths[walk])).astype(np.uint32)
        depths[walk] += 1
    shifts = draws.generator().integers(2**32, size=(walks, 1, SCRAMBLINGS), dtype=np.uint32)
    return np.asarray(words ^ shifts).reshape(walks, paths)
