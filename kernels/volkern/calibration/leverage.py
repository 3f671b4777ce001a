"""A leverage function under which Heston's variance gives the prices of a local volatility.

By Gyongy's theorem that takes leverage^2 E[v | x] = local variance, at every time. Particles
measure E[v | x], which itself depends on the leverage. So each pass simulates them to the last
expiry, and then fits every slice to what they saw. Passes share their draws, and take more
particles as the leverage settles.
"""

import math
from typing import NamedTuple

import numpy as np

from volkern.calibration.surface import Surface
from volkern.devices.device import Floats
from volkern.executors import Executor, watch
from volkern.models.slices import Slice, Slices, hats
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.occupation import Occupation, Periods, occupation

LEAST_LEVERAGE, MOST_LEVERAGE = 1e-3, 100.0

_SCORES = np.linspace(-3.6, 3.6, 17)
"""A slice's knots are these quantiles of the spot, as scores of a normal."""
_SLICE_GROWTH = 0.25  # the most that the log of the time grows within a slice
_STEPS_IN_TIME = 32  # a step is at most the time so far, over this
_STEPS_IN_REVERSION = 16  # and 1 / kappa, over this
_STEPS_IN_NOISE = 2  # and the time in which the variance moves by its own size, over this
_MOST_STEPS = 2000  # that those two may ask for
_SMOOTHING = 3.0  # the particles that a difference of 1 in log leverage between knots is as bad as
_NEWTON_STEPS, _LONGEST_STEP = 4, 0.7  # in log leverage

_MOST_PASSES = {2**12: 16, 2**14: 6, 2**16: 3}  # for each number of particles
PARTICLES = max(_MOST_PASSES)
_NOISE = 2.0  # about that of the log leverage, times the root of the particles


class Fitted(NamedTuple):
    periods: Periods
    """A period for each slice."""
    leverage: Slices
    passes: int


def _ends(expiries: list[float]) -> Floats:
    """The expiries, and times between them. E[v | x] changes on the scale of the time so far."""
    head_start, ends = expiries[0] / 2, []
    for start, end in zip([0, *expiries], expiries, strict=False):
        span = start + head_start, end + head_start
        count = math.ceil(math.log(span[1] / span[0]) / _SLICE_GROWTH)
        ends += [*np.geomspace(*span, count + 1)[1:-1] - head_start, end]
    return np.array(ends)


def _mean_variances(factor: VarianceFactor, times: Floats) -> Floats:
    means = factor.theta + (factor.v0 - factor.theta) * np.exp(-factor.kappa * times)
    return np.asarray(np.maximum(means, 1e-8))


def _pairs(factor: VarianceFactor, ends: Floats, first_expiry: float) -> Floats:
    """The pairs of steps that cross each slice."""
    lengths = np.diff(ends, prepend=0)
    middles = ends - lengths / 2
    noise = factor.sigma**2 / _mean_variances(factor, middles)
    steps = lengths * np.maximum(_STEPS_IN_REVERSION * factor.kappa, _STEPS_IN_NOISE * noise)
    steps /= max(steps.sum() / _MOST_STEPS, 1)
    steps = np.maximum(steps, _STEPS_IN_TIME * lengths / (middles + first_expiry / 2))
    return np.asarray(np.ceil(steps / 2))


def _knots(surface: Surface, ends: Floats) -> Floats:
    """[slice, knot], from the local volatility's law in the middle of each slice."""
    grid, lengths = surface.grid(1), np.diff(ends, prepend=0)
    middles, knots = ends - lengths / 2, []
    calls = grid.payoffs()
    for middle, length in zip(middles.tolist(), lengths.tolist(), strict=True):
        vols = surface.slice_at(middle).at(grid.places)
        calls, _ = grid.advance(calls, vols, length / 2)
        knots.append(grid.quantiles(calls, _SCORES))
        calls, _ = grid.advance(calls, vols, length / 2)
    return np.array(knots)


