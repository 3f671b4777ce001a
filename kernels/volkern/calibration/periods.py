"""The slices of a leverage function that is to be fitted: their times and knots, and the steps and
bins of the particles that cross them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.models.slices import Slices
from volkern.models.variance import VarianceFactor
from volkern.paths.occupation import Occupation, Periods
from volkern.transforms.dupire import DupireGrid

SCORES = np.linspace(-3.6, 3.6, 17)
"""A slice's knots are these quantiles of the spot, as scores of a normal."""

_SLICE_GROWTH = 0.25  # the most that the log of the time grows within a slice
_STEPS_IN_TIME = 32  # a step is at most the time so far, over this
_STEPS_IN_REVERSION = 16  # and 1 / kappa, over this
_STEPS_IN_NOISE = 2  # and the time in which the variance moves by its own size, over this
_STEPS_IN_CHANGE = 300  # and that in which the leverage does, over this
_MOST_STEPS = 2000  # that the model may ask for
_LEAST_DEVIATION = 2e-4
_KNOT_SPREAD = 0.02  # of a deviation for each unit of score: keeps knots apart where paths pile up


def divided(expiries: Sequence[float]) -> Floats:
    """The expiries, and times between them. E[v | x] changes on the scale of the time so far."""
    head_start, ends = expiries[0] / 2, []
    for start, end in itertools.pairwise([0, *expiries]):
        span = start + head_start, end + head_start
        count = math.ceil(math.log(span[1] / span[0]) / _SLICE_GROWTH)
        ends += [*np.geomspace(*span, count + 1)[1:-1] - head_start, end]
    return np.array(ends)


def mean_variances(factor: VarianceFactor, times: Floats) -> Floats:
    means = factor.theta + (factor.v0 - factor.theta) * np.exp(-factor.kappa * times)
    return np.asarray(np.maximum(means, 1e-8))


def _limited(steps: Floats) -> Floats:
    return steps / max(float(steps.sum()) / _MOST_STEPS, 1)


def variance_steps(factor: VarianceFactor, ends: Floats) -> Floats:
    """The steps that the variance's own pace calls for in each slice."""
    lengths = np.diff(ends, prepend=0)
    noise = factor.sigma**2 / mean_variances(factor, ends - lengths / 2)
    rates = np.maximum(_STEPS_IN_REVERSION * factor.kappa, _STEPS_IN_NOISE * noise)
    return _limited(lengths * rates)


def periods(factor: VarianceFactor, ends: Floats, medians: Floats, deviations: Floats) -> Periods:
    """The steps and bins for slices in whose middles x has these medians and deviations."""
    lengths = np.diff(ends, prepend=0)
    middles = ends - lengths / 2
    by_time = _STEPS_IN_TIME * lengths / (middles + 3 * ends[0])
    steps = np.maximum(variance_steps(factor, ends), by_time)
    return Periods(ends, np.ceil(steps / 2), medians, 2 * np.maximum(deviations, _LEAST_DEVIATION))


def refined(laid: Periods, leverage: Slices, seen: Occupation) -> Periods:
    """The periods with more steps where particles have met a steep leverage."""
    slopes = np.diff(leverage.at(laid.edges)) / np.diff(laid.edges)
    changes = laid.lengths * (slopes**2 * seen.variances.mean(axis=0)).sum(axis=1)
    pairs = np.ceil(_limited(_STEPS_IN_CHANGE * changes) / 2)
    return laid._replace(pairs=np.maximum(laid.pairs, pairs))


def forward_grid(local: Slices, ends: Floats) -> DupireGrid:
    """A grid for the forward equation of a local volatility with a slice up to each end."""
    least = float(local.slices[0].at(0.0)) * math.sqrt(ends[0])
    highest = np.diff(ends, prepend=0) @ [max(slice_.values) ** 2 for slice_ in local.slices]
    return DupireGrid(least, math.sqrt(highest))


def laid_out(local: Slices, factor: VarianceFactor, ends: Floats) -> tuple[Periods, Floats]:
    """The periods, and their [slice, knot] knots, from the local volatility's own law."""
    grid = forward_grid(local, ends)
    calls, rows = grid.payoffs(), []
    for slice_, length in zip(local.slices, np.diff(ends, prepend=0).tolist(), strict=True):
        vols = slice_.at(grid.places)
        calls, _ = grid.advance(calls, vols, length / 2)
        rows.append(grid.quantiles(calls, np.append([-1, 0, 1], SCORES)))
        calls, _ = grid.advance(calls, vols, length / 2)
    (lows, medians, highs), knots = np.array(rows)[:, :3].T, np.array(rows)[:, 3:]
    laid = periods(factor, ends, medians, (highs - lows) / 2)
    return laid, knots + _KNOT_SPREAD * laid.scales[:, None] / 2 * SCORES
