"""Fitted functions along one spot and one variance: the exercise boundary and the value surface."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats
from volkern.regression.process import FixedState, Process, State

Hold = Callable[[int, State], Array]
_SCAN = 2 * TEAM
_OVERSHOOT = 0.5826
_MOST_KNOTS = 1500


class Boundary(NamedTuple):
    """Where exercise is optimal, by [time][variance]."""

    spots: Floats
    """The edge nearest the strike, or NaN where there is none."""
    errors: Floats
    regions: list[list[list[tuple[float, float | None]]]]
    """The intervals of spot in which to exercise. None is no upper end."""


def scanned_spots(process: Process) -> Floats:
    """Around today's spot and where the option is at the money, as far as paths go."""
    spot, option = process.market.spots[0], process.option
    centres = [spot] + [option.strike] * (option.strike > 0 and not getattr(option, "weights", ()))
    width = math.exp(min(2.5 * process.model.marginals[0].deviation(option.expiry), 2) + 0.01)
    return np.geomspace(min(centres) / width, max(centres) * width, _SCAN)


def _line(
    device: Device,
    process: Process,
    hold: Hold,
    k: int,
    spots: Floats,
    variance: float,
    at: FixedState,
) -> tuple[Floats, Floats]:
    """The reward and the value of holding."""
    xp, padded = device.xp, np.resize(spots, -(-len(spots) // TEAM) * TEAM)
    rows = (
        np.array([first + 0 * padded, *(each + 0 * padded for each in rest)], np.float32)
        for first, rest in ((padded, at.spots), (variance, at.variances))
    )
    own_spots, variances = map(xp.asarray, rows)
    state = process.placed(xp, k, own_spots, variances, at)
    reward, held = device.to_host(xp.stack([state.reward, hold(k, state)]))[:, : len(spots)]
    return reward.astype(float), held.astype(float)


def _intervals(spots: Floats, inside: Floats) -> list[tuple[float, float | None]]:
    """One that reaches an end of the scan is taken to go on."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    edges = [0.0, *np.sqrt(spots[1:] * spots[:-1]).tolist(), math.inf]
    return [(edges[a], edges[b] if b < len(spots) else None) for a, b in changes.reshape(-1, 2)]


def _nearest(intervals: list[tuple[float, float | None]], level: float) -> float | None:
    edges = [edge for interval in intervals for edge in interval if edge]
    return min(edges, key=lambda edge: abs(math.log(edge / level)), default=None)


def boundary(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    at: FixedState,
    bias: float,
) -> Boundary:
    """From the mean of independent fits. An edge could be anywhere that the gain from exercise is
    within their spread and `bias` of zero, and its error covers all of that."""
    spots, level = scanned_spots(process), process.option.strike or process.market.spots[0]
    cells: list[Any] = []
    for time in times:
        k = int(np.argmin(abs(np.array(process.dates) - time)))
        for variance in variances:
            rewards, helds = zip(
                *(_line(device, process, h, k, spots, variance, at) for h in holds), strict=True
            )
            reward, gain = rewards[0], rewards[0] - np.mean(helds, axis=0)
            window = np.ones(_SCAN // 8) / (_SCAN // 8)
            doubt = 3 * np.sqrt(np.convolve(np.var(helds, axis=0), window, "same"))
            doubt += bias * (k < len(process.dates) - 1)
            found, surely, perhaps = (
                _intervals(spots, (reward > 0) & (gain + shift >= 0))
                for shift in (0, -doubt, doubt)
            )
            edge, *limits = (_nearest(each, level) for each in (found, surely, perhaps))
            error = None
            if edge and all(limits):
                error = max(abs(edge - limit) for limit in limits if limit) + edge * math.log(
                    spots[1] / spots[0]
                )
                if process.option.continuous and k < len(process.dates) - 1:
                    shift = _OVERSHOOT * math.sqrt(
                        (variance + sum(at.variances)) * process.period(k + 1)
                    )
                    error += 1.5 * edge * shift
            cells.append((edge, error, found))
    rows = [cells[i : i + len(variances)] for i in range(0, len(cells), len(variances))]
    edges, errors, regions = ([[cell[i] for cell in row] for row in rows] for i in range(3))
    return Boundary(np.array(edges, float), np.array(errors, float), regions)


def surface(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    spots: Sequence[float],
    at: FixedState,
) -> tuple[Floats, Floats]:
    """[time, variance, spot] values, and their errors from the fit.

    The mean of independent fits is smoothed by a thin-plate spline (Nickleach, 5.1). The reward,
    which has kinks and no noise, is put back afterwards."""
    dates = [int(np.argmin(abs(np.array(process.dates) - time))) for time in times]
    lines = np.array(
        [
            [
                [_line(device, process, hold, k, np.array(spots), v, at) for v in variances]
                for k in dates
            ]
            for hold in holds
        ]
    )
    reward, helds = lines[0, :, :, 0], lines[:, :, :, 1]
    mean, noise = helds.mean(axis=0), helds.var(axis=0)
    smooth = mean.copy()
    for i, k in enumerate(dates):
        if k < len(process.dates) - 1:
            smooth[i] = _thin_plate(
                np.sqrt(variances), np.log(spots), mean[i], float(noise[i].mean())
            )
    doubt = 3 * np.sqrt(np.maximum(noise, noise.mean(axis=(1, 2), keepdims=True))) + abs(
        smooth - mean
    )
    return np.maximum(smooth, reward), doubt


def _thin_plate(rows: Floats, columns: Floats, values: Floats, noise: float) -> Floats:
    """The smoothest of a few that stays within the noise of the values."""
    from scipy.interpolate import RBFInterpolator  # slow to import

    axes = [(axis - axis.min()) / np.ptp(axis) for axis in (rows, columns) if np.ptp(axis)]
    if not axes or not 6 <= values.size <= _MOST_KNOTS or values.size != math.prod(map(len, axes)):
        return values
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(values.size, -1)
    for smoothing in 10.0 ** np.arange(-1, -7, -1):
        fitted = RBFInterpolator(points, values.ravel(), smoothing=smoothing)(points)
        if np.mean((fitted - values.ravel()) ** 2) <= noise:
            return np.asarray(fitted.reshape(values.shape))
    return values
