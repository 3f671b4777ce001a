"""Brownian walks from scrambled Sobol points: the host's half of native/random/bridge.hpp."""

import functools
import heapq
import itertools
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Array, Device
from volkern.paths.draws import Draws

SCRAMBLINGS = 32
_DIMENSIONS = 64  # later points of a bridge carry too little variance to repay more


@functools.cache
def directions() -> NDArray[np.uint32]:
    """[dimension, bit], with the bits reversed, from SciPy's copy of Joe and Kuo's table.
    It is read as data because importing scipy.stats takes longer than most prices."""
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


def bridge_order(counts: tuple[int, ...]) -> list[tuple[int, int, int]]:
    """(point, left, right): the end first, then the widest gap's middle, or the contract's time
    nearest to that."""
    marks = np.cumsum(counts)
    steps = int(marks[-1])
    links, gaps = [(steps, 0, 0)], [(-steps, 0, steps)]
    while gaps:
        _, left, right = heapq.heappop(gaps)
        if right - left < 2:
            continue
        inside = marks[marks.searchsorted(left, "right") : marks.searchsorted(right)]
        middle = (left + right) // 2
        point = int(inside[abs(inside - middle).argmin()]) if inside.size else middle
        links.append((point, left, right))
        for start, end in itertools.pairwise((left, point, right)):
            heapq.heappush(gaps, (start - end, start, end))
    return links


@functools.lru_cache(maxsize=32)
def _inputs(device: Device, counts: tuple[int, ...], draws: Draws) -> tuple[Array, Array]:
    source = np.random.Philox(key=draws.seed | draws.stream << 64)
    keys = source.random_raw((_DIMENSIONS, 4 * SCRAMBLINGS)).astype(np.uint32)
    dimensions = np.concatenate([directions(), keys], axis=1)
    return device.xp.asarray(dimensions), device.xp.asarray(
        np.array(bridge_order(counts), np.int32)
    )


def walks(device: Device, counts: tuple[int, ...], draws: Draws, first: int, paths: int) -> Array:
    """[variance or spot, step, path], for `counts` steps between the contract's times."""
    dimensions, links = _inputs(device, counts, draws)
    steps = sum(counts)
    result = device.xp.empty((2, steps + 1, paths), np.float32)
    sizes = np.int32(_DIMENSIONS), links, np.int32(steps)
    device.launch("sobol_bridge", paths, result, dimensions, *sizes, *draws.arguments(first))
    return result
