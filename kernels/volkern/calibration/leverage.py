"""A leverage function under which Heston's variance gives the prices of a local volatility.

By Gyongy's theorem that takes leverage^2 E[v | x] = local variance, at every time. Particles
measure E[v | x], which itself depends on the leverage. So each pass simulates them to the last
expiry, and then fits every slice to what they saw. Passes share their draws, and take more
particles as the leverage settles.
"""

import math
from typing import NamedTuple

import numpy as np

from volkern.calibration.periods import divided, laid_out, mean_variances, refined
from volkern.calibration.surface import Surface
from volkern.devices.device import Floats
from volkern.executors import Executor, watch
from volkern.models.slices import Slice, Slices, hats
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.occupation import Occupation, Periods, occupation

LEAST_LEVERAGE, MOST_LEVERAGE = 1e-3, 100.0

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


def _bounded(logs: Floats) -> Floats:
    return np.asarray(logs.clip(math.log(LEAST_LEVERAGE), math.log(MOST_LEVERAGE)))


class Matcher:
    """Fits all the slices at once, as [slice, knot] logs of the leverage."""

    def __init__(self, local: Slices, periods: Periods, knots: Floats) -> None:
        """`local` is the local volatility, with a slice for each period."""
        self._changes, self._knots, centres = local.changes, knots, periods.centres
        self._targets, self._units = local.at(centres) ** 2, local.at(knots) ** 2
        self._hats = np.array([hats(*pair) for pair in zip(centres, knots, strict=True)])

    def leverage(self, logs: Floats) -> Slices:
        values = np.exp(logs).clip(LEAST_LEVERAGE, MOST_LEVERAGE)
        slices = (Slice.of(*pair) for pair in zip(self._knots, values, strict=True))
        return Slices(self._changes, tuple(slices))

    def _by_knot(self, by_bin: Floats) -> Floats:
        return np.asarray((by_bin[:, None] @ self._hats)[:, 0])

    def matched(self, logs: Floats, seen: Occupation, particles: int) -> Floats:
        """The slices under which the particles around each knot gather as much variance as the
        local volatility gives them. What is left between knots then cancels out of prices."""
        shares, variances = (particles * sums.mean(axis=0) for sums in seen)
        units, slopes = self._units, np.diff(np.eye(logs.shape[1]), axis=0)
        penalty = _SMOOTHING * slopes.T @ slopes
        for _ in range(_NEWTON_STEPS):
            values = np.exp(logs)
            leverages = (self._hats @ values[..., None])[..., 0]
            excess = self._by_knot(leverages**2 * variances - self._targets * shares)
            weighted = self._hats * (2 * leverages * variances + 1e-12)[..., None]
            jacobian = weighted.transpose(0, 2, 1) @ self._hats * values[:, None] / units[..., None]
            step = np.linalg.solve(jacobian + penalty, (excess / units + logs @ penalty)[..., None])
            logs = _bounded(logs - step[..., 0].clip(-_LONGEST_STEP, _LONGEST_STEP))
        return logs

    def distance(self, logs: Floats, others: Floats, seen: Occupation) -> float:
        """The root mean square of their difference, over the particles of every slice alike."""
        shares = self._by_knot(seen.shares.mean(axis=0))
        return math.sqrt(np.average((logs - others) ** 2, weights=shares))


def fit(surface: Surface, factor: VarianceFactor, executor: Executor) -> Fitted:
    ends = divided(surface.expiries)
    local = surface.local().on(ends.tolist())
    periods, knots = laid_out(local, factor, ends)
    matcher, draws = Matcher(local, periods, knots), Draws(0, Purpose.PARTICLES)
    levels = np.array([slice_.at(0.0) for slice_ in local.slices])
    levels /= np.sqrt(mean_variances(factor, periods.ends - periods.lengths / 2))
    logs, passes, ratio = _bounded(np.log(levels)[:, None] + np.zeros_like(knots)), 0, 1.0
    for particles, most in _MOST_PASSES.items():
        changes: list[float] = []
        for _ in range(most):
            leverage = matcher.leverage(logs)
            seen = occupation(executor, factor, leverage, periods, draws, particles)
            logs, earlier = matcher.matched(logs, seen, particles), logs
            changes.append(matcher.distance(logs, earlier, seen))
            if len(changes) > 1:
                ratio = changes[-1] / (changes[-2] or 1)
            # Changes fall geometrically. Go on while those to come add up to more than the noise.
            if changes[-1] * ratio <= (1 - ratio) * _NOISE / math.sqrt(particles):
                break
        periods, passes = refined(periods, leverage, seen), passes + len(changes)
        watch.report(particles / PARTICLES)
    return Fitted(periods, matcher.leverage(logs), passes)
