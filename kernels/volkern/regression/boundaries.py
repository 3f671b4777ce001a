"""The exercise boundary of fitted values of holding on, along the first spot.

The fits hold on a scan of spots. Far from the strike chance no longer matters, so beyond the scan
exercise is weighed against waiting while the spots follow their forwards. For a convex payoff that
is a bound everywhere, by Jensen's inequality: waiting is worth at least as much.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import TEAM, Device, Floats
from volkern.messages import Notice
from volkern.payoff.rights import rights
from volkern.regression import slices
from volkern.regression.audits import Audit, Claim
from volkern.regression.chain import dropped
from volkern.regression.overshoot import overshoot
from volkern.regression.process import FixedState, Process
from volkern.regression.slices import Boundary, Hold, Slice
from volkern.regression.timetable import Timetable, timetable_of

_SCAN = 2 * TEAM
_FARTHEST_EDGE = 2.5  # in the log spot. A scan is not widened for an edge that is further away
_BEYOND = np.exp(np.arange(1, 601) / 50)  # the spots past each end of a scan, as ratios to it
_CORE = slice(len(_BEYOND), -len(_BEYOND))  # the scan's own part of an extended one
_TIE = 1e-12  # of a reward: a gain that is only rounding

_Mask = NDArray[np.bool_]
_Places = NDArray[np.intp]


class _Reading(NamedTuple):
    """A date's states along the spots. A call's are just before any dividend, and others after."""

    reward: Floats
    before: _Mask
    """Where the state is that before a dividend."""
    rows: list[Any]
    """The states after it, from which waiting goes on."""
    later_reward: Floats
    """What stopping just after it would bring instead."""


def _reading(timetable: Timetable, k: int, spots: Floats, at: FixedState) -> _Reading:
    chain, agenda = timetable.chain, timetable.agendas[k]
    given, offer = slices.rows_at(chain, 0.0, spots, at), chain.reward_in(agenda, chain.today)
    gain = chain.seen(chain.gain.underlying, chain.today) - chain.gain.strike
    reward, gains, *after = timetable.evaluated(
        k, [offer, gain, *dropped(agenda, chain.today).rows], given
    )
    before = np.broadcast_to((gains > 0) & bool(agenda.early and agenda.dividends), spots.shape)
    rows = [np.where(before, *pair) for pair in zip(after, given, strict=True)]
    [later_reward] = timetable.evaluated(k, [offer], rows)
    return _Reading(reward + 0 * spots, before, rows, np.where(before, later_reward, 0))


def _forward_gains(timetable: Timetable, dates: list[int], readings: list[_Reading]) -> Floats:
    """What stopping on each of some sorted dates gains over the best later moment, if no shock
    comes. It is by [date, spot], and not positive where stopping gains nothing."""
    chain, discounts = timetable.chain, timetable.process.discounts
    rows = np.array([reading.rows for reading in readings]).swapaxes(0, 1)
    waiting = np.zeros(rows.shape[1:])
    for k in timetable.process.periods[dates[0] :]:
        begun = slice(int(np.searchsorted(dates, k)))
        state, reward = chain.arrive(timetable.agendas[k], chain.expected(chain.today))
        offered, *moved = timetable.evaluated(k, [reward, *state.rows], rows[:, begun])
        waiting[begun] = np.maximum(waiting[begun], discounts[k] * offered)
        rows[:, begun] = np.broadcast_arrays(*moved)
    rewards = np.array([reading.reward for reading in readings])
    later = np.array([reading.later_reward for reading in readings])
    waiting /= np.take(discounts, dates)[:, None]
    return np.where(rewards >= later, rewards * (1 - _TIE) - waiting, 0)


def _extended(scanned: Floats) -> Floats:
    return np.concatenate([scanned[0] / _BEYOND[::-1], scanned, scanned[-1] * _BEYOND])


def scan(
    process: Process,
    times: Sequence[float],
    variances: Sequence[float],
    at: FixedState,
    *,
    widened: bool = True,
) -> Floats:
    """The spots at which a boundary is looked for: as far as paths go from today's and from the
    strike. If `widened`, also from the edges that the boundary would have with no shocks."""
    timetable, strike = timetable_of(process), rights(process.program).strike
    centres = [process.market.spots[0]]
    if strike > 0 and not timetable.chain.gain.weighted:
        centres.append(strike)
    if widened:
        spots = centres[-1] * np.exp(np.linspace(-_FARTHEST_EDGE, _FARTHEST_EDGE, _SCAN))
        dates = sorted(set(map(timetable.date, times)))
        readings = [_reading(timetable, k, spots, at) for k in dates]
        beats = _forward_gains(timetable, dates, readings) > 0
        centres += spots[1:][np.diff(beats).any(axis=0)].tolist()
    models = process.model, process.model.starting_at([max(variances), *at.variances])
    deviation = max(model.marginals[0].deviation(process.program.expiry) for model in models)
    width = math.exp(min(2.5 * deviation, 2) + 0.02)
    return np.geomspace(min(centres) / width, max(centres) * width, _SCAN)


def runs(mask: _Mask) -> list[tuple[int, int]]:
    """The start and the end of each run of true values."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


