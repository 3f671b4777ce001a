"""How a fit's parameters move when its quotes do, a bucket of quotes at a time.

At a fit, the gradient of its cost is zero in each parameter that no bound holds. It stays zero as
the quotes move, and that gives the slopes of those parameters (the implicit function theorem). The
slopes change at once where a parameter meets a bound or leaves one, which is called a turn here.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.calibration.fit import Residuals, Search, feller_penalties
from volkern.calibration.quote_moves import buckets
from volkern.devices.device import Floats

_REACH = 1e-4  # in vol. A bucket's error allows for the turns within a basis point
_RELAYING = 1e-5  # in vol: far less than a spread, and far more than rounding
_RELATIVE_NUDGE = 1e-5  # of a parameter, in a central difference
_ROUNDING = 1e-14  # of a cost
_LEAST_COST = 1e-8  # of a quote: a fit that is within a basis point is as good as exact
_LEAST_SIZE = 0.01  # that a parameter is taken to have
_ON_BOUND = 1e-6  # of the range between the bounds. A search never quite reaches one
_SETTLED = 1e-3  # the share of its cost that a further search may take off a fit

_Mask = NDArray[np.bool_]


class NoSlopesError(ArithmeticError):
    """The cost is flat along some line, or falls along it past a turn, so the fit would jump."""


class Turn(NamedTuple):
    """What meeting or leaving one bound adds to the parameters' mean slopes over a basis point."""

    rates: dict[str, float]
    """The line along which it moves them."""
    weights: Floats
    """How far, for each bucket."""


class ParameterSlopes(NamedTuple):
    names: list[str]
    slopes: Floats
    """Of each free parameter in each bucket, [parameter, bucket]."""
    gaps: Floats
    """From those to the slopes at the best fit, of which a search stops a little short."""
    share: float
    """By what share a trade's own slopes may differ there. It is that of the quotes' model vols,
    or for a trade unlike them, that of the parameter that moves most."""
    turns: list[Turn]
    response: float
    """The most by which any bucket moves the model's vol at a quote."""


def _of_frequencies(search: Search, names: list[str], x: Floats) -> Floats:
    """A fit lays each expiry's frequencies by its vol nearest the money. This is the slope that
    they give each quote's part of the gradient, [quote, parameter]."""
    smiles, count = search.smiles, len(search.weights)

    def parts(by: float) -> Floats:
        moved = replace(search, smiles=smiles._replace(vols=smiles.vols + by))
        rows, jacobian = Residuals(moved, names)(x)
        return np.asarray((rows[:count] + by * search.weights)[:, None] * jacobian[:count])

    return (parts(_RELAYING) - parts(-_RELAYING)) / (2 * _RELAYING)


