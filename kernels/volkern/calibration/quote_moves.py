"""Buckets of quotes, and how a fitted local volatility moves with each.

At a fit, the gradient of its cost is zero. It stays zero as the quotes move, and that gives the
slopes of the fitted values (the implicit function theorem).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volkern.calibration import surface
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.models.slices import Slice, hats

SCORES = 0, -1, 1, -2, 2
"""Where an expiry's buckets lie, in its at-the-money deviations from the forward."""
_CLOSEST = 0.4  # deviations. Closer buckets would be large, and nearly cancel
_NUDGE = 1e-7  # in a vol or its log: far less than a spread, and far more than rounding
_WIDENING = 1e-3  # in vol: enough to show past the point at which a search stops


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


def of_layout(smiles: Smiles, slices: list[Slice]) -> dict[str, list[Slice]]:
    """What `of_surface` leaves out. A new fit lays its grid and its outer knots by the vols. These
    are the slopes that each part of that gives its slices' logarithms as all vols rise. The parts
    follow different quotes, so they are kept apart, or they could cancel."""
    slopes: dict[str, list[Slice]] = {part: [] for part in surface.Widening._fields}
    for part, listed in slopes.items():
        relaid = surface.settled(smiles, surface.Widening(**{part: _WIDENING}))
        for own, (search, point) in zip(slices, relaid, strict=False):
            values = np.interp(own.knots, search.knots, np.exp(point.log_vols))
            listed.append(Slice.of(np.array(own.knots), np.log(values / own.values) / _WIDENING))
    return slopes
