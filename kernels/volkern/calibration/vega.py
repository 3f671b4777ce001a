"""The move of a leverage function that raises all its implied volatilities alike.

Particles find the local volatility that has the model's prices. Its own parallel move is known. The
leverage is fitted again to that moved up and down, on the same draws, and the difference is taken.
"""

import functools
from dataclasses import replace

import numpy as np

from volkern.calibration import periods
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
_PASSES = (_FEW, _FEW, _MANY, _MANY)
_BUMP = 0.1  # of the vol at the money
_MOST_MOVE = 4.0  # in log leverage, for a unit of the log of that vol
_LEAST_VOL = 0.005
_PRIOR = 3.0  # particles of the mean variance, which each knot is taken to have besides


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


@functools.lru_cache(maxsize=64)
def _with_move(model: Levered, horizon: float) -> Levered:
    """The model on slices that are short enough to follow the move, and with that move."""
    vol, today = model.deviation(horizon) / horizon**0.5, model.leverage.today
    if vol < _LEAST_VOL:
        raise Refusal(Input.MODEL, f"has a vol under {_LEAST_VOL}, so slv has no vega. Raise v0.")
    ends = periods.divided(sorted(set(model.leverage.slices.ends(horizon))))
    held = model.leverage.slices.on(ends.tolist())
    own = Slices(held.changes, tuple(each.shifted(-today) for each in held.slices))
    local = _local_vol(model, own, horizon)
    parallel = with_vega(Levered(BlackScholes.of(1.0), Leverage(local, None)), horizon).vega
    assert parallel
    laid, knots = periods.laid_out(local, model.underlying.factor, ends)
    laid = periods.refined(laid, own, _seen(model, own, laid, _FEW))

    def refitted(by: float) -> Floats:
        target = local.plus(parallel, by)
        matcher = Matcher(target, laid, knots)
        logs = np.log(own.at(knots) * target.at(knots) / local.at(knots))
        for particles in _PASSES:
            seen = _seen(model, matcher.leverage(logs), laid, particles)
            logs = matcher.matched(logs, seen, particles)
        return logs

    rates = (refitted(_BUMP * vol) - refitted(-_BUMP * vol)) / (2 * _BUMP)
    rates, moves = rates.clip(-_MOST_MOVE, _MOST_MOVE), []
    for each, row, rate in zip(held.slices, today + knots, rates, strict=True):
        places = np.union1d(row, each.knots)
        moves.append(Slice.of(places, each.at(places) * np.interp(places, row, rate) / vol))
    leverage = model.leverage._replace(slices=held)
    return replace(model, leverage=leverage, vega=Slices(held.changes, tuple(moves)))


def with_refitted_vega(model: Levered, horizon: float, expiry: float) -> Levered:
    """The model up to an expiry, with the move that defines its vega, as found up to a horizon."""
    found = _with_move(model, horizon)
    assert found.vega
    leverage = found.leverage._replace(slices=found.leverage.slices.until(expiry))
    return Levered(found.underlying, leverage, found.vega.until(expiry))