class _Slices:
    """All the slices at once, as [slice, knot] logs of the leverage."""

    def __init__(self, surface: Surface, factor: VarianceFactor) -> None:
        ends = _ends(surface.expiries)
        self._knots, pairs = _knots(surface, ends), _pairs(factor, ends, surface.expiries[0])
        self.periods = Periods(ends, pairs, self._knots[:, 0], self._knots[:, -1])
        middles, centres = ends - self.periods.lengths / 2, self.periods.centres
        local = [surface.slice_at(middle) for middle in middles.tolist()]
        self._targets = np.array([s.at(x) ** 2 for s, x in zip(local, centres, strict=True)])
        self._hats = np.array([hats(*pair) for pair in zip(centres, self._knots, strict=True)])
        levels = (
            np.array([each.at(0.0) for each in local]) / _mean_variances(factor, middles) ** 0.5
        )
        self.first = self._bounded(np.log(levels)[:, None] + np.zeros_like(self._knots))

    def _bounded(self, logs: Floats) -> Floats:
        return np.asarray(logs.clip(math.log(LEAST_LEVERAGE), math.log(MOST_LEVERAGE)))

    def leverage(self, logs: Floats) -> Slices:
        values = np.exp(logs).clip(LEAST_LEVERAGE, MOST_LEVERAGE)
        slices = (Slice.of(*pair) for pair in zip(self._knots, values, strict=True))
        return Slices(tuple(self.periods.ends[:-1].tolist()), tuple(slices))

    def _by_knot(self, by_bin: Floats) -> Floats:
        return np.asarray((by_bin[:, None] @ self._hats)[:, 0])

    def matched(self, logs: Floats, seen: Occupation, particles: int) -> Floats:
        """The slices under which the particles around each knot gather as much variance as the
        local volatility gives them. What is left between knots then cancels out of prices."""
        shares, variances = (particles * sums.mean(axis=0) for sums in seen)
        units = self._by_knot(self._targets) / self._hats.sum(axis=1)
        slopes = np.diff(np.eye(len(_SCORES)), axis=0)
        penalty = _SMOOTHING * slopes.T @ slopes
        for _ in range(_NEWTON_STEPS):
            values = np.exp(logs)
            leverages = (self._hats @ values[..., None])[..., 0]
            excess = self._by_knot(leverages**2 * variances - self._targets * shares)
            weighted = self._hats * (2 * leverages * variances + 1e-12)[..., None]
            jacobian = weighted.transpose(0, 2, 1) @ self._hats * values[:, None] / units[..., None]
            step = np.linalg.solve(jacobian + penalty, (excess / units + logs @ penalty)[..., None])
            logs = self._bounded(logs - step[..., 0].clip(-_LONGEST_STEP, _LONGEST_STEP))
        return logs

    def distance(self, logs: Floats, others: Floats, seen: Occupation) -> float:
        """The root mean square of their difference, over the particles of every slice alike."""
        shares = self._by_knot(seen.shares.mean(axis=0))
        return math.sqrt(np.average((logs - others) ** 2, weights=shares))


def fit(surface: Surface, factor: VarianceFactor, executor: Executor) -> Fitted:
    slices, draws = _Slices(surface, factor), Draws(0, Purpose.PARTICLES)
    logs, passes, ratio = slices.first, 0, 1.0
    for particles, most in _MOST_PASSES.items():
        changes: list[float] = []
        for _ in range(most):
            leverage = slices.leverage(logs)
            seen = occupation(executor, factor, leverage, slices.periods, draws, particles)
            logs, earlier = slices.matched(logs, seen, particles), logs
            changes.append(slices.distance(logs, earlier, seen))
            if len(changes) > 1:
                ratio = changes[-1] / (changes[-2] or 1)
            # Changes fall geometrically. Go on while those to come add up to more than the noise.
            if changes[-1] * ratio <= (1 - ratio) * _NOISE / math.sqrt(particles):
                break
        passes += len(changes)
        watch.report(particles / PARTICLES)
    return Fitted(slices.periods, slices.leverage(logs), passes)
