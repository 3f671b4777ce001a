"""The move of a leverage function that raises all its implied volatilities alike.

Particles find the local volatility that has the model's prices. Its own parallel move is known. The
leverage is fitted again to that moved up and down, on the same draws, and the difference is taken.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.calibration import periods, repricing
from volkern.calibration.leverage import Matcher
from volkern.devices import open_device
from volkern.devices.device import Floats
from volkern.executors.threads import Threads
from volkern.messages import Input, Refusal
from volkern.models.affine import BlackScholes
from volkern.models.leverage import Leverage
from volkern.models.levered import Levered
from volkern.models.slices import Slice, Slices, hats
from volkern.paths.draws import Draws, Purpose
from volkern.paths.occupation import Occupation, Periods, occupation
from volkern.risk.parallel import with_vega

_FEW, _MANY = 2**12, 2**14  # particles
_MOST_PASSES, _SETTLED = {_FEW: 10, _MANY: 4}, 0.04  # a share of the move
_BUMP = 0.1  # the most that a slice's local vol moves at the money, as a share of it
_MOST_MOVE = 20.0  # in log leverage, for a unit of the log of that vol
_LEAST_VOL = 1e-4
_PRIOR = 3.0  # particles of the mean variance, which each knot is taken to have besides
_CHECKED_DELTAS = np.array([0.9, 0.75, 0.5, 0.25, 0.1])


class Moving(NamedTuple):
    model: Levered
    """With the move that defines its vega."""
    misses: Floats
    """For the end of each slice, the most by which an implied vol moves by other than 1."""


def _seen(model: Levered, leverage: Slices, laid: Periods, particles: int) -> Occupation:
    executor, draws = Threads(open_device("cpu"), 1), Draws(0, Purpose.PARTICLES)
    return occupation(executor, model.underlying.factor, leverage, laid, draws, particles)


def _local_vol(model: Levered, own: Slices, horizon: float) -> Slices:
    """The local volatility with the model's prices, in x."""
    factor, ends = model.underlying.factor, np.array(own.ends(horizon))
    middles = ends - np.diff(ends, prepend=0) / 2
    deviations = np.array([model.deviation(middle) for middle in middles.tolist()])
    laid = periods.periods(factor, ends, -(deviations**2) / 2, deviations)
    shares, variances = (_MANY * sums.mean(axis=0) for sums in _seen(model, own, laid, _MANY))
    slices = []
    for i, mean in enumerate(periods.mean_variances(factor, middles)):
        centres, levers = laid.centres[i], own.slices[i]
        knots = laid.medians[i] + laid.scales[i] / 2 * np.sinh(np.linspace(-2.5, 2.5, 25))
        weights = hats(centres, knots)
        means = (variances[i] @ weights + _PRIOR * mean) / (shares[i] @ weights + _PRIOR)
        places = np.union1d(knots.round(7), np.round(levers.knots, 7))
        slices.append(Slice.of(places, levers.at(places) * np.interp(places, knots, means) ** 0.5))
    return Slices(own.changes, tuple(slices))


class _Refits:
    """A leverage function in x, and its local volatility moved up and down."""

    def __init__(self, model: Levered, own: Slices, ends: Floats) -> None:
        self._model, self._own, self._local = model, own, _local_vol(model, own, float(ends[-1]))
        flat = Levered(BlackScholes.of(1.0), Leverage(self._local, None))
        parallel = with_vega(flat, float(ends[-1])).vega
        assert parallel
        laid, self.knots = periods.laid_out(self._local, model.underlying.factor, ends)
        self._laid = periods.refined(laid, own, _seen(model, own, laid, _FEW))
        self._vols = self._local.at(laid.medians[:, None])
        self._by = _BUMP * float((self._vols / parallel.at(laid.medians[:, None])).min())
        self._targets = [self._local.plus(parallel, by) for by in (self._by, -self._by)]

    def rates(self) -> Floats:
        """The slopes of the log leverage in the implied vols, [slice, knot]."""
        knots, matchers = self.knots, [Matcher(t, self._laid, self.knots) for t in self._targets]
        shares = self._own.at(knots) / self._local.at(knots)
        logs = [np.log(shares * target.at(knots)) for target in self._targets]
        for particles, most in _MOST_PASSES.items():
            for _ in range(most):
                before = logs[0] - logs[1]
                for side, matcher in enumerate(matchers):
                    seen = _seen(self._model, matcher.leverage(logs[side]), self._laid, particles)
                    logs[side] = matcher.matched(logs[side], seen, particles)
                change = matcher.distance(logs[0] - logs[1], before, seen)
                if change < _SETTLED * matcher.distance(logs[0], logs[1], seen):
                    break
        most_rates = _MOST_MOVE / self._vols
        return np.asarray(((logs[0] - logs[1]) / (2 * self._by)).clip(-most_rates, most_rates))

    def misses(self, move: Slices) -> Floats:
        """By how much a move is not parallel at the end of each slice, at most."""
        sides = []
        for side in (1, -1):
            moved = self._own.plus(move, side * self._by / 2)
            seen = _seen(self._model, moved, self._laid, _MANY)
            sides.append(repricing.smiles(self._local, moved, self._laid, seen))
        misses = []
        for up, down in zip(*sides, strict=True):
            places = up.places_at(_CHECKED_DELTAS)
            shifts = (up.misses(places)[0] - down.misses(places)[0]) / self._by
            misses.append(abs(shifts - 1).max())
        return np.array(misses)


@functools.lru_cache(maxsize=64)
def _with_move(model: Levered, horizon: float) -> Moving:
    """The model is on slices that are short enough to follow the move."""
    ends, today = (
        periods.divided(sorted(set(model.leverage.slices.ends(horizon)))),
        model.leverage.today,
    )
    if model.deviation(ends[0]) < _LEAST_VOL * ends[0] ** 0.5:
        raise Refusal(
            Input.MODEL, "has next to no variance, which no leverage lifts: it has no vega."
        )
    held = model.leverage.slices.on(ends.tolist())
    own = Slices(held.changes, tuple(each.shifted(-today) for each in held.slices))
    refits, moves = _Refits(model, own, ends), []
    for each, knots, rates in zip(own.slices, refits.knots, refits.rates(), strict=True):
        places = np.union1d(knots.round(9), np.round(each.knots, 9))
        moves.append(Slice.of(places, each.at(places) * np.interp(places, knots, rates)))
    move = Slices(held.changes, tuple(each.shifted(today) for each in moves))
    moving = replace(model, leverage=model.leverage._replace(slices=held), vega=move)
    return Moving(moving, refits.misses(Slices(held.changes, tuple(moves))))


def with_refitted_vega(model: Levered, horizon: float, expiry: float) -> Moving:
    """The model up to an expiry, with the move that was found up to a horizon."""
    found, misses = _with_move(model, horizon)
    assert found.vega
    leverage = found.leverage._replace(slices=found.leverage.slices.until(expiry))
    cut = Levered(found.underlying, leverage, found.vega.until(expiry))
    return Moving(cut, misses[: len(leverage.slices.slices)])
