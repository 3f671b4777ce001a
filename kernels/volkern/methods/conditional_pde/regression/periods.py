"""All that a period's PDE needs to know of a variance path: a few numbers (Farahany, 3.1.1)."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Array, Device, Floats
from volkern.executors import watch
from volkern.paths.source import Source
from volkern.paths.tile import Plane
from volkern.regression.process import Process

_PLANES = (Plane.LOG_RETURN, Plane.VARIANCE, Plane.NOISE, Plane.NOISE_VARIANCE)
_BLOCK = 2048  # paths that are clustered together. The work grows as its square


class Period(NamedTuple):
    """One period of variance paths. Given its path, x at the end is kept * x + a normal variable.
    The last axis of each array is the path."""

    start: Array
    end: Array
    """The volatilities and any spike at each end, by [state, path]."""
    mean: Array
    covariance: Array
    """The normal variable's mean by [asset, path], and its covariance by [asset * asset, path]."""

    def on(self, paths: slice) -> "Period":
        return Period(*(rows[:, paths] for rows in self))


def kept(process: Process, k: int) -> float:
    return math.exp(-(process.model.drivers.reversion or 0) * process.period(k))


def periods(device: Device, process: Process, source: Source, starts: Array = None) -> list[Period]:
    xp, model = device.xp, process.model
    if model.drivers.mixing:
        count = model.drivers.assets  # the spots' own noise is held at zero: the PDE stands for it
        mixing = tuple(row[:count] + (0.0,) * count for row in model.drivers.mixing)
        drivers = replace(model.drivers, mixing=mixing)
        tile = source.tile(
            process.simulation(planes=_PLANES, every_step=True, drivers=drivers), starts
        )
        ends = xp.asarray(np.cumsum(process.counts) - 1)
        totals = tile.plane(Plane.NOISE_VARIANCE)
        roots = xp.sqrt(xp.maximum(xp.diff(totals, axis=1, prepend=np.float32(0)), 0))
        free = np.array(model.drivers.mixing)[len(roots) :, len(roots) :]
        pairs = np.ndenumerate(free @ free.T)
        spreads = xp.stack(
            [float(r) * xp.cumsum(roots[i] * roots[j], axis=0)[ends] for (i, j), r in pairs]
        )
        means = tile.plane(Plane.LOG_RETURN)[:, ends]
        variances = tile.plane(Plane.VARIANCE)[:, ends]
    else:
        tile = source.tile(process.simulation(planes=_PLANES), starts)
        means = tile.plane(Plane.LOG_RETURN) - tile.plane(Plane.NOISE)
        spreads, variances = tile.plane(Plane.NOISE_VARIANCE), tile.plane(Plane.VARIANCE)
    zeros = xp.zeros_like(means[0, :1])
    today = (
        xp.asarray(np.array(model.drivers.v0s, np.float32)[:, None]) + zeros
        if starts is None
        else starts
    )
    states = xp.sqrt(xp.concatenate([today[:, None], variances], axis=1))
    if model.drivers.spikes:
        states = xp.concatenate([states, xp.concatenate([zeros, tile.plane(Plane.SPIKE)[0]])[None]])

    def change(totals: Array, k: int, power: int) -> Array:
        return totals[:, k - 1] - (kept(process, k) ** power * totals[:, k - 2] if k > 1 else 0)

    return [
        Period(states[:, k - 1], states[:, k], change(means, k, 1), change(spreads, k, 2))
        for k in process.periods
    ]


class Clusters(NamedTuple):
    """Groups of like paths in one period."""

    means: Period
    """The mean of each group."""
    order: Array
    """The paths, group by group."""
    lasts: Array
    """The place in that order of each group's last path."""

    def sums(self, xp: Any, rows: Array) -> Array:
        """The sums of [row, path] numbers over each group, as [row, group]."""
        running = xp.cumsum(rows[:, self.order].astype(np.float64), axis=1)
        return xp.diff(running[:, self.lasts], axis=1, prepend=0.0).astype(np.float32)


def clustered(device: Device, listed: list[Period], count: int) -> list[Clusters]:
    """About `count` groups in each period, by complete linkage on the host, with one wait."""
    xp, clusters = device.xp, []
    for table in device.to_host(xp.stack([xp.concatenate(list(period)) for period in listed])):
        watch.check()
        labels = _labels((table / (table.std(axis=1, keepdims=True) + 1e-12)).T, count)
        sizes = np.bincount(labels)
        means = np.array([np.bincount(labels, row) / sizes for row in table], np.float32)
        parts = np.split(means, np.cumsum([len(rows) for rows in listed[0]])[:-1])
        order, lasts = map(xp.asarray, (labels.argsort(kind="stable"), sizes.cumsum() - 1))
        clusters.append(Clusters(Period(*map(xp.asarray, parts)), order, lasts))
    return clusters


def _labels(scores: Floats, count: int) -> NDArray[np.int_]:
    """The group of each path, from its [path, row] scores."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    labels, used = np.empty(len(scores), int), 0
    for block in np.array_split(scores[:, 0].argsort(), -(-len(scores) // _BLOCK)):
        wanted = max(count * len(block) // len(scores), 1)
        labels[block] = used + fcluster(linkage(scores[block], "complete"), wanted, "maxclust") - 1
        used = labels[block].max() + 1
    return labels
