"""Brownian walks from low-discrepancy points: the host's half of native/random/bridge.hpp."""

import functools
import heapq
import itertools

import numpy as np

from volkern.devices.device import Array, Device
from volkern.paths import listed_points, sobol
from volkern.paths.draws import Draws

_LISTED = {"faure": listed_points.faure, "panel": listed_points.panel}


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


@functools.lru_cache(maxsize=1024)
def _inputs(device: Device, counts: tuple[int, ...], draws: Draws) -> tuple[Array, Array]:
    links = np.array(bridge_order(counts), np.int32)
    return device.xp.asarray(sobol.dimensions(draws)), device.xp.asarray(links)


def walks(
    device: Device,
    sampler: str,
    count: int,
    counts: tuple[int, ...],
    draws: Draws,
    first: int,
    paths: int,
) -> Array:
    """[walk, step, path]: `count` walks, with `counts` steps between the contract's times."""
    (points, links), steps = _inputs(device, counts, draws), sum(counts)
    if sampler in _LISTED:
        points = device.xp.asarray(_LISTED[sampler](draws, count, steps, first, paths))
    result = device.xp.empty((count, steps + 1, paths), np.float32)
    device.launch(
        "bridge_walks",
        paths,
        result,
        np.int32(count),
        points,
        np.int32(0 if sampler == "philox" else len(points)),
        np.int32(sampler in _LISTED),
        links,
        np.int32(steps),
        *draws.arguments(first),
    )
    return result
