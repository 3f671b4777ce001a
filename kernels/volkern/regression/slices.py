"""Fitted functions along one spot and one variance, and the value surface."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import TEAM, Array, Device, Floats, teams_for
from volkern.payoff.code import Block, link
from volkern.payoff.expressions import term
from volkern.regression import ridges, steps
from volkern.regression.audits import MOST_STATES, Audit, Claim
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import FixedState, Process
from volkern.regression.running import Memory
from volkern.regression.timetable import Blocks, Timetable, timetable_of
from volkern.regression.value import ValueFunction

_MOST_KNOTS = 1500
_AUDITED_VARIANCES = 5
_PLACE = term(("slice", "place"))


class Boundary(NamedTuple):
    """Where exercise is optimal, by [time][variance]."""

    spots: Floats
    """The edge nearest the strike, or NaN where there is none."""
    errors: Floats
    regions: list[list[list[tuple[float, float | None]]]]
    """The intervals of spot in which to exercise. None is no upper end."""


def rows_at(chain: Chain, variances: Any, spots: Any, at: FixedState) -> list[Any]:
    """The rows of the states that have these as their first variance and their first spot."""
    rows = [variances, *at.variances, spots, *at.spots, *[at.spike] * chain.spikes]
    return rows + [chain.gain.value_at(variable, at.average) for variable in chain.variables]


class Slice(NamedTuple):
    """The states that have each of some variances and spots, on some dates."""

    timetable: Timetable
    dates: list[int]
    variances: Sequence[float]
    spots: Floats
    at: FixedState

    def states(self) -> Floats:
        """Its [row, point] states, variance by variance, and repeated to fill whole teams."""
        variances = np.repeat(self.variances, len(self.spots))
        rows = rows_at(self.timetable.chain, variances, self.spots, self.at)
        return np.array([np.resize(r, TEAM * teams_for(len(variances))) for r in rows], np.float32)

    def evaluated(self, device: Device, blocks: Blocks, **fitted: steps.Fitted) -> Array:
        """What the blocks store in row _PLACE of the results, as [date, variance, spot]."""
        timetable, states = self.timetable, device.xp.asarray(self.states())
        places, columns = (
            np.searchsorted(self.dates, range(len(timetable.agendas))),
            states.shape[1],
        )
        code = link(timetable.stages(blocks, self.dates, terms={_PLACE.label: places}))
        values = device.xp.empty((len(self.dates), columns), np.float32)
        runner = steps.runner(device, timetable.chain, code, columns, **fitted)
        device.run(teams_for(columns), runner.launch(states=states, results=values))
        shape = len(self.dates), len(self.variances), len(self.spots)
        return values[:, : shape[1] * shape[2]].reshape(shape)


Hold = Callable[[Device, Slice], Array]
"""Gives what holding on is worth on a slice, as [date, variance, spot], with no wait."""


def _holds(chain: Chain, agenda: Agenda) -> list[Block]:
    shown = ridges.shown(chain, agenda, chain.state(Memory.STATES.load))
    return [shown, Memory.RESULTS.store([ridges.holding(Memory.HOLD, agenda)], _PLACE)]


def fitted_hold(fit: ValueFunction, device: Device, points: Slice) -> Array:
    """A value function as a `Hold`."""
    return points.evaluated(device, _holds, hold=fit.on(device))


def read(device: Device, holds: Sequence[Hold], slices: Sequence[Slice]) -> Floats:
    """The values of holding on, as [date of each slice in turn, fit, variance, spot]. The slices
    have one shape, and it waits once."""
    xp = device.xp
    tables = [xp.stack([hold(device, points) for hold in holds], axis=1) for points in slices]
    return device.to_host(xp.concatenate(tables)).astype(float)


def surface(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    spots: Sequence[float],
    at: FixedState,
    audit: Audit,
) -> tuple[Floats, Floats]:
    """The option's values by [time, variance, spot], and their errors from the fit.

    The mean of independent fits is smoothed by a thin-plate spline (Nickleach, 5.1). The reward,
    which has kinks and no noise, is put back afterwards."""
    timetable, chain = timetable_of(process), timetable_of(process).chain
    dates = list(map(timetable.date, times))
    points = Slice(timetable, sorted(set(dates)), variances, np.array(spots), at)
    helds = read(device, holds, [points])[np.searchsorted(points.dates, dates)].swapaxes(0, 1)
    rows, reward = rows_at(chain, 0.0, points.spots, at), np.empty((len(dates), 1, len(spots)))
    for i, k in enumerate(dates):
        [reward[i]] = timetable.evaluated(
            k, [chain.reward_in(timetable.agendas[k], chain.today)], rows
        )
    mean, noise = helds.mean(axis=0), helds.var(axis=0)
    smooth, open_dates = mean.copy(), [i for i, k in enumerate(dates) if k < process.periods[-1]]
    axes = np.sqrt(variances), np.log(spots)
    for i in open_dates:
        smooth[i] = _thin_plate(*axes, mean[i], float(noise[i].mean()))
    doubt = 3 * np.sqrt(np.maximum(noise, noise.mean(axis=(1, 2), keepdims=True)))
    doubt += abs(smooth - mean)
    if open_dates:
        some_variances = _picked(axes[0], _AUDITED_VARIANCES)
        some_spots = _picked(axes[1], MOST_STATES // len(some_variances))
        picked = np.ix_(some_variances, some_spots)
        rows = rows_at(chain, np.array(variances)[picked[0]], points.spots[picked[1]], at)
        claims = [Claim(dates[i], rows, smooth[i][picked]) for i in open_dates]
        misses = _between(np.array(audit(claims)).swapaxes(1, 2), axes[0], some_variances)
        misses = _between(misses.swapaxes(1, 2), axes[1], some_spots)
        doubt[open_dates] = np.maximum(doubt[open_dates], misses)
    # What holding on may miss matters only where it may be the better choice.
    values = np.maximum(smooth, reward)
    return values, np.maximum(smooth + doubt - values, values - np.maximum(smooth - doubt, reward))


def _picked(axis: Floats, most: int) -> NDArray[np.intp]:
    """The places of up to `most` points that are spread over an axis, in rising order."""
    ranks = np.linspace(0, len(axis) - 1, min(most, len(axis))).round().astype(int)
    return np.asarray(axis.argsort()[ranks])


def _between(values: Floats, axis: Floats, picked: NDArray[np.intp]) -> Floats:
    """Values on a whole last axis, as the larger of those at the picked points on each side."""
    below, above = axis[picked].searchsorted(axis, "right") - 1, axis[picked].searchsorted(axis)
    return np.asarray(np.maximum(values[..., below], values[..., above]))


def _thin_plate(rows: Floats, columns: Floats, values: Floats, noise: float) -> Floats:
    """The smoothest of a few thin-plate splines that stays within the noise of the values."""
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
