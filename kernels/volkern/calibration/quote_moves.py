"""How a fit moves when its quotes do, a bucket of quotes at a time.

At a fit, the gradient of its cost is zero. It stays zero as the quotes move, and that gives the
slopes of the fitted values (the implicit function theorem).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volkern.calibration import surface
from volkern.calibration.cleaning import Smiles
from volkern.calibration.fit import Residuals, Search, feller_gaps
from volkern.devices.device import Floats
from volkern.models.slices import Slice, hats

SCORES = 0, -1, 1, -2, 2
"""Where an expiry's buckets lie, in its at-the-money deviations from the forward."""
_CLOSEST = 0.4  # deviations. Closer buckets would be large, and nearly cancel
_NUDGE = 1e-7  # in a vol or its log: far less than a spread, and far more than rounding
_WIDENING = 1e-3  # in vol: enough to show past the point at which a search stops
_RELAYING = 1e-5  # the same, where no search is needed
_RELATIVE_NUDGE = 1e-5  # of a parameter, in a central difference
_ROUNDING = 1e-14  # of a cost
_LEAST_SIZE = 0.01  # that a parameter is taken to have
_BESIDE = 1e-3  # of the range between the bounds
_SETTLED = 1e-3  # the share of its cost that one more step may take off a fit


class Bucket(NamedTuple):
    """The quotes of one expiry near one strike."""

    years: float
    strike: float
    score: int
    rows: slice
    """The quotes of that expiry."""
    shares: Floats
    """How much of the move each of them takes. Over an expiry's buckets these add up to 1."""


def buckets(smiles: Smiles) -> Iterator[Bucket]:
    years, strikes = smiles.quotes["years"], smiles.quotes["strike"]
    starts = np.flatnonzero(np.diff(years, prepend=-1)).tolist()
    for rows in map(slice, starts, [*starts[1:], len(years)]):
        places, expiry = np.log(strikes[rows] / smiles.forwards[rows]), float(years[rows][0])
        scores = places / (np.interp(0, places, smiles.vols[rows]) * expiry**0.5)
        chosen: list[int] = []
        for score in SCORES:
            quote = int(abs(scores - score).argmin())
            if all(abs(scores[quote] - scores[other]) >= _CLOSEST for other in chosen):
                chosen.append(quote)
        nodes = sorted(chosen)
        for quote, shares in zip(nodes, hats(places, places[nodes]).T, strict=True):
            score = min(SCORES, key=lambda score: abs(scores[quote] - score))
            yield Bucket(expiry, float(strikes[rows][quote]), score, rows, shares)


def _moved(smiles: Smiles, bucket: Bucket) -> surface.Smile:
    """The bucket's expiry, with its bids and asks nudged alike."""
    own, by = Smiles(*(column[bucket.rows] for column in smiles)), _NUDGE * bucket.shares
    moved = own._replace(vols=own.vols + by, bid_vols=own.bid_vols + by, ask_vols=own.ask_vols + by)
    [smile] = surface.by_expiry(moved)
    return smile


class _Settled:
    """One slice at its best, and what it does when its inputs are nudged."""

    def __init__(self, search: surface.SliceFit, point: surface.Point) -> None:
        self._point, self._gradient = point, search.gradient(point)
        logs = point.log_vols
        self._free = (logs > np.log(surface.LEAST_VOL)) & (logs < np.log(surface.MOST_VOL))
        nudged = (search.at(logs + nudge) for nudge in _NUDGE * np.eye(len(logs))[self._free])
        slopes = np.array([search.gradient(each) - self._gradient for each in nudged]) / _NUDGE
        self._inverse = np.linalg.inv(slopes.reshape(-1, len(logs))[:, self._free].T)

    def follows(self, nudged: surface.SliceFit) -> tuple[Floats, Floats]:
        """The slopes of its log vols, and its calls, once it is fitted to nudged inputs."""
        logs, step = self._point.log_vols, np.zeros(len(self._free))
        pull = nudged.gradient(nudged.at(logs)) - self._gradient
        step[self._free] = -self._inverse @ pull[self._free]
        return step / _NUDGE, nudged.calls(logs + step)


def of_surface(smiles: Smiles, horizon: float) -> tuple[list[Slice], list[list[Slice]]]:
    """The local volatility's slices up to the first that reaches a horizon, and the slopes of
    their logarithms in each bucket up to there, [bucket, slice]. Knots hold still."""
    listed, slices = list(buckets(smiles)), list[Slice]()
    moves, calls = list[list[Slice]](), list[Floats]()
    for search, point in surface.settled(smiles):
        settled, knots = _Settled(search, point), search.knots
        still = [Slice.of(np.array(each.knots), np.zeros(len(each.knots))) for each in slices]
        searches = [search.after(before) for before in calls]
        for bucket in (bucket for bucket in listed if bucket.years == search.smile.years):
            searches.append(search.to(_moved(smiles, bucket)))
            moves.append(list(still))
        slopes, calls = map(list, zip(*map(settled.follows, searches), strict=True))
        for move, own in zip(moves, slopes, strict=True):
            move.append(Slice.of(knots, own))
        slices.append(Slice.of(knots, np.exp(point.log_vols)))
        if search.smile.years >= horizon:
            break
    return slices, moves