class _Expansion:
    """Half a search's cost to the second order, about some values of its unfixed parameters."""

    def __init__(self, search: Search, x: Floats) -> None:
        self._x = x
        self._names, self._lows, self._highs = search.free()
        values = search.start | dict(zip(self._names, x.tolist(), strict=True))
        self._penalties = feller_penalties(search, values, self._names)
        residuals, binding = Residuals(search, self._names), [x > 0 for x, _ in self._penalties]
        rows, jacobian = residuals(x)
        nudges = np.diag(_RELATIVE_NUDGE * np.maximum(abs(x), _LEAST_SIZE))
        bends = [
            rows @ (residuals(x + by, binding)[1] - residuals(x - by, binding)[1]) / (2 * by.sum())
            for by in nudges
        ]
        self._curvature, self._gradient = jacobian.T @ jacobian + np.array(bends), rows @ jacobian
        smiles, of_frequencies = search.smiles, _of_frequencies(search, self._names, x)
        distances = abs(np.log(smiles.quotes["strike"] / smiles.forwards))
        pulls = [
            (bucket.shares * search.weights[bucket.rows]) @ jacobian[bucket.rows]
            - bucket.shares[distances[bucket.rows].argmin()] * of_frequencies[bucket.rows].sum(0)
            for bucket in buckets(smiles)
        ]
        self._pulls = np.transpose(pulls)
        self.of_vols: Floats = jacobian[: len(search.weights)]

    def _response(self, pulls: Floats, free: _Mask) -> Floats:
        """How far the parameters move under some pulls, if only the free ones can."""
        moves = np.zeros(pulls.shape)
        try:
            moves[free] = np.linalg.solve(self._curvature[np.ix_(free, free)], pulls[free])
        except np.linalg.LinAlgError:
            raise NoSlopesError from None
        return moves

    def slopes(self, free: _Mask) -> Floats:
        """[parameter, bucket]."""
        return self._response(self._pulls, free)

    def _rooms(self, x: Floats) -> Floats:
        """From each parameter to its nearer bound. It is negative beyond that."""
        return np.asarray(np.minimum(x - self._lows, self._highs - x))

    def _inward(self) -> Floats:
        """The sign of a move away from each parameter's nearer bound."""
        return np.asarray(np.sign(self._lows + self._highs - 2 * self._x))

    def least(self) -> tuple[Floats, _Mask]:
        """Where a step of Newton's ends within the bounds, and which parameters are then free."""
        inward, rooms = self._inward(), self._rooms(self._x)
        is_beside = rooms <= _ON_BOUND * (self._highs - self._lows)
        free = ~(is_beside & (inward * self._gradient > 0)) & self.of_vols.any(axis=0)
        step = np.where(is_beside & ~free, -inward * rooms, 0)
        while True:
            x = self._x + step - self._response(self._gradient + self._curvature @ step, free)
            crosses = free & (self._rooms(x) < 0)
            if not crosses.any():
                return x.clip(self._lows, self._highs), free
            ends = x.clip(self._lows, self._highs) - self._x
            first = np.flatnonzero(crosses)[(ends[crosses] / (x - self._x)[crosses]).argmin()]
            free[first], step[first] = False, ends[first]

    def _turn(self, line: Floats, rates: Floats, room: float, stiffness: float) -> Turn:
        """Each bucket uses up some room at its own rate. What is left of its move then goes along
        a line, against a stiffness."""
        left = np.maximum(abs(rates) - max(room, 0) / _REACH, 0)
        if left.any() and stiffness <= 0:
            raise NoSlopesError
        return Turn(dict(zip(self._names, line.tolist(), strict=True)), left / (stiffness or 1))

    def turns(self, free: _Mask) -> Iterator[Turn]:
        """Each bound alone, and the Feller condition, whose penalty starts at a bound too."""
        slopes, rooms = self.slopes(free), self._rooms(self._x)
        pressures = self._inward() * self._gradient
        for i, unit in enumerate(np.eye(len(free))):
            if free[i]:
                line = self._response(unit, free)
                yield self._turn(line, slopes[i], rooms[i], line[i])
            else:
                row = self._curvature[i]
                line = unit - self._response(self._curvature[:, i], free)
                yield self._turn(line, row @ slopes - self._pulls[i], pressures[i], row @ line)
        for excess, normal in self._penalties:
            line = self._response(normal, free)
            stiffness = 1 - np.sign(excess) * normal @ line  # by Sherman and Morrison's formula
            yield self._turn(line, normal @ slopes, abs(excess), stiffness)


def slopes(search: Search) -> ParameterSlopes | None:
    """The slopes of the fit that a search starts at, or None if that is no fit of those quotes."""
    names = search.free()[0]
    if not names:
        return ParameterSlopes([], none := np.empty((0, 0)), none, 0.0, [], 0.0)
    x = np.array([search.start[name] for name in names])
    rows, further = Residuals(search, names)(x)[0], replace(search, least_gain=_ROUNDING).fitted()
    cost = float(rows @ rows)
    if cost - further.cost > _SETTLED * max(cost, _LEAST_COST * len(rows)):
        return None
    # The cost's rounding hides the last half of the digits from a search, but not from Newton.
    best_x, free = _Expansion(search, np.array([further.values[name] for name in names])).least()
    saved, best = _Expansion(search, x), _Expansion(search, best_x)
    own, at_best = saved.slopes(free), best.slopes(free)
    of_vols = saved.of_vols @ own
    vol_gap = abs(best.of_vols @ at_best - of_vols).max() / (abs(of_vols).max() or 1)
    share = max(vol_gap, *(abs(best_x - x) / np.maximum(abs(x), _LEAST_SIZE))[free], 0)
    turns = [turn for turn in best.turns(free) if turn.weights.any()]
    moving = [name for name, is_free in zip(names, free, strict=True) if is_free]
    response = float(abs(of_vols / search.weights[:, None]).max())
    return ParameterSlopes(moving, own[free], (at_best - own)[free], share, turns, response)
