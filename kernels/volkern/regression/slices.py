"""Fitted functions along one spot and one variance: the exercise boundary and the value surface."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, teams_for
from volkern.payoff.code import Block, link
from volkern.payoff.expressions import term
from volkern.payoff.rights import rights
from volkern.regression import ridges, steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import FixedState, Process
from volkern.regression.running import Memory
from volkern.regression.timetable import Blocks, Timetable, timetable_of
from volkern.regression.value import ValueFunction

_SCAN = 2 * TEAM
_OVERSHOOT = 0.5826
_MOST_KNOTS = 1500
_PLACE = term(("slice", "place"))


class Boundary(NamedTuple):
    """Where exercise is optimal, by [time][variance]."""

    spots: Floats
    """The edge nearest the strike, or NaN where there is none."""
    errors: Floats
    regions: list[list[list[tuple[float, float | None]]]]
    """The intervals of spot in which to exercise. None is no upper end."""


class Slice(NamedTuple):
    """The states that have each of some variances and spots, on some dates."""

    timetable: Timetable
    dates: list[int]
    variances: Sequence[float]
    spots: Floats
    at: FixedState

    def states(self) -> Floats:
        """Its [row, point] states, variance by variance, and repeated to fill whole teams."""
        chain, at = self.timetable.chain, self.at
        rows: list[Any] = [np.repeat(self.variances, len(self.spots)), *at.variances]
        rows += [np.tile(self.spots, len(self.variances)), *at.spots]
        rows += [at.spike] * chain.spikes
        rows += [chain.gain.value_at(variable, at.average) for variable in chain.variables]
        columns = TEAM * teams_for(len(self.variances) * len(self.spots))
        return np.array([np.resize(row, columns) for row in rows], np.float32)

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


def _rewards(chain: Chain, agenda: Agenda) -> list[Block]:
    return [
        Memory.RESULTS.store([chain.reward_in(agenda, chain.state(Memory.STATES.load))], _PLACE)
    ]


def _holds(chain: Chain, agenda: Agenda) -> list[Block]:
    shown = ridges.shown(chain, agenda, chain.state(Memory.STATES.load))
    return [shown, Memory.RESULTS.store([ridges.holding(Memory.HOLD, agenda)], _PLACE)]


def fitted_hold(fit: ValueFunction, device: Device, points: Slice) -> Array:
    """A value function as a `Hold`."""
    return points.evaluated(device, _holds, hold=fit.on(device))


def _read(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    spots: Floats,
    at: FixedState,
) -> tuple[list[int], list[Floats]]:
    """Each time's date, and there the rewards and then each fit's values of holding on, as
    [1 + fit, variance, spot]. It waits once."""
    dates = [int(abs(np.subtract(process.dates, time)).argmin()) for time in times]
    points = Slice(timetable_of(process), sorted(set(dates)), variances, spots, at)
    rewards = points.evaluated(device, _rewards)
    tables = device.to_host(device.xp.stack([rewards, *(hold(device, points) for hold in holds)]))
    return dates, [tables[:, points.dates.index(k)] for k in dates]


def scanned_spots(process: Process) -> Floats:
    """The spots at which a boundary is looked for: around today's and where the option is at the
    money, as far as paths go."""
    strike, centres = rights(process.program).strike, [process.market.spots[0]]
    if strike > 0 and not timetable_of(process).chain.gain.weighted:
        centres.append(strike)
    deviation = process.model.marginals[0].deviation(process.program.expiry)
    width = math.exp(min(2.5 * deviation, 2) + 0.01)
    return np.geomspace(min(centres) / width, max(centres) * width, _SCAN)


def _intervals(spots: Floats, inside: Floats) -> list[tuple[float, float | None]]:
    """The intervals of the spots that are inside. One that reaches an end of the scan goes on."""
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
    """The exercise boundary, from the mean of independent fits. An edge could be anywhere that the
    gain from exercise is within their spread and `bias` of zero, and its error covers all that."""
    spots, level = scanned_spots(process), rights(process.program).strike or process.market.spots[0]
    window, spacing = np.ones(_SCAN // 8) / (_SCAN // 8), math.log(spots[1] / spots[0])
    cells: list[Any] = []
    for k, table in zip(*_read(device, process, holds, times, variances, spots, at), strict=True):
        before_expiry = k < len(process.dates) - 1
        lines = table.swapaxes(0, 1).astype(float)
        for variance, (reward, *helds) in zip(variances, lines, strict=True):
            gain = reward - np.mean(helds, axis=0)
            doubt = 3 * np.sqrt(np.convolve(np.var(helds, axis=0), window, "same"))
            doubt += bias if before_expiry else 0
            regions = [
                _intervals(spots, (reward > 0) & (gain + by >= 0)) for by in (0, -doubt, doubt)
            ]
            edge, *limits = (_nearest(region, level) for region in regions)
            error = None
            if edge and all(limits):
                error = max(abs(edge - limit) for limit in limits if limit) + edge * spacing
                if process.program.continuous and before_expiry:
                    shift = _OVERSHOOT * math.sqrt(
                        (variance + sum(at.variances)) * process.period(k + 1)
                    )
                    error += 1.5 * edge * shift
            cells.append((edge, error, regions[0]))
    rows = [cells[i : i + len(variances)] for i in range(0, len(cells), len(variances))]
    edges, errors, intervals = ([[cell[i] for cell in row] for row in rows] for i in range(3))
    return Boundary(np.array(edges, float), np.array(errors, float), intervals)


def surface(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    spots: Sequence[float],
    at: FixedState,
) -> tuple[Floats, Floats]:
    """The option's values by [time, variance, spot], and their errors from the fit.

    The mean of independent fits is smoothed by a thin-plate spline (Nickleach, 5.1). The reward,
    which has kinks and no noise, is put back afterwards."""
    dates, tables = _read(device, process, holds, times, variances, np.array(spots), at)
    lines = np.stack(tables, axis=1, dtype=float)
    reward, helds = lines[0], lines[1:]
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
