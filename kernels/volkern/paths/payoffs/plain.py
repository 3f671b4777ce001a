"""A program on paths, as it is written: spots come from the tile, and payments are discounted.

Where a barrier is watched between steps, the chance of touching it stands in for the truth value.
"""

import functools
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from volkern.market.market import Market
from volkern.models.model import Drivers
from volkern.paths.payoffs import bridges, variances
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.payoffs.running import sample
from volkern.paths.tile import Plane
from volkern.payoff.cases import crossing
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    SIDES,
    VARIANCES,
    ZERO,
    Expr,
    Op,
    extreme,
    flag,
    log,
    maximum,
    nodes,
    real,
    rewrite,
    select,
    spot,
    term,
)
from volkern.payoff.program import Event, Program, Rule, Terms

WORTHLESS = 1e-30
"""What stands for a spot that dividends took to zero, where its logarithm is needed."""

VALUE = real(("paths", "value"))
"""What has been paid so far, in today's money."""
ALIVE = flag(("paths", "alive"))
DISCOUNT = term(("paths", "discount"))

_CASH, _LIFT = term(("dividend", "cash")), term(("dividend", "lift"))
_INTEREST = term(("paths", "interest"))
"""What 1 earns over a step."""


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
    drivers: Drivers | None = None,
    *,
    skewed: bool = False,
) -> list[Stage]:
    """The stages that leave the program's value on each path in VALUE. `drivers` are for a program
    that reads the variance or watches between steps. Its bridges follow the variance to their level
    if they are `skewed`."""
    assert not program.has_choices
    cash = tuple(asset.pays_cash for asset in market.assets)
    rules, start = without_stops(program)
    start |= {VALUE: 0.0} | {_kept(i): 1.0 for i, pays in enumerate(cash) if pays}
    listed = list(_dividends(market, program.expiry, tile_times))
    for asset in program.watched:
        bridge = bridges.Bridge(asset, len(cash))
        start |= {bridge.after: float(np.log(market.spots[asset])), bridge.integrated: 0.0}
        before, after = _bridge(program, market, tile_times, asset, drivers, skewed=skewed)
        listed = [before, *listed, after]
    for event, rule in zip(program.events, rules, strict=True):
        for today, dates, terms in dated(program, event, market, tile_times):
            seen = rule
            if drivers and any(node.op in VARIANCES for node in nodes(*rule.expressions())):
                seen = variances.lowered(rule, drivers, today=today)
                terms = {**terms, **variances.terms(drivers, market, dates)}
            interest = ZERO
            if skewed and event.times is None and event.paid is None and rule.pays != ZERO:
                interest, discounts = _INTEREST, market.discounts((0.0, *dates))
                terms = {**terms, interest.label: discounts[:-1] / discounts[1:] - 1}
            listed.append(Stage(_lowered(seen, cash, interest, today=today), dates, terms))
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


def _bridge(
    program: Program,
    market: Market,
    tile_times: tuple[float, ...],
    asset: int,
    drivers: Drivers | None,
    *,
    skewed: bool,
) -> tuple[Stage, Stage]:
    """What follows each of an asset's steps before its dividend, and after it."""
    [(_, dates, terms)] = dated(program, Event(None, Rule()), market, tile_times)
    lifts, cash = np.ones(len(dates)), tuple(each.pays_cash for each in market.assets)
    for time, _, fraction in market.assets[asset].dividends:
        if time <= program.expiry:
            lifts[rows(dates, time)] = 1 / (1 - fraction)
    bridge = bridges.Bridge(asset, len(cash))
    before = bridge.step(_log_spot(asset, cash, _LIFT), drivers if skewed else None)
    more: dict[Hashable, Any] = bridges.terms(asset, drivers) if drivers else {}
    more |= {_LIFT.label: lifts, bridges.YEARS.label: np.diff(dates, prepend=0.0)}
    after = ((bridge.after, _log_spot(asset, cash)),)
    return Stage(before, dates, {**terms, **more}), Stage(after, dates, terms)


@functools.lru_cache(maxsize=256)
def _lowered(rule: Rule, cash: tuple[bool, ...], interest: Expr, *, today: bool) -> Block:
    """A payment at a touch earns its share of the step's `interest`."""

    def observed(node: Expr, earned: Expr = ZERO) -> Expr | None:
        if node.op is Op.SPOT:
            return forward(node.label) if today else _spot(node.label, cash)
        if node.op is Op.LOG and node.args[0].op is Op.SPOT and not today:
            return _log_spot(node.args[0].label, cash)
        if node.op in SIDES:
            return bridges.Bridge(node.label, len(cash)).extreme(SIDES[node.op])
        for side in (1, -1):
            if node.op is Op.AT_LEAST and (crossed := crossing(node, extreme(side))):
                touched = bridges.Bridge(0, len(cash)).touch_chance(side, crossed[1], earned)
                return touched if crossed[0] == side else ~touched
        return None

    pays = rewrite(rule.pays, functools.partial(observed, earned=interest))
    updates = ((target, rewrite(value, observed)) for target, value in rule.updates)
    return (VALUE, VALUE + DISCOUNT * pays), *updates
