"""A program on paths, as it is written: spots come from the tile, and payments are discounted.

Between two steps, log spot is taken as a Brownian bridge. A barrier is then touched with a known
chance, which stands in for the truth value, and an extreme is drawn from its law. The bridge's
variance is that on the way to the level, since the variance moves with the spot.
"""

import functools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from volkern.market.market import Market
from volkern.models.model import Drivers
from volkern.paths.payoffs import variances
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.payoffs.running import sample
from volkern.paths.tile import Plane
from volkern.payoff.cases import crossing
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    Op,
    exp,
    extreme,
    flag,
    log,
    maximum,
    real,
    rewrite,
    select,
    spot,
    sqrt,
    term,
    total,
)
from volkern.payoff.program import Event, Program, Rule, Terms

WORTHLESS = 1e-30
"""What stands for a spot that dividends took to zero, where its logarithm is needed."""

_NO_VARIANCE = 1e-30

VALUE = real(("paths", "value"))
"""What has been paid so far, in today's money."""
ALIVE = flag(("paths", "alive"))
DISCOUNT = term(("paths", "discount"))

_CASH, _LIFT = term(("dividend", "cash")), term(("dividend", "lift"))
# The step that has just been taken: log spot at its start, at its end before any dividend, and
# after that. Then its variance, and the integral of the variance up to its end.
_START, _END, _AFTER, _VARIANCE, _INTEGRATED = (real(("bridge", part)) for part in range(5))
_SKEW, _YEARS = real(("bridge", "skew")), term(("bridge", "years"))
"""By how much the step's variance grows with log spot, and the step's length."""


class Skew(NamedTuple):
    """What moves the first asset's variance with its spot."""

    factors: tuple[float, ...]
    """Each factor's rho sigma."""
    levered: bool = False


def forward(asset: int = 0) -> Expr:
    return term(("paths", "forward", asset))


def _kept(asset: int) -> Expr:
    """The share of the spot that cash dividends have left."""
    return real(("paths", "kept", asset))


def _spot(asset: int, cash: tuple[bool, ...], lift: Expr = ONE) -> Expr:
    unpaid = lift * forward(asset) * read(Plane.GROWTH, asset)
    return unpaid * _kept(asset) if cash[asset] else unpaid


def _log_spot(asset: int, cash: tuple[bool, ...], lift: Expr = ONE) -> Expr:
    if cash[asset]:
        return log(maximum(_spot(asset, cash, lift), WORTHLESS))
    return log(lift * forward(asset)) + read(Plane.LOG_RETURN, asset)


def without_stops(program: Program) -> tuple[list[Rule], dict[Expr, float]]:
    """Each event's rule and the first values, with a flag in place of the trade's end."""
    rules = [event.rule for event in program.events]
    if all(rule.stops == ZERO for rule in rules):
        return rules, dict(program.start)
    return [_while_alive(rule, program.paths_only) for rule in rules], {**program.start, ALIVE: 1.0}


@functools.lru_cache(maxsize=256)
def _while_alive(rule: Rule, is_sharp: bool) -> Rule:
    """Unless `is_sharp`, being alive is a chance. If it is, an ended trade may pay anything."""
    ending = () if rule.stops == ZERO else ((ALIVE, ALIVE & ~rule.stops),)
    pays = select(ALIVE, rule.pays, 0) if is_sharp else rule.pays * ALIVE
    return Rule(pays=pays, updates=rule.updates + ending)


def starting(values: dict[Expr, float]) -> Stage:
    """Gives variables their first values, before today's events."""
    block = tuple((variable, term(variable)) for variable in values)
    return Stage(block, -1.0, dict(values.items()))


def dated(
    program: Program, event: Event, market: Market, tile_times: tuple[float, ...]
) -> Iterator[tuple[bool, tuple[float, ...], Terms]]:
    """An event's dates with their terms: today, which is not in the tile, and then the rest."""
    times = event.times
    if times is None:
        times = tile_times[: tile_times.index(program.expiry) + 1]
    split = 1 if times and not times[0] else 0
    for today, part in ((True, slice(split)), (False, slice(split, None))):
        if dates := times[part]:
            terms: dict[Hashable, Any] = {
                name: np.asarray(values)[part] for name, values in event.each.items()
            }
            terms |= {forward(i).label: a.forwards(dates) for i, a in enumerate(market.assets)}
            terms[DISCOUNT.label] = market.discounts(
                tuple(map(event.paid_at, dates)) if event.paid else dates
            )
            terms[ROW.label] = rows(tile_times, dates)
            yield today, dates, {**program.terms, **terms}


def stages(
    program: Program,
    market: Market,
    tile_times: tuple[float, ...],
    skew: Skew | None = None,
    drivers: Drivers | None = None,
) -> list[Stage]:
    """The stages that leave the program's value on each path in VALUE. `skew` is for a program that
    watches between steps. With None, its bridges hold the variance still. `drivers` are for one
    that reads the variance."""
    assert not program.has_choices
    cash = tuple(asset.pays_cash for asset in market.assets)
    rules, start = without_stops(program)
    start |= {VALUE: 0.0} | {_kept(i): 1.0 for i, pays in enumerate(cash) if pays}
    listed = list(_dividends(market, program.expiry, tile_times))
    if program.continuous:
        start |= {_AFTER: float(np.log(market.asset.spot)), _INTEGRATED: 0.0}
        before, after = _bridge(program, market, tile_times, skew or Skew(()))
        listed = [before, *listed, after]
    for event, rule in zip(program.events, rules, strict=True):
        for today, dates, terms in dated(program, event, market, tile_times):
            seen = variances.lowered(rule, drivers, today=today) if drivers else rule
            listed.append(Stage(_lowered(seen, cash, today=today), dates, terms))
    return [starting(start), *listed]


