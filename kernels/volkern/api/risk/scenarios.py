"""What moves of the markets and the passing of days do to a book's value."""

import functools
import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.api import fields, ladders
from volkern.api.clock import Clock, instant
from volkern.api.risk import stock
from volkern.api.risk.book import Book, Position
from volkern.api.risk.sheet import Cell, Sheet, Solved
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.messages import Estimate
from volkern.methods.valuation import Scenario
from volkern.models.levered import in_market
from volkern.parameters import RATE, VOLATILITY, Key
from volkern.risk import changes, passage, tail
from volkern.solve.totals import Sums
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal
from volkern_schema.risk import Tail

MAX_VALUATIONS = 500_000
_CONFIDENCES = 0.95, 0.975, 0.99
_ON_SAME_PATHS, _APART = 1 / 3, 2.0
"""The error that a small change may have, over that of the price."""


class _Jump(NamedTuple):
    """A path that moves at once, and then stays. With no time passing, it replaces today's spot."""

    before: tuple[float, ...]
    after: tuple[float, ...]

    def spot(self, asset: int, time: float) -> float:
        return (self.after if time else self.before)[asset]

    def extreme(self, asset: int, side: int, start: float, end: float) -> float:
        return side * max(side * self.spot(asset, time) for time in (start, end))


def check(book: Book) -> None:
    scenarios = book.request.scenarios
    if len(scenarios) * len(book.positions) > MAX_VALUATIONS:
        raise refusal(
            "scenarios", f"times the positions should be at most {MAX_VALUATIONS}. Send fewer.", 413
        )
    for i, scenario in enumerate(scenarios):
        for kind in ("spot", "vol"):
            for name in getattr(scenario, kind):
                book.underlyings.check_name(name, f"scenarios[{i}].{kind}")


def _years(market: schema.Market, days: float) -> float:
    if not market.valuation_date:
        return days / (360 if market.day_count.endswith("360") else 365)
    then = instant(market.valuation_date) + timedelta(days)
    return Clock(market.valuation_date, market.day_count).signed(then, "days")


class _Change(NamedTuple):
    """That of one unit of a position."""

    terms: list[tuple[Cell, float]]
    cash: float
    looseness: float


def _change(
    sheet: Sheet, position: Position, given: schema.RiskScenario, field: str, detail: str
) -> _Change:
    base, on = position.scenario, position.on
    spots = tuple(
        s * (1 + given.spot.get(u, 0)) for s, u in zip(base.market.spots, on, strict=True)
    )
    shifts, elapsed = (
        [given.vol.get(name, 0) for name in on],
        _years(position.request.market, given.days),
    )
    if spots == base.market.spots and not (any(shifts) or given.rate or elapsed):
        return _Change([], 0.0, 0.0)
    if position.is_stock:
        later = stock.worth(position.request, spots[0], elapsed)
        return _Change([], later - base.market.asset.spot, 0.0)
    model, market = passage.world_after(base, elapsed) if elapsed else base[:2]
    market = market.with_spots(spots).moved(RATE, given.rate)
    model = in_market(model, market)
    for place, shift in ((place, shift) for place, shift in enumerate(shifts) if shift):
        key = Key(VOLATILITY.name, (place,)) if len(on) > 1 else VOLATILITY
        if shift < 0 and shift < (lowest := ladders.lowest_shift(base, key)):
            raise refusal(
                f"{field}.vol.{printable(on[place])}",
                f"makes a volatility negative. The lowest is {lowest:.6g}.",
            )
        model = model.moved(key, shift)
    with fields.naming_refusals():
        path = _Jump(base.market.spots if elapsed else spots, spots)
        left = passage.aged(base.contract, path, elapsed)
    terms = [(sheet.price(position), -1.0)]
    if left.contract:
        moved = Scenario(model, market, left.contract, elapsed)
        on_paths = sheet.method_name(position) == "monte_carlo" and left.is_untouched
        if on_paths and changes.can_share_paths(base, moved):
            return _Change([(sheet.change(position, moved), 1.0)], 0.0, _ON_SAME_PATHS)
        terms.append((sheet.price(position, moved._replace(elapsed=0.0), detail), 1.0))
    return _Change(terms, left.cash(market), _APART)


def _aim(book: Book, least: float, sums: Sums) -> Floats:
    relative = book.request.greek_tolerance * abs(sums.values)
    return np.asarray(np.maximum(least, np.minimum(relative, _APART * book.tolerance)))


class Scenarios:
    def __init__(self, book: Book, sheet: Sheet) -> None:
        self._rows: list[tuple[str, int]] = []
        for i, given in enumerate(book.request.scenarios):
            watch.check()
            name = given.name or str(i)
            label = f'scenario "{printable(name)}"'
            terms, cash, least = list[tuple[Cell, float]](), 0.0, 0.0
            for position in (position for position in book.positions if position.quantity):
                with book.naming(position, f", in {label}"):
                    change = _change(sheet, position, given, f"scenarios[{i}]", f", in {label}")
                terms += [(cell, position.quantity * weight) for cell, weight in change.terms]
                cash += position.quantity * change.cash
                least += change.looseness * abs(position.quantity) * position.default_tolerance
            self._rows.append((name, row := sheet.row(terms, cash)))
            sheet.aim([row], functools.partial(_aim, book, book.looseness * least), label)

    def answer(self, solved: Solved) -> dict[str, object]:
        listed = [{"name": name, "change": solved.estimate(row)} for name, row in self._rows]
        rows = [row for _, row in self._rows]
        losses, errors = -solved.sums.values[rows], solved.sums.errors[rows]

        def measured(measure: tail.Measure, count: float) -> schema.Estimate:
            is_known = all(solved.known[row] for row in rows)
            error = tail.spread(measure, losses, errors, count) if is_known else None
            return fields.estimate(Estimate(measure(losses, count) + 0.0, 0.0, error))

        counts = {level: round(len(rows) * (1 - level), 9) for level in _CONFIDENCES}
        tails = [
            Tail(
                confidence=level,
                value_at_risk=measured(tail.value_at_risk, count),
                expected_shortfall=measured(tail.expected_shortfall, count),
            )
            for level, count in counts.items()
            if math.floor(count)
        ]
        return {"scenarios": listed, "tail": tails}