class _Region(NamedTuple):
    """An interval in which to exercise, as cuts between the spots of the extended scan."""

    ends: tuple[int, int]
    least: tuple[int, int]
    most: tuple[int, int]
    """The same ends if the fits are as far too low, or too high, as they may be."""


def _regions(
    gains: tuple[Floats, Floats, Floats], allowed: _Mask, reward: Floats, timetable: Timetable
) -> list[_Region]:
    """The regions on the extended scan, from the least, the likely and the most that exercise
    gains on the scan itself.

    A linear reward less a convex value is concave, so then each slope of the reward has one region,
    whatever holes the fits show. With one asset, a region that the forwards allow past the scan
    must begin somewhere. With more, the others' chances may rule it out."""
    first, end = len(_BEYOND), len(_BEYOND) + _SCAN
    sure, likely = (allowed & np.pad(gain >= 0, first) for gain in gains[:2])
    possible = allowed & np.pad(gains[2] >= 0, first, constant_values=True)
    convex, slopes = timetable.has_upper_bound_payoff, np.sign(np.gradient(reward))
    endless = convex and len(timetable.chain.today.spots) == 1
    stretches = (runs((allowed if convex else possible) & (slopes == sign)) for sign in (-1, 0, 1))
    regions: list[_Region] = []
    for low, high in sorted(itertools.chain(*stretches)):
        falls, rises = low < first, high > end
        if not (likely[low:high].any() or (endless and (falls or rises))):
            continue
        spans = []
        for inside in (likely, sure):
            places = low + np.flatnonzero(inside[low:high])
            start, stop = (places[0], places[-1] + 1) if places.size else (high, low)
            spans.append((low if falls else int(start), high if rises else int(stop)))
        (start, stop), outside = spans[0], low + np.flatnonzero(~possible[low:high])
        most = (
            outside[outside < start].max(initial=low - 1) + 1,
            outside[outside >= stop].min(initial=high),
        )
        region = _Region(spans[0], spans[1], most)
        # Regions that touch are one, but for a straddle's two, which meet where it pays nothing.
        if regions and regions[-1].ends[1] == start and slopes[start - 1] * slopes[start] >= 0:
            region = _Region(*((a[0], b[1]) for a, b in zip(regions.pop(), region, strict=True)))
        regions.append(region)
    return regions


def _cell(regions: list[_Region], cuts: Floats, level: float) -> tuple[Any, Any, Any]:
    """The edge that is nearest to `level`, its error, and the intervals."""
    edges, intervals = [], []
    for region in regions:
        ends, least, most = cuts[np.array(region)]
        if ends[0] >= ends[1]:  # the fits find none of it, so it begins beyond the scan
            ends = np.array([most[0], most[1] if most[0] else most[1] / 2])
        errors = np.maximum(
            *(abs(np.nan_to_num(limit) - np.nan_to_num(ends)) for limit in (least, most))
        )
        errors[np.isinf(least)] = math.inf
        edges += [pair for pair in zip(ends, errors, strict=True) if 0 < pair[0] < math.inf]
        intervals.append((float(ends[0]), float(ends[1]) if ends[1] < math.inf else None))
    edge, error = min(edges, key=lambda e: abs(e[0] - level), default=(math.nan,) * 2)
    return edge, error, intervals


def _held(device: Device, holds: Sequence[Hold], points: Slice, readings: list[_Reading]) -> Floats:
    """What holding on is worth in the states that are read, as [date, fit, variance, spot]."""
    timetable, chain, scanned = points.timetable, points.timetable.chain, points.spots
    paying = [i for i, reading in enumerate(readings) if reading.before.any()]
    listed, given = [points], slices.rows_at(chain, 0.0, scanned, points.at)
    for k in (points.dates[i] for i in paying):
        spots, *others = timetable.evaluated(
            k, dropped(timetable.agendas[k], chain.today).spots, given
        )
        at = points.at._replace(spots=tuple(others))
        listed.append(points._replace(dates=[k], spots=spots, at=at))
    helds, after_drops = np.split(slices.read(device, holds, listed), [len(points.dates)])
    for i, after_drop in zip(paying, after_drops, strict=True):
        helds[i] = np.where(readings[i].before[_CORE], after_drop, helds[i])
    return helds


def _deviation_across(gain: Floats, carry: Floats, scanned: Floats, edge: float) -> float:
    """How far the log spot moves in one period against the edge, which itself moves with the other
    states. The gain's slope there is sqrt(2) times the period's carry over that deviation."""
    place = int(np.clip(scanned.searchsorted(edge), 2, _SCAN - 2))
    slope = abs(gain[place + 1] - gain[place - 2]) / math.log(
        scanned[place + 1] / scanned[place - 2]
    )
    return float(math.sqrt(2) * carry[place] / slope) if slope else 0.0


