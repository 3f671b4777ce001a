"""Brownian walks from low-discrepancy points: the host's half of native/random/bridge.hpp."""

import bisect
import functools
import heapq
import itertools
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats, Launch
from volkern.paths import listed_points, sobol
from volkern.paths.draws import Draws

_LISTED = {"faure": listed_points.faure, "panel": listed_points.panel}
_TICKS = 32  # to a mean step
NORMALS = 2
"""The walks of an asset under a `Steering`: the variance's and the spot's. Once controls have done
their part, steering the exact step's uniform draws does not repay its work."""


class Steering(NamedTuple):
    """How Sobol points steer paths under a leverage function, or several assets whose variances
    are steady. It leaves their law alone."""

    times: tuple[float, ...]
    """The end of each period. Slices crowd into the first weeks, so the bridge goes by the time
    and not by the count of steps, which would spend the best coordinates on those weeks."""
    steady: bool
    """Whether no variance is random, so that only the spots' walks are needed."""


def _clock(counts: tuple[int, ...], times: tuple[float, ...]) -> Floats:
    """The time at each point, in about mean steps. Whole ticks are exact in float32."""
    lengths = np.repeat(np.diff(times, prepend=0.0) / counts, counts)
    ticks = np.ceil(_TICKS * lengths / lengths.mean()).clip(1)
    return np.append(0, ticks.cumsum() / _TICKS)


def bridge_order(counts: tuple[int, ...], clock: Floats) -> list[tuple[int, int, int]]:
    """The order in which a Brownian bridge fills its points, as (point, left, right). The end comes
    first, then the widest gap's middle, or the contract's time nearest to that."""
    marks, times = np.cumsum(counts), clock.tolist()
    steps = int(marks[-1])
    links, gaps = [(steps, 0, 0)], [(0.0, 0, steps)]
    while gaps:
        _, left, right = heapq.heappop(gaps)
        if right - left < 2:
            continue
        inside = marks[marks.searchsorted(left, "right") : marks.searchsorted(right)]
        middle = max(bisect.bisect(times, (times[left] + times[right]) / 2) - 1, left + 1)
        point = int(inside[abs(inside - middle).argmin()]) if inside.size else middle
        links.append((point, left, right))
        for start, end in itertools.pairwise((left, point, right)):
            heapq.heappush(gaps, (times[start] - times[end], start, end))
    return links


@functools.lru_cache(maxsize=1024)
def _inputs(
    device: Device, counts: tuple[int, ...], draws: Draws, steering: Steering | None
) -> tuple[Array, Array, Array]:
    clock = _clock(counts, steering.times) if steering else np.arange(sum(counts) + 1.0)
    links, xp = np.array(bridge_order(counts, clock), np.int32), device.xp
    uneven = xp.asarray(clock.astype(np.float32)) if steering else None
    return xp.asarray(sobol.dimensions(draws)), xp.asarray(links), uneven


def launch(
    device: Device,
    walks: Array,
    sampler: str,
    counts: tuple[int, ...],
    draws: Draws,
    first: int,
    paths: int,
    steering: Steering | None = None,
) -> Launch:
    """The launch that fills `walks`, [walk, step, column], with `counts` steps between the
    contract's times."""
    points, links, clock = _inputs(device, counts, draws, steering)
    steps, xp = sum(counts), device.xp
    if steering and steering.steady:
        assets = len(walks) // NORMALS
        walks[:assets], walks = 0, walks[assets:]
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
        "clock": clock,
        "mixing": None,
        "first": draws.address(first),
    }
    return Launch("bridge_walks", fields)


def mixed(device: Device, bridge: Launch, mixing: tuple[tuple[float, ...], ...] | None) -> Launch:
    """The same launch, with its walks correlated by a model's mixing."""
    drawn = slice(-bridge.arguments["count"], None)  # the variances' may be left out
    matrix = mixing and device.xp.asarray(np.array(mixing, np.float32)[drawn, drawn].copy())
    return bridge._replace(arguments={**bridge.arguments, "mixing": matrix})