def of_layout(smiles: Smiles, slices: list[Slice]) -> list[Slice]:
    """What `of_surface` leaves out. A new fit lays its grid and its outer knots by the vols, and
    these are the slopes that this alone gives its slices' logarithms as all vols rise."""
    slopes = []
    for own, (search, point) in zip(slices, surface.settled(smiles, _WIDENING), strict=False):
        values = np.interp(own.knots, search.knots, np.exp(point.log_vols))
        slopes.append(Slice.of(np.array(own.knots), np.log(values / own.values) / _WIDENING))
    return slopes


def _unbound(search: Search) -> list[str]:
    """The free parameters, but for those beside a bound that a further step would cross."""
    names, lows, highs = search.free()
    x, is_free = np.array([search.start[name] for name in names]), np.ones(len(names), bool)
    rows, slopes = Residuals(search, names)(x)
    is_beside = np.minimum(x - lows, highs - x) < _BESIDE * (highs - lows)
    sizes = np.linalg.norm(slopes, axis=0)
    is_free &= sizes > 0
    while True:
        step = np.zeros(len(x))
        step[is_free] = (
            np.linalg.lstsq(slopes[:, is_free] / sizes[is_free], -rows, None)[0] / sizes[is_free]
        )
        beyond = np.maximum(lows - x - step, x + step - highs) * sizes * (is_beside & is_free)
        if beyond.max(initial=0) <= 0:
            return [name for name, free in zip(names, is_free, strict=True) if free]
        is_free[beyond.argmax()] = False


class ParameterSlopes(NamedTuple):
    names: list[str]
    slopes: Floats
    """Of each free parameter in each bucket, [parameter, bucket]."""
    gaps: Floats
    """From those to the slopes at the best fit, of which a search stops a little short."""
    share: float
    """By what share a trade's own slopes may differ there. It is that of the quotes' model vols,
    or for a trade unlike them, that of the parameter that moves most."""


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
    """A search's cost to the second order, about some values of its free parameters."""

    def __init__(self, search: Search, names: list[str], x: Floats) -> None:
        residuals, gaps = Residuals(search, names), feller_gaps(search.start)
        rows, jacobian = residuals(x, gaps)
        nudges = np.diag(_RELATIVE_NUDGE * np.maximum(abs(x), _LEAST_SIZE))
        bends = [
            rows @ (residuals(x + by, gaps)[1] - residuals(x - by, gaps)[1]) / (2 * by.sum())
            for by in nudges
        ]
        curvature, gradient = jacobian.T @ jacobian + np.array(bends), rows @ jacobian
        self.step: Floats = -np.linalg.solve(curvature, gradient)
        gain, least_cost = abs(gradient @ self.step), 1e-8 * len(rows)
        self.is_settled = gain <= _SETTLED * max(float(rows @ rows), least_cost)
        smiles, of_frequencies = search.smiles, _of_frequencies(search, names, x)
        distances = abs(np.log(smiles.quotes["strike"] / smiles.forwards))
        pulls = [
            (bucket.shares * search.weights[bucket.rows]) @ jacobian[bucket.rows]
            - bucket.shares[distances[bucket.rows].argmin()] * of_frequencies[bucket.rows].sum(0)
            for bucket in buckets(smiles)
        ]
        self.slopes: Floats = np.linalg.solve(curvature, np.transpose(pulls))
        self.vol_slopes: Floats = jacobian[: len(search.weights)] @ self.slopes


def of_parameters(search: Search) -> ParameterSlopes | None:
    """The slopes of the fit that a search starts at, or None if that is no fit of those quotes. A
    parameter on its bound stays there."""
    values, names = search.start, _unbound(search)
    if not names:
        return ParameterSlopes([], none := np.empty((0, 0)), none, 0.0)
    saved = _Expansion(search, names, x := np.array([values[name] for name in names]))
    if not saved.is_settled:
        return None
    bounds = {name: (x, x) for name, x in values.items()} | {n: search.bounds[n] for n in names}
    further = replace(search, bounds=bounds, least_gain=_ROUNDING).fitted().values
    # The cost's rounding hides the last half of the digits from a search, but not from Newton.
    near, ends = np.array([further[n] for n in names]), np.array([search.bounds[n] for n in names])
    best_x = (near + _Expansion(search, names, near).step).clip(*ends.T)
    best = _Expansion(search, names, best_x)
    vol_gap = abs(best.vol_slopes - saved.vol_slopes).max() / abs(saved.vol_slopes).max()
    share = max(vol_gap, *abs(best_x - x) / np.maximum(abs(x), _LEAST_SIZE))
    return ParameterSlopes(names, saved.slopes, best.slopes - saved.slopes, float(share))