def _audited(edges: _Places, allowed: _Mask) -> _Places:
    """The places on the scan to audit: the edges, and then halfway to where exercise would stop
    paying with no shocks. A poor fit is right wherever it crosses the reward, so an audit there
    alone cannot confirm that holding on is better before it."""
    ends = np.flatnonzero(np.diff(allowed))
    nearest = ends[abs(ends - edges[:, None]).argmin(axis=1)] if ends.size else edges
    return np.array([edges, (edges + nearest) // 2])


def fits_doubts(helds: Floats, bias: float) -> Floats:
    """How far the mean of [date, fit, variance, spot] values may be off, by [date, variance, spot].
    A few fits show their spread only over a range of spots."""
    window = np.ones(_SCAN // 8) / (_SCAN // 8)
    spreads = np.apply_along_axis(np.convolve, -1, helds.var(axis=1), window, "same")
    return np.asarray(3 * np.sqrt(spreads) + bias)


def boundary(
    device: Device,
    process: Process,
    holds: Sequence[Hold],
    times: Sequence[float],
    variances: Sequence[float],
    scanned: Floats,
    at: FixedState,
    bias: float = 0.0,
    audit: Audit | None = None,
) -> Boundary:
    """The exercise boundary, from the mean of independent fits.

    An edge could be anywhere that the gain from exercise is within doubt of zero, and its error
    covers all that. The doubt is the fits' spread and `bias`, or what an audit shows.
    """
    timetable, spots, last = timetable_of(process), _extended(scanned), process.periods[-1]
    dates, convex = sorted(set(map(timetable.date, times))), timetable.has_upper_bound_payoff
    readings = [_reading(timetable, k, spots, at) for k in dates]
    helds = _held(device, holds, Slice(timetable, dates, variances, scanned, at), readings)
    means, doubts = helds.mean(axis=1), fits_doubts(helds, bias)
    doubts[np.equal(dates, last)] = 0
    carries = _forward_gains(timetable, dates, readings)
    allowed = carries > 0
    if not convex:
        allowed[:, _CORE] = [
            ((r.reward > 0) & (r.reward >= r.later_reward))[_CORE] for r in readings
        ]
    cuts = np.array([0.0, *np.sqrt(spots[1:] * spots[:-1]), math.inf])
    level = max(rights(process.program).strike, 0) or process.market.spots[0]
    unconfirmed = np.zeros(means.shape[:2], bool)  # that holding on is better, short of the edge

    def cell(i: int, j: int) -> tuple[Any, Any, Any]:
        gain = readings[i].reward[_CORE] - means[i, j]
        most = gain + (math.inf if unconfirmed[i, j] else doubts[i, j])
        gains = gain - doubts[i, j], gain, most
        regions = _regions(gains, allowed[i], readings[i].reward, timetable)
        edge, error, intervals = _cell(regions, cuts, level)
        shift = math.log(scanned[1] / scanned[0])
        if process.gains_between_dates and dates[i] < last and scanned[0] < edge < scanned[-1]:
            across = _deviation_across(gain, carries[i, _CORE], scanned, edge)
            shift += overshoot(process, dates[i], [variances[j], *at.variances], edge, across)
        return edge, error + edge * math.expm1(min(shift, _FARTHEST_EDGE)), intervals

    columns, claims, margins = range(len(variances)), [], []
    for i, k in enumerate(dates[: -1 if last in dates else None] if audit else ()):
        edges = np.nan_to_num([cell(i, j)[0] for j in columns], nan=level)
        places = _audited(scanned.searchsorted(edges).clip(max=_SCAN - 1), allowed[i, _CORE])
        rows = [np.array(variances), *(row[_CORE][places] for row in readings[i].rows[1:])]
        claims.append(Claim(k, rows, means[i, columns, places]))
        margins.append(claims[-1].values[1] - readings[i].reward[_CORE][places[1]])
    for i, (at_edge, halfway) in enumerate(audit(claims) if audit and claims else ()):
        doubts[i] = np.maximum(doubts[i], at_edge[:, None])
        unconfirmed[i] = convex & (halfway > margins[i])
    cells = [[cell(dates.index(timetable.date(time)), j) for j in columns] for time in times]
    edges, errors = (np.array([[c[i] for c in row] for row in cells], float) for i in range(2))
    return Boundary(edges, errors, [[c[2] for c in row] for row in cells])


def notices(reported: Boundary) -> list[Notice]:
    """A warning if some edge is known only to lie beyond the scan."""
    message = (
        "Part of the boundary lies beyond where the fit is sure, far from the strike. There a "
        "put's error reaches down to 0, and a call's is null."
    )
    lost = (reported.errors >= reported.spots).any()
    return [Notice("boundary_beyond_grid", message)] if lost else []
