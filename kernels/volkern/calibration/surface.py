"""A local volatility, fitted straight to bids and asks.

Each expiry in turn gets a slice. Its prices come from the forward equation, so they are free of
arbitrage whatever the fit finds, and no quote is differentiated. The knots depend only on the
strikes and the cost is smooth, so the slices are a smooth function of the mids.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.models.slices import Slice, Slices, hats
from volkern.transforms.dupire import DupireGrid, black_calls, implied_deviations

LEAST_VOL, MOST_VOL = 0.002, 9.0

_FEW_KNOTS, _MOST_KNOTS = 12, 32
_LEAST_SPREAD, _ASSUMED_SPREAD = 1e-3, 5e-3  # halves, as shares of the vol
_WING, _WING_FADE = 3.0, 0.75  # deviations: how far knots reach, and over which a slope fades
_WING_KNOTS = np.array([0.15, 0.45, 1])  # as shares of a wing
_SMOOTHING = 0.5  # the half spreads that a unit of bend in log vol is as bad as
_PULL = 0.3  # and a unit of distance from the log of the implied vol
_MOST_STEPS, _LONGEST_STEP, _SHORT_STEP, _SETTLED = 100, 1.0, 0.05, 1e-6  # in log vol


class Smile(NamedTuple):
    """One expiry's quotes, as calls in units of the forward."""

    years: float
    places: Floats
    vols: Floats
    mids: Floats
    halves: Floats
    """Half of each spread."""


class Surface(NamedTuple):
    expiries: list[float]
    slices: list[Slice]
    evaluations: int

    def local(self) -> Slices:
        return Slices(tuple(self.expiries[:-1]), tuple(self.slices))


def by_expiry(smiles: Smiles) -> Iterator[Smile]:
    years, places = smiles.quotes["years"], np.log(smiles.quotes["strike"] / smiles.forwards)
    (mids, slopes), (bids, _), (asks, _) = (
        black_calls(places, np.nan_to_num(vols) * np.sqrt(years))
        for vols in (smiles.vols, smiles.bid_vols, smiles.ask_vols)
    )
    has_spread, unit = np.isfinite(smiles.ask_vols), slopes * smiles.vols * np.sqrt(years)
    quoted = np.hypot((asks - bids) / 2, _LEAST_SPREAD * unit)
    halves = np.where(has_spread, quoted, _ASSUMED_SPREAD * unit) + 1e-12
    for rows in np.split(np.arange(len(years)), np.flatnonzero(np.diff(years)) + 1):
        yield Smile(float(years[rows[0]]), *(c[rows] for c in (places, smiles.vols, mids, halves)))


class Widening(NamedTuple):
    """What is added to the vols by which each part of a fit is laid out."""

    finest_cell: float = 0.0
    reach: float = 0.0
    knots: float = 0.0


_PLAIN = Widening()


def _grid(smiles: Sequence[Smile], fineness: int, by: Widening = _PLAIN) -> DupireGrid:
    least = min((smile.vols.min() + by.finest_cell) * smile.years**0.5 for smile in smiles)
    most = max((smile.vols.max() + by.reach) * smile.years**0.5 for smile in smiles)
    return DupireGrid(least, most, fineness)


def _deviation(smile: Smile) -> float:
    return float(np.interp(0, smile.places, smile.vols) * smile.years**0.5)


