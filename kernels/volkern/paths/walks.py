"""Brownian walks from low-discrepancy points: the host's half of native/random/bridge.hpp."""

import functools
import heapq
import itertools

import numpy as np

from volkern.devices.device import Array, Device, Launch
from volkern.paths import listed_points, sobol
from volkern.paths.draws import Draws

_LISTED = {"faure": listed_points.faure, "panel": listed_points.panel}


def bridge_order(counts: tuple[int, ...]) -> list[tuple[int, int, int]]:
    """The order in which a Brownian bridge fills its points, as (point, left, right). The end comes
    first, then the widest gap's middle, or the contract's time nearest to that."""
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


def launch(
    device: Device,
    walks: Array,
    sampler: str,
    counts: tuple[int, ...],
    draws: Draws,
    first: int,
    paths: int,
) -> Launch:
    """The launch that fills `walks`, [walk, step, column], with `counts` steps between the
    contract's times."""
    (points, links), steps, xp = _inputs(device, counts, draws), sum(counts), device.xp
    if sampler in _LISTED:
        points = xp.asarray(_LISTED[sampler](draws, len(walks), steps, first, paths))
    fields = {
        "walks": walks,
        "count": len(walks),
        "steps": steps,
        "columns": walks.shape[-1],
        "points": points,
        "dimensions": 0 if sampler == "philox" else len(points),
        "listed": paths if sampler in _LISTED else 0,
        "links": links,
        "mixing": None,
        "first": draws.address(first),
    }
    return Launch("bridge_walks", fields)


def mixed(device: Device, bridge: Launch, mixing: tuple[tuple[float, ...], ...] | None) -> Launch:
    """The same launch, with its walks correlated by a model's mixing."""
    matrix = device.xp.asarray(np.array(mixing, np.float32)) if mixing else None
    return bridge._replace(arguments={**bridge.arguments, "mixing": matrix})