def spots(market: Market, times: tuple[float, ...], tile_times: tuple[float, ...]) -> list[Stage]:
    """The stages that add each spot at each time to a row of the samples, asset by asset."""
    place = term("place")
    rule = Rule(
        updates=tuple((sample(place + i * len(times)), spot(i)) for i in range(len(market.assets)))
    )
    event = Event(times, rule, {place.label: np.arange(len(times))})
    return stages(Program(times[-1], (event,)), market, tile_times)


def _dividends(market: Market, expiry: float, tile_times: tuple[float, ...]) -> Iterator[Stage]:
    for place, asset in enumerate(market.assets):
        if due := [paid for paid in asset.dividends if paid.cash and paid.time <= expiry]:
            times, amounts, _ = zip(*due, strict=True)
            taken = _CASH / maximum(forward(place) * read(Plane.GROWTH, place), WORTHLESS)
            terms = {_CASH.label: np.array(amounts), forward(place).label: asset.forwards(times)}
            terms[ROW.label] = rows(tile_times, times)
            yield Stage(((_kept(place), maximum(_kept(place) - taken, 0)),), times, terms)


def _skew(factors: int) -> Expr:
    """The variance's slope on log spot: each factor's rho sigma, by its share of the variance."""
    skews = [term(("bridge", "skew", place)) for place in range(factors)]
    if factors < 2:
        return total(skews)
    shares = [read(Plane.VARIANCE, place) + _NO_VARIANCE for place in range(factors)]
    return total(s * v for s, v in zip(skews, shares, strict=True)) / total(shares)


def _bridge(
    program: Program, market: Market, tile_times: tuple[float, ...], skew: Skew
) -> tuple[Stage, Stage]:
    """What follows each step before its dividend, and after it."""
    [(_, dates, terms)] = dated(program, Event(None, Rule()), market, tile_times)
    lifts, cash = np.ones(len(dates)), (market.pays_cash,)
    for time, _, fraction in (paid for paid in market.dividends if paid.time <= program.expiry):
        lifts[rows(dates, time)] = 1 / (1 - fraction)
    integrated = read(Plane.INTEGRATED)
    slope = _YEARS * _skew(len(skew.factors))
    if skew.levered:  # that of L^2 v is L rho sigma, plus what the slice's own slope adds
        slope = read(Plane.LEVERAGE) * slope + read(Plane.TILT)
    before = (
        (_START, _AFTER),
        (_END, _log_spot(0, cash, _LIFT)),
        (_VARIANCE, maximum(integrated - _INTEGRATED, _NO_VARIANCE)),
        (_INTEGRATED, integrated),
        (_SKEW, slope),
    )
    after = ((_AFTER, _log_spot(0, cash)),)
    more: dict[Hashable, Any] = {("bridge", "skew", i): s for i, s in enumerate(skew.factors)}
    more |= {_LIFT.label: lifts, _YEARS.label: np.diff(dates, prepend=0.0)}
    return Stage(before, dates, {**terms, **more}), Stage(after, dates, terms)


def _variance_toward(distance: Expr) -> Expr:
    """The step's variance on the way to a level at this distance from its middle.

    Where the variance is linear in log spot, a distance counts in units of the mean of the two
    deviations at its ends (Lamperti's transform). Leaving that out is a bias of first order."""
    deviation = 0.5 * (sqrt(_VARIANCE) + sqrt(maximum(_VARIANCE + _SKEW * distance, 0)))
    return deviation * deviation


def _touch_chance(side: int, level: Expr) -> Expr:
    """The chance that the last step, or its dividend, reached a level on that side."""
    start, end, after = (side * (log(level) - x) for x in (_START, _END, _AFTER))
    variance = _variance_toward(0.5 * side * (start + end))
    crossed = exp(-2 * maximum(start, 0) * maximum(end, 0) / variance)
    return maximum(crossed, after <= 0)


def _extreme(side: int) -> Expr:
    move, draw = _END - _START, -2 * read(Plane.LOG_UNIFORM)
    guess = sqrt(move * move + _VARIANCE * draw)
    reach = sqrt(move * move + _variance_toward(0.5 * side * guess) * draw)
    return exp(side * maximum((side * (_START + _END) + reach) * 0.5, side * _AFTER))


@functools.lru_cache(maxsize=256)
def _lowered(rule: Rule, cash: tuple[bool, ...], *, today: bool) -> Block:
    def observed(node: Expr) -> Expr | None:
        if node.op is Op.SPOT:
            return forward(node.label) if today else _spot(node.label, cash)
        if node.op is Op.LOG and node.args[0].op is Op.SPOT and not today:
            return _log_spot(node.args[0].label, cash)
        for side in (1, -1):
            if node == extreme(side):
                return _extreme(side)
            if node.op is Op.AT_LEAST and (crossed := crossing(node, extreme(side))):
                touched = _touch_chance(side, crossed[1])
                return touched if crossed[0] == side else ~touched
        return None

    assignments = ((VALUE, VALUE + DISCOUNT * rule.pays), *rule.updates)
    return tuple((target, rewrite(value, observed)) for target, value in assignments)
