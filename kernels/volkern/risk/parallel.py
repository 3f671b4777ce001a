"""The move of a local volatility that raises all its implied volatilities alike."""

import functools
import math
from dataclasses import replace

import numpy as np

from volkern.models.levered import Levered
from volkern.models.slices import Slice, Slices, hats
from volkern.transforms.dupire import DupireGrid, black_calls, implied_deviations

_KNOTS = np.linspace(-4, 3, 15)  # in deviations by the slice's end
_STRIKES = np.linspace(-3.5, 2.5, 37)
_SMOOTHING, _PULL = 0.02, 0.005  # on the move's bends, and toward a move of 1
_LEAST_MOVE, _MOST_MOVE = 0.05, 20.0
_LEAST_DEVIATION = 1e-6


@functools.lru_cache(maxsize=256)
def with_vega(model: Levered, expiry: float) -> Levered:
    """A local volatility with the move that defines its vega.

    Slice by slice, that is the move whose first-order effect on the implied vols at the slice's
    end is closest to 1, by least squares. The last slice ends at the expiry."""
    slices, today = model.leverage.slices, model.leverage.today
    level, ends = math.sqrt(model.underlying.factor.v0), slices.ends(expiry)
    deviations = [max(model.deviation(end), _LEAST_DEVIATION) for end in ends]
    grid = DupireGrid(deviations[0], 2 * deviations[-1])
    calls, carried, moves = grid.payoffs(), np.zeros(len(grid.places)), []
    bends = _SMOOTHING * np.diff(np.eye(len(_KNOTS)), 2, axis=0)
    penalty = bends.T @ bends + _PULL**2 * np.eye(len(_KNOTS))
    for slice_, end, years, deviation in zip(
        slices.slices, ends, np.diff(ends, prepend=0), deviations, strict=True
    ):
        shapes, places = hats(grid.places, deviation * _KNOTS), deviation * _STRIKES
        # The last column carries what the earlier slices' moves have done.
        sources, starts = np.pad(shapes, ((0, 0), (0, 1))), np.column_stack([0 * shapes, carried])
        vols, read = level * slice_.at(today + grid.places), grid.reader(places)
        calls, slopes = grid.advance(calls, vols, years, sources, starts)
        implied = np.nan_to_num(implied_deviations(places, read(calls)))
        vegas = black_calls(places, implied)[1] * math.sqrt(end)
        # A strike counts less once its vega is under a tenth of the largest.
        weights = 1 / np.hypot(vegas, vegas.max() / 10 + 1e-300)
        effects = weights[:, None] * read(slopes)
        design, wanted = effects[:, :-1], weights * vegas - effects.sum(axis=1)
        move = 1 + np.linalg.solve(design.T @ design + penalty, design.T @ wanted)
        move = move.clip(_LEAST_MOVE, _MOST_MOVE)
        carried = slopes @ np.append(move, 1)
        moves.append(Slice.of(today + deviation * _KNOTS, move / level))
    return replace(model, vega=Slices(slices.changes, tuple(moves)))