def _knots(smile: Smile) -> Floats:
    """A slice's knots: one for each of a few quotes or for every two of many, as dense as the
    quotes. More lie in the wings: were a slice flat just past a few quotes, it would need a cliff
    for a skew."""
    quotes, deviation = len(smile.places), _deviation(smile)
    count = min(max(quotes // 2, _FEW_KNOTS), quotes, _MOST_KNOTS)
    quoted = np.unique(np.quantile(smile.places, np.linspace(0, 1, count)).round(5))
    gaps = _WING * deviation + np.array([quoted[0], -quoted[-1]])
    low, high = (gaps + np.hypot(gaps, deviation)) / 2
    return np.concatenate(
        [quoted[0] - low * _WING_KNOTS[::-1], quoted, quoted[-1] + high * _WING_KNOTS]
    )


def _roughness(scores: Floats) -> Floats:
    """The quadratic form that integrates the squared bend of log vol, over knots that are given in
    deviations. In the wings it counts the slope too, which therefore dies away."""
    cells, wing = np.diff(scores), len(_WING_KNOTS)
    slopes = np.diff(np.eye(len(scores)), axis=0) / cells[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((cells[1:] + cells[:-1]) / 2)[:, None]
    tilts = np.delete(slopes * np.sqrt(cells)[:, None], slice(wing, -wing), axis=0) / _WING_FADE
    return np.asarray(_SMOOTHING**2 * (bends.T @ bends + tilts.T @ tilts))


class Point(NamedTuple):
    """A slice's log vols, and what follows from them."""

    log_vols: Floats
    calls: Floats
    misses: Floats
    """Each quote's miss, in half spreads."""
    jacobian: Floats
    cost: float


class SliceFit:
    """A miss costs its square near the mid and its size outside the spread, so that a stale quote
    does not bend the slice."""

    def __init__(
        self, grid: DupireGrid, smile: Smile, calls: Floats, years: float, knots: Floats
    ) -> None:
        self._grid, self.smile, self._calls, self._years = grid, smile, calls, years
        self.knots, self.evaluations, deviation = knots, 0, _deviation(smile)
        self._hats, self._read = hats(grid.places, self.knots), grid.reader(smile.places)
        implied = np.log(np.interp(self.knots, smile.places, smile.vols))
        self._penalty = _roughness(self.knots / deviation) + _PULL**2 * np.eye(len(self.knots))
        self._smoothest = np.linalg.solve(self._penalty, _PULL**2 * implied)

    def to(self, smile: Smile) -> "SliceFit":
        """The fit of the same knots to other quotes."""
        return SliceFit(self._grid, smile, self._calls, self._years, self.knots)

    def after(self, calls: Floats) -> "SliceFit":
        """The same fit, from other calls at the expiry before."""
        other = copy.copy(self)
        other._calls = calls
        return other

    def calls(self, log_vols: Floats) -> Floats:
        return self._grid.advance(self._calls, self._hats @ np.exp(log_vols), self._years)[0]

    def at(self, log_vols: Floats) -> Point:
        self.evaluations += 1
        moves, (*_, mids, halves) = self._hats * np.exp(log_vols), self.smile
        calls, slopes = self._grid.advance(self._calls, moves.sum(axis=1), self._years, moves)
        misses, offsets = (self._read(calls) - mids) / halves, log_vols - self._smoothest
        cost = np.hypot(1, misses).sum() + self._pressure(log_vols) @ offsets / 2
        return Point(log_vols, calls, misses, self._read(slopes) / halves[:, None], float(cost))

    def _pressure(self, log_vols: Floats) -> Floats:
        """The gradient of the penalty."""
        return np.asarray(self._penalty @ (log_vols - self._smoothest))

    def gradient(self, point: Point) -> Floats:
        pulls = point.misses / np.hypot(1, point.misses)
        return np.asarray(pulls @ point.jacobian + self._pressure(point.log_vols))

    def _step(self, point: Point, *, is_close: bool) -> Floats:
        """Far off, a step of reweighted least squares, which is safe. Close by, Newton's."""
        weights, jacobian = 1 / np.hypot(1, point.misses), point.jacobian
        curvature = jacobian.T * weights ** (3 if is_close else 1) @ jacobian + self._penalty
        step = -np.linalg.solve(curvature, self.gradient(point))
        return np.asarray(step / max(abs(step).max() / _LONGEST_STEP, 1))

    def best(self) -> Point:
        point, size = self.at(self._smoothest), np.inf
        for _ in range(_MOST_STEPS):
            step = self._step(point, is_close=size < _SHORT_STEP)
            while (size := abs(step).max()) > _SETTLED:
                tried = self.at(np.clip(point.log_vols + step, *np.log([LEAST_VOL, MOST_VOL])))
                if tried.cost < point.cost:
                    break
                step /= 3
            else:
                break
            point = tried
        return point


def settled(smiles: Smiles, by: Widening = _PLAIN) -> Iterator[tuple[SliceFit, Point]]:
    """Each expiry's search in turn, with the best that it finds."""
    listed = list(by_expiry(smiles))
    wider = [smile._replace(vols=smile.vols + by.knots) for smile in listed]
    grid = _grid(listed, 1, by)
    calls, periods = grid.payoffs(), np.diff([smile.years for smile in listed], prepend=0)
    for done, (smile, years) in enumerate(zip(listed, periods, strict=True), 1):
        search = SliceFit(grid, smile, calls, years, _knots(wider[done - 1]))
        best = search.best()
        calls = best.calls
        watch.report(done / len(listed))
        yield search, best


def fit(smiles: Smiles) -> Surface:
    searches = list(settled(smiles))
    return Surface(
        [search.smile.years for search, _ in searches],
        [Slice.of(search.knots, np.exp(best.log_vols)) for search, best in searches],
        sum(search.evaluations for search, _ in searches),
    )


def model_vols(surface: Surface, smiles: Smiles) -> Floats:
    """Each quote's implied vol under the surface, on a grid four times as fine as the fit's. It is
    0 where the price is too small to give one."""
    listed = list(by_expiry(smiles))
    grid, periods = _grid(listed, 4), np.diff(surface.expiries, prepend=0)
    calls, vols = grid.payoffs(), []
    for smile, slice_, years in zip(listed, surface.slices, periods, strict=True):
        calls, _ = grid.advance(calls, slice_.at(grid.places), years)
        deviations = implied_deviations(smile.places, grid.reader(smile.places)(calls))
        vols.append(np.nan_to_num(deviations) / smile.years**0.5)
    return np.concatenate(vols)
